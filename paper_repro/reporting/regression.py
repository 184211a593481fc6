"""Recomputed tables against stored ones."""

from pathlib import Path
from typing import Any

from .claims import judge_all, stored_verdicts
from .schema import TABLES, Row, Table, Tables
from .tables import orders


def moved_values(stored: Tables, computed: Tables) -> list[str]:
    """One line for each computed value that the stored tables lack or contradict."""
    lines = []
    for name, rows in computed.items():
        table = TABLES[name]
        by_key = {table.key(row): row for row in stored[name]}
        for row in rows:
            if (old := by_key.get(table.key(row))) is None:
                lines.append(f"{name}: no stored row for {table.describe(row)}")
            else:
                columns = ["status"] if old.get("status") != row.get("status") else table.values
                lines += [line for c in columns if (line := _moved(table, old, c, row[c]))]
    return lines


def inconsistent_orders(stored: Tables) -> list[str]:
    """Stored orders that do not follow from the stored errors, also in rows not recomputed."""
    return [
        line
        for name, rows in stored.items()
        if "order" in TABLES[name].values
        for row, order in zip(rows, orders(TABLES[name], rows), strict=True)
        if (line := _moved(TABLES[name], row, "order", order))
    ]


def moved_verdicts(folder: Path, stored: Tables, computed: Tables) -> list[str]:
    """Judge the stored tables with the recomputed rows in place, against the stored verdicts."""
    merged = dict(stored)
    for name, rows in computed.items():
        table = TABLES[name]
        by_key = {table.key(row): row for row in (*stored[name], *rows)}
        merged[name] = table.sorted(list(by_key.values()))
    judgements = [judgement for group in judge_all(merged).values() for judgement in group]
    return [
        f"{file}: {judgement.claim.name} is stored as "
        f"{verdicts.get(judgement.claim.name, 'nothing')}, and is now {judgement.verdict}"
        for file, verdicts in stored_verdicts(folder).items()
        for judgement in judgements
        if verdicts.get(judgement.claim.name) != judgement.verdict
    ]


def _moved(table: Table, stored: Row, column: str, new: Any) -> str | None:
    old, limit = stored[column], ""
    if isinstance(old, int | float) and new is not None:
        allowed = table.tolerance(stored, column).allowed(old)
        if abs(new - old) <= allowed:
            return None
        limit = f" (allowed: ±{allowed:.1e})"
    elif old == new:
        return None
    return f"{table.name}: {table.describe(stored)}: {column} moved from {old} to {new}{limit}"
