"""What the commands do. Each returns its exit status."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..experiments import PAPER, STUDIES
from ..experiments.cases import Case, Sweep, cases_of
from ..installation import HOW_TO_GET_FIREDRAKE, has_firedrake
from ..reporting.claims import claim_files, judge_all, stored_verdicts
from ..reporting.folders import (
    CHECKOUT,
    COMMITTED,
    SCRATCH_OUTPUT,
    Output,
    open_output,
    tables_in,
)
from ..reporting.layout import as_latex, as_markdown
from ..reporting.records import new_record, record_text
from ..reporting.regression import inconsistent_orders, moved_values, moved_verdicts
from ..reporting.schema import TABLES, Tables
from ..reporting.tables import as_csv, finish, read_table, read_tables, require_whole, select
from ..reporting.verdicts import NOT_EVALUATED, NOT_REPRODUCED, PARTLY, tally
from . import ranks
from .store import Outcome, Store
from .workers import compute, plan_jobs

_MOST_LINES = 40


def reproduce(
    experiments: Sequence[str], sweep: Sweep, folder: Path | None, jobs: int | None, fresh: bool
) -> int:
    began = time.perf_counter()
    cases = cases_of(experiments, sweep)
    jobs = plan_jobs(cases, jobs)
    if folder is None:
        folder = SCRATCH_OUTPUT if sweep.settings() or CHECKOUT is None else CHECKOUT
    elif sweep.settings():
        _protect_committed(folder)
    _require_firedrake()
    record = new_record(ranks.count(), jobs, sweep.settings())
    ours = [name for name, table in TABLES.items() if table.experiment in experiments]

    subfolders = ("tables", "figures", "records")
    with open_output(folder, subfolders) if ranks.is_writer() else nullcontext() as output:
        others = read_tables(folder / "tables", skip=ours) if output else {}
        store = Store(output.private / "cases", ranks.count()) if output else None
        outcomes = _outcomes(cases, jobs, store, reuse=not fresh)
        if output is None:
            return 0
        computed = _tables(cases, outcomes)
        files = _files(computed, others | computed)
        for experiment in experiments:
            entries = [
                _record_entry(case, outcomes[str(case)])
                for case in cases
                if TABLES[case.table].experiment == experiment
            ]
            files[f"records/{experiment}.json"] = record_text(record, experiment, entries)
        output.write(files)
        # An earlier run's table that this one did not fill must not pass for its result.
        for name in set(ours) - set(computed):
            for suffix in ("csv", "md", "tex"):
                (folder / "tables" / f"{name}.{suffix}").unlink(missing_ok=True)

    failed = [f"{case}: {outcomes[str(case)].status}" for case in cases]
    failed = [line for line in failed if not line.endswith(("converged", "computed"))]
    _summarise(others | computed, failed)
    _list_files(output, files, f" in {time.perf_counter() - began:.0f} s")
    return 0


def check(experiments: Sequence[str], quick: bool, expected: Path | None, jobs: int | None) -> int:
    """Always computes afresh, and writes nothing."""
    folder = tables_in(expected or COMMITTED)
    ours = [name for name, table in TABLES.items() if table.experiment in experiments]
    stored = read_tables(folder, skip=ours)
    stored |= {name: read_table(TABLES[name], folder / f"{name}.csv") for name in ours}
    stored_verdicts(folder)

    full_run = [case for case in cases_of(PAPER + STUDIES, Sweep()) if case.table in stored]
    moved = _incomplete(stored, full_run) + inconsistent_orders(stored)
    cases = cases_of(experiments, Sweep(quick=quick))
    if not moved:
        jobs = plan_jobs(cases, jobs)
        _require_firedrake()
        computed = _tables(cases, _outcomes(cases, jobs, None, reuse=False))
        moved = moved_values(stored, computed) + moved_verdicts(folder, stored, computed)
    if not moved:
        ranks.say(f"Check passed: {len(cases)} cases and all verdicts agree with {folder}.")
        return 0
    more = [f"and {len(moved) - _MOST_LINES} more"] if len(moved) > _MOST_LINES else []
    ranks.say("\n  ".join([f"Check FAILED against {folder}:", *moved[:_MOST_LINES], *more]))
    return 1


def plot(source: Path | None, folder: Path | None) -> int:
    tables = _stored_tables(_source(source, folder))
    folder = folder or SCRATCH_OUTPUT
    _protect_committed(folder)
    if not (files := _figure_files(tables, tables)):
        raise InputError(f"no figure is drawn from the tables {', '.join(tables)}")
    with open_output(folder, ("figures",)) as output:
        output.write(files)
    _list_files(output, files)
    return 0


def report(source: Path | None, target: Path | None) -> int:
    from ..reporting.report import report_html

    folder, name = target, "report.html"
    if target is not None and target.suffix == ".html":
        folder, name = target.parent, target.name
    tables = _source(source, folder)
    with open_output(folder or SCRATCH_OUTPUT, ()) as output:
        output.write({name: report_html(_stored_tables(tables), tables.parent / "records")})
    print(f"Wrote {output.root / name}, from {tables}.")
    return 0


def _outcomes(cases: list[Case], jobs: int, store: Store | None, reuse: bool) -> dict[str, Outcome]:
    kept = {str(case): store.load(case) for case in cases} if store and reuse else {}
    outcomes = ranks.from_writer({name: outcome for name, outcome in kept.items() if outcome})
    pending = [case for case in cases if str(case) not in outcomes]
    if outcomes:
        ranks.say(f"Reusing {len(outcomes)} finished cases (--fresh computes them again).")
    if pending:
        where = f"on {ranks.count()} ranks" if ranks.count() > 1 else f"with --jobs {jobs}"
        ranks.say(f"Computing {len(pending)} cases {where}. A first run also compiles kernels.")
    for case, outcome in compute(pending, jobs):
        if store:
            store.save(case, outcome)
        outcomes[str(case)] = outcome
        done = f"{len(outcomes):{len(str(len(cases)))}}/{len(cases)}"
        ranks.say(f"[{done}] {case}: {outcome.status}, {outcome.seconds:.1f} s")
    return outcomes


def _tables(cases: list[Case], outcomes: dict[str, Outcome]) -> Tables:
    rows: Tables = {}
    for case in cases:
        rows.setdefault(case.table, []).extend(outcomes[str(case)].rows)
    return {name: finish(TABLES[name], found) for name, found in rows.items()}


def _files(computed: Tables, everything: Tables) -> dict[str, str | bytes]:
    texts = claim_files(everything)
    for name, rows in computed.items():
        table = TABLES[name]
        texts[f"{name}.csv"] = as_csv(table, rows)
        if table.for_reading:
            texts |= {f"{name}.md": as_markdown(table, rows), f"{name}.tex": as_latex(table, rows)}
    tables = {f"tables/{name}": text for name, text in texts.items()}
    return {**tables, **_figure_files(computed, everything)}


def _figure_files(changed: Tables, everything: Tables) -> dict[str, bytes]:
    from ..reporting.figures import drawable

    return {
        f"figures/{name}": content
        for drawing in drawable(changed)
        for name, content in drawing.files(everything).items()
    }


def _record_entry(case: Case, outcome: Outcome) -> dict[str, Any]:
    return {
        "table": case.table,
        "case": case.key,
        "status": outcome.status,
        "iterations": outcome.rows[0].get("iterations"),
        "seconds": outcome.seconds,
        "reused": outcome.reused,
    }


def _incomplete(stored: Tables, cases: list[Case]) -> list[str]:
    """Rows that the stored tables lack or should not have, even where a quick check skips them."""
    lines, unclaimed = [], {case.table: len(stored[case.table]) for case in cases}
    for case in cases:
        rows = select(stored[case.table], **case.key)
        unclaimed[case.table] -= len(rows)
        has_failed = len(rows) == 1 and rows[0].get("status", "converged") != "converged"
        if len(rows) != case.row_count and not has_failed:
            lines.append(f"{case}: missing row ({len(rows)} stored, {case.row_count} expected)")
    return lines + [f"{name}: {n} rows belong to no case" for name, n in unclaimed.items() if n]


def _summarise(tables: Tables, failed: list[str]) -> None:
    if failed:
        print("\n  ".join(["\nCases without a minimiser, recorded as such:", *failed]))
    for title, judgements in judge_all(tables).items():
        if any(judgement.verdict != NOT_EVALUATED for judgement in judgements):
            print(f"\n{title}: {tally(judgements)}")
        for judgement in judgements:
            if judgement.verdict in (PARTLY, NOT_REPRODUCED):
                print(f"  {judgement.verdict}: {judgement.claim.statement}")


def _list_files(output: Output, files: dict[str, Any], duration: str = "") -> None:
    print(f"\nWrote {len(files)} files{duration}:")
    for subfolder in dict.fromkeys(Path(name).parent for name in files):
        stems = dict.fromkeys(Path(name).stem for name in files if Path(name).parent == subfolder)
        print(f"  {output.root / subfolder}: {', '.join(stems)}")


def _source(source: Path | None, folder: Path | None) -> Path:
    """The tables of `--from`, else those in the output folder, else the committed ones."""
    has_own = folder is not None and any(folder.glob("tables/*.csv"))
    return tables_in(source or (folder if folder and has_own else COMMITTED))


def _stored_tables(folder: Path) -> Tables:
    from ..reporting.figures import FIGURES

    if not (tables := read_tables(folder)):
        raise InputError(f"{folder} has none of the tables {', '.join(TABLES)}")
    for name in (name for drawing in FIGURES for name in drawing.tables if name in tables):
        require_whole(TABLES[name], tables[name], folder / f"{name}.csv")
    return tables


def _protect_committed(folder: Path) -> None:
    if folder.resolve() == COMMITTED:
        raise InputError("only a full run writes over the committed results: use another --output")


def _require_firedrake() -> None:
    if not has_firedrake():
        raise InputError(HOW_TO_GET_FIREDRAKE)
