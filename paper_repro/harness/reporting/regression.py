"""This module compares recomputed tables and verdicts with stored ones.

Its public functions return one line for each difference. docs/regression.md explains the
tolerances.
"""

from ...dg.common.failure import Status
from .claims import verdict_words
from .columns import LAST_ITERATE, STATUS, Cell, Column, Row, has_values
from .contents import Verdicts
from .results import Results
from .schema import Table, Tables
from .tables import orders
from .verdicts import NOT_EVALUATED


def moved_values(table: Table, stored: list[Row], computed: list[Row]) -> list[str]:
    """Return a line for each computed value that the stored rows lack or contradict."""
    lines, by_key = [], {table.key(row): row for row in stored}
    for row in computed:
        if (old := by_key.get(table.key(row))) is None:
            lines.append(f"{table.name}: no stored row for {table.describe(row)}")
        else:
            moved = (_moved(table, old, c, row[c.name]) for c in _comparable(table, old, row))
            lines += filter(None, moved)
    return lines


def inconsistent_orders(table: Table, stored: list[Row]) -> list[str]:
    """Return a line for each stored order that does not follow from the stored errors.

    This needs no computation, so it also covers the rows that a quick check does not recompute.
    """
    return [
        line
        for column in table.values
        if column.name == "order"
        for row, order in zip(stored, orders(table, stored), strict=True)
        if (line := _moved(table, row, column, order))
    ]


def moved_verdicts(stored: Results, words: dict[str, str] | None, computed: Tables) -> list[str]:
    """Return a line for each verdict that changes when the computed rows replace the stored ones.

    `words` has the stored verdicts, from `stored_verdicts`. It is None for an earlier release,
    which had other criteria. The stored tables are then judged again, by the present criteria.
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
    """Return the columns in which a stored row and its recomputed row have to agree."""
    # If a solver gives up, rounding decides where and why it does.
    if old.get("stopped_at") == new.get("stopped_at") == LAST_ITERATE:
        return ()
    # Rounding also decides whether conjugate gradients finish within the limit on evaluations.
    if old.get("solver") == "ncg" and Status.MAX_ITERATIONS in (old["status"], new["status"]):
        return ()
    if old.get("status") != new.get("status"):
        return (STATUS,)
    if _ends_otherwise_by_chance(table, old, new):
        return ()
    # Format 1 has no values for a failed case.
    return tuple(c for c in table.values if has_values(old) or old[c.name] is not None)


def _ends_otherwise_by_chance(table: Table, old: Row, new: Row) -> bool:
    """Return whether the rows differ in where the solver stopped, in a case that allows this."""
    has_moved = old.get("stopped_at") != new.get("stopped_at")
    return has_moved and old.get("status") == new.get("status") and table.may_run_off(old)


def _moved(table: Table, stored: Row, column: Column, new: Cell) -> str | None:
    """Return a line on the change of one cell, or None if it is within the tolerance."""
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
