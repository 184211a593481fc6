"""This module has the command `check`, which recomputes cases and compares them with stored ones.

It uses no cached case and writes nothing. docs/regression.md describes it for users.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...dg.common.failure import Status
from .. import InputError
from ..reporting.claims import stored_verdicts, verdict_words
from ..reporting.contents import Verdicts
from ..reporting.folders import COMMITTED, tables_in
from ..reporting.results import Results, mismatches
from ..reporting.schema import LAST_ITERATE, STATUS, Cell, Column, Row, Table, Tables, has_values
from ..reporting.tables import orders, select
from ..reporting.verdicts import NOT_EVALUATED
from . import ranks
from .experiment import Case, Catalogue, Experiment, Sweep
from .workers import outcomes_of, plan_jobs, refuse_unsuitable_firedrake, tables_of

_MAX_PRINTED_LINES = 40
"""A failed check prints this many differences, which is about a screenful, and counts the rest."""


def check(
    catalogue: Catalogue, names: Sequence[str], quick: bool, expected: Path | None, jobs: int | None
) -> int:
    """Recompute the experiments, and print each value or verdict that has moved.

    This call is collective under MPI.

    Args:
        catalogue: All experiments.
        names: The commands whose experiments are checked. If it is empty, all experiments are
            checked, or only the paper's four in a quick check.
        quick: If true, only the coarse cases are recomputed.
        expected: The folder with the stored results, or None for the committed ones.
        jobs: The number of processes, or None for one on each core.

    Returns:
        The exit status, which is 0 if everything agrees, and 1 otherwise.

    Raises:
        InputError: A name is unknown, or a stored file is missing or cannot be read.
    """
    contents = catalogue.contents
    experiments = catalogue.select(names or (["all"] if quick else catalogue.commands))
    stored = Results.read(contents, tables_in(expected or COMMITTED))
    words = stored_verdicts(stored.folder)
    is_earlier = words is None  # An earlier release wrote the folder.
    if expected and not names:
        experiments = _those_that_were_run(experiments, stored)

    # All stored tables are first checked for lost rows and wrong orders, which costs no solve.
    cases: list[Case] = []
    problems: dict[str, list[str]] = {name: [] for name in contents.tables}
    for experiment in catalogue.select(catalogue.commands):
        run = _stored_run(experiment, stored, is_own=expected is not None, is_earlier=is_earlier)
        for table in experiment.tables:
            keys = run.get(table.name, [])
            if table.name in stored.tables:
                rows = stored.tables[table.name]
                problems[table.name] += [
                    f"{table.name}: {m}" for m in mismatches(table, rows, keys)
                ]
                problems[table.name] += inconsistent_orders(table, rows)
            elif keys and experiment in experiments:
                raise InputError(f"cannot read {stored.folder / table.name}.csv: it is missing")
        if experiment in experiments:
            cases += _cases_to_repeat(experiment, stored, quick)

    verdicts = []
    if not any(problems.values()):
        computed = _recomputed(stored, cases, jobs)
        for name, rows in computed.items():
            problems[name] += moved_values(contents.tables[name], stored.tables[name], rows)
        verdicts = moved_verdicts(stored, words, computed)
    moved = [line for name, lines in problems.items() for line in _explained(stored, name, lines)]
    moved += verdicts
    if not moved:
        ranks.say(f"Check passed: {len(cases)} cases and all verdicts agree with {stored.folder}.")
        return 0
    more = (
        [f"and {len(moved) - _MAX_PRINTED_LINES} more"] if len(moved) > _MAX_PRINTED_LINES else []
    )
    ranks.say(
        "\n  ".join([f"Check FAILED against {stored.folder}:", *moved[:_MAX_PRINTED_LINES], *more])
    )
    return 1


def _those_that_were_run(experiments: list[Experiment], stored: Results) -> list[Experiment]:
    """Return the experiments that have a table or a record in the folder, and name the others."""
    present = {*stored.records, *(stored.contents.owners[name] for name in stored.tables)}
    if absent := [one.name for one in experiments if one.name not in present]:
        ranks.say(f"Not in {stored.folder}, and so not checked: {', '.join(absent)}.")
    return [one for one in experiments if one.name in present]


def _sweep(experiment: Experiment, stored: Results) -> Sweep:
    """Return the flags of the stored run, or those of the full run if it has no record."""
    record = stored.records.get(experiment.name)
    return Sweep.of(record["settings"]) if record else Sweep()


def _stored_run(experiment: Experiment, stored: Results, is_own: bool, is_earlier: bool) -> Tables:
    """Return the keys of the cases that each table of an experiment has to have.

    They are those of the full run. In the user's own folder (`is_own`), they are those of the run
    that wrote it, if that run has a record or was made by an earlier release (`is_earlier`).
    """
    if is_own and (experiment.name in stored.records or is_earlier):
        return {table.name: stored.expected_cases(table.name) for table in experiment.tables}
    keys: Tables = {}
    for case in experiment.cases(Sweep()):
        keys.setdefault(case.table, []).append(case.key)
    return keys


def _cases_to_repeat(experiment: Experiment, stored: Results, quick: bool) -> list[Case]:
    """Return the cases that the flags of the stored run give, as far as the tables have them.

    The tables of an earlier release lack some of the present cases.
    """

    def is_stored(case: Case) -> bool:
        table = stored.contents.tables[case.table]
        defaults = {column.name: column.default for column in table.keys if column.is_optional}
        return bool(select(stored.tables.get(case.table, []), **defaults | case.key))

    sweep = _sweep(experiment, stored)
    return list(filter(is_stored, experiment.cases(replace(sweep, quick=quick or sweep.quick))))


def _recomputed(stored: Results, cases: list[Case], jobs: int | None) -> Tables:
    if not cases:
        raise InputError(f"{stored.folder} has none of the cases to check")
    jobs = plan_jobs(cases, jobs)
    refuse_unsuitable_firedrake()
    return tables_of(stored.contents, cases, outcomes_of(cases, jobs))


def _explained(stored: Results, name: str, lines: list[str]) -> list[str]:
    """Return the lines on one table, or a line that blames its rounding if it has lost digits."""
    if not any(" moved from " in line for line in lines) or not (rounding := stored.rounding(name)):
        return lines
    return [f"{rounding}. Compare with the table as it was written.", *lines[:1]]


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
