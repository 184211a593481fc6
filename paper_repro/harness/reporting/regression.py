"""Recomputed tables against stored ones."""

from ...dg.common.failure import Status
from .claims import verdict_words
from .columns import LAST_ITERATE, STATUS, Cell, Column, Row, has_values
from .contents import Verdicts
from .results import Results
from .schema import Table, Tables
from .tables import orders
from .verdicts import NOT_EVALUATED


def moved_values(table: Table, stored: list[Row], computed: list[Row]) -> list[str]:
    """One line for each computed value that the stored rows lack or contradict."""
    lines, by_key = [], {table.key(row): row for row in stored}
    for row in computed:
        if (old := by_key.get(table.key(row))) is None:
            lines.append(f"{table.name}: no stored row for {table.describe(row)}")
        else:
            moved = (_moved(table, old, c, row[c.name]) for c in _comparable(table, old, row))
            lines += filter(None, moved)
    return lines


def inconsistent_orders(table: Table, stored: list[Row]) -> list[str]:
    """Stored orders that do not follow from the stored errors, also in rows not recomputed."""
    return [
        line
        for column in table.values
        if column.name == "order"
        for row, order in zip(stored, orders(table, stored), strict=True)
        if (line := _moved(table, row, column, order))
    ]


def moved_verdicts(stored: Results, words: dict[str, str] | None, computed: Tables) -> list[str]:
    """Judge the stored tables with the recomputed rows in place, against the stored `words`.

    An earlier release had other criteria. Its `words` are None, and its tables are judged again.
    """
    contents, merged = stored.contents, dict(stored.tables)
    for name, rows in computed.items():
        table = contents.tables[name]
        by_key = {table.key(row): row for row in stored.tables[name]}
        by_key |= {
            table.key(row): row
            for row in rows
            if not _ends_otherwise_by_chance(table, by_key.get(table.key(row), row), row)
        }
        merged[name] = table.sorted(list(by_key.values()))
    now = verdict_words(Verdicts(contents, merged))
    if words is None:
        before = verdict_words(Verdicts(contents, stored.tables))
        words = now | {name: word for name, word in before.items() if word != NOT_EVALUATED}
    return [
        f"claims.csv: {name} is stored as {words.get(name, 'nothing')}, and is now {word}"
        for name, word in now.items()
        if words.get(name) != word
    ]


def _comparable(table: Table, old: Row, new: Row) -> tuple[Column, ...]:
    # Where and why a solver gives up is a matter of rounding.
    if old.get("stopped_at") == new.get("stopped_at") == LAST_ITERATE:
        return ()
    # So is the number of evaluations that conjugate gradients need, which has a limit.
    if old.get("solver") == "ncg" and Status.MAX_ITERATIONS in (old["status"], new["status"]):
        return ()
    if old.get("status") != new.get("status"):
        return (STATUS,)
    if _ends_otherwise_by_chance(table, old, new):
        return ()
    # Format 1 has no values for a failed case.
    return tuple(c for c in table.values if has_values(old) or old[c.name] is not None)


def _ends_otherwise_by_chance(table: Table, old: Row, new: Row) -> bool:
    has_moved = old.get("stopped_at") != new.get("stopped_at")
    return has_moved and old.get("status") == new.get("status") and table.may_run_off(old)


def _moved(table: Table, stored: Row, column: Column, new: Cell) -> str | None:
    old, limit = stored[column.name], ""
    if isinstance(old, int | float) and isinstance(new, int | float):
        allowed = table.tolerance(stored, column).allowed(old)
        if abs(new - old) <= allowed:
            return None
        limit = f" (allowed: ±{allowed:.1e})"
    elif old == new:
        return None
    where = f"{table.name}: {table.describe(stored)}"
    return f"{where}: {column.name} moved from {old} to {new}{limit}"
