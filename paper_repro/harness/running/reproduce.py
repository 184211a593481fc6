"""This module has the commands that compute and write: the experiments, and the paper's items.

Both commands are collective under MPI, and only the writer touches the output folder.
"""

import time
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

from ...display.markup import plain
from .. import InputError
from ..reporting.claims import claim_files, short, tally
from ..reporting.contents import Contents, Verdicts
from ..reporting.drawing import Drawing
from ..reporting.folders import CHECKOUT, SCRATCH_OUTPUT, open_output, protect_committed
from ..reporting.layout import as_latex, as_markdown, as_text
from ..reporting.records import CaseEntry, Record, command_of, is_failure, new_record, record_text
from ..reporting.results import Results
from ..reporting.schema import Tables
from ..reporting.tables import as_csv
from ..reporting.verdicts import EXPERIMENTS
from . import ranks
from .experiment import CONTINUOUS, Case, Catalogue, Sweep
from .showing import figure_files, list_files
from .workers import (
    CaseCache,
    Outcome,
    outcomes_of,
    plan_jobs,
    refuse_unsuitable_firedrake,
    tables_of,
)


def reproduce(
    catalogue: Catalogue,
    command: str,
    sweep: Sweep,
    folder: Path | None,
    jobs: int | None,
    fresh: bool,
) -> int:
    """Run the experiments of a command, and write their tables, figures, verdicts and records.

    Args:
        catalogue: All experiments.
        command: The name of an experiment, or of a group such as "all".
        sweep: The flags that choose the cases.
        folder: The output folder. By default it is the checkout for a full run, and else ./results.
        jobs: The number of processes, or None for one on each core.
        fresh: If true, cached cases are computed again.

    Returns:
        The exit status. It is 0 even if some cases do not converge, since that is a result too.
    """
    began = time.perf_counter()
    contents, experiments = catalogue.contents, catalogue.behind(command)
    cases = [case for experiment in experiments for case in experiment.cases(sweep)]
    jobs = plan_jobs(cases, jobs)
    if folder is None:
        folder = SCRATCH_OUTPUT if sweep.settings() or CHECKOUT is None else CHECKOUT
    elif sweep.settings():
        protect_committed(folder)
    refuse_unsuitable_firedrake()
    record = new_record(ranks.count(), jobs, sweep.settings())
    names = [experiment.name for experiment in experiments]

    subfolders = ("tables", "figures", "records")
    with open_output(folder, subfolders) if ranks.is_writer() else nullcontext() as output:
        if output is None:
            # The other ranks only take part in the solves.
            outcomes_of(cases, jobs)
            return 0
        # The verdicts and figures also use the tables of other experiments in the folder.
        others = Results.read(contents, folder / "tables", skip=names)
        others.require_whole()
        case_cache = CaseCache(output.private / "cases", ranks.count())
        outcomes = outcomes_of(cases, jobs, case_cache, reuse=not fresh)
        computed = tables_of(contents, cases, outcomes)
        everything = others.tables | computed
        verdicts = Verdicts(contents, everything)
        records: dict[str, Record] = {name: {**record, "experiment": name} for name in names}

        texts = table_files(contents, computed)
        texts |= claim_files(verdicts, catalogue.narrative, others.records | records)
        files: dict[str, str | bytes] = {f"tables/{name}": text for name, text in texts.items()}
        files |= figure_files(contents, computed, everything)
        for name in names:
            own = [case for case in cases if contents.owners[case.table] == name]
            entries = [_record_entry(case, outcomes[str(case)]) for case in own]
            files[f"records/{name}.json"] = record_text(record, name, entries)
        output.write(files)
        # An earlier run's table that this one did not fill must not pass for its result.
        for name in {t.name for one in experiments for t in one.tables} - computed.keys():
            for suffix in ("csv", "md", "tex"):
                (folder / "tables" / f"{name}.{suffix}").unlink(missing_ok=True)

    _list_failures(contents, cases, outcomes)
    _summarise(verdicts, {claim.name for one in experiments for claim in one.claims})
    for warning in others.warnings:
        print(f"\nWarning: {warning}")
    list_files(output, files, f" in {time.perf_counter() - began:.0f} s")
    return 0


def table_files(contents: Contents, tables: Tables) -> dict[str, str]:
    """Return the text of each table's CSV, Markdown and LaTeX files, by their names."""
    texts = {}
    for name, rows in tables.items():
        table = contents.tables[name]
        texts[f"{name}.csv"] = as_csv(table, rows)
        if table.layout:
            texts[f"{name}.md"] = as_markdown(table, rows, contents.owners[name])
            texts[f"{name}.tex"] = as_latex(table, rows)
    return texts


def _record_entry(case: Case, outcome: Outcome) -> CaseEntry:
    return {
        "table": case.table,
        "case": case.key,
        "status": outcome.status,
        "iterations": outcome.rows[0].get("iterations"),
        "seconds": outcome.seconds,
        "reused": outcome.reused,
    }


def _list_failures(contents: Contents, cases: list[Case], outcomes: dict[str, Outcome]) -> None:
    """Print the cases that did not converge. Those of a variant are many, and are only counted."""
    failed = [case for case in cases if is_failure(outcomes[str(case)].status)]
    in_variants = Counter(case.table for case in failed if contents.tables[case.table].variant_of)
    lines = [
        f"{case}: {outcomes[str(case)].status}" for case in failed if case.table not in in_variants
    ]
    lines += [f"{count} in {name}" for name, count in in_variants.items()]
    if lines:
        print("\n  ".join(["\nCases that did not converge, and how each ended:", *lines]))


def _summarise(verdicts: Verdicts, names: set[str]) -> None:
    """Print the verdict on each of the named claims."""
    for title, judgements in verdicts.groups.items():
        if not (chosen := [one for one in judgements if one.claim.name in names]):
            continue
        print(f"\n{title}")
        for judgement in chosen:
            print(f"  {short(judgement.finding):12} {plain(judgement.claim.statement)}")
        if title == EXPERIMENTS:
            print(tally(verdicts))
    print("\ntables/claims.md has the criteria, the controls and the other interpretations.")


def regenerate(
    catalogue: Catalogue,
    name: str,
    sweep: Sweep,
    folder: Path | None,
    jobs: int | None,
    fresh: bool,
) -> int:
    """Compute the cases of one item, such as `figure1` or `table2`, and write only that item.

    The arguments and the result are those of `reproduce`, but the default folder is always
    ./results. The files are `figures/NAME.*` or `tables/NAME.*`. The stored tables, their records
    and the claims stay as they are, since each of those describes a whole experiment.
    """
    contents, item = catalogue.contents, catalogue.items[name]
    cases = [
        c for one in catalogue.behind(name) for c in one.cases(sweep) if c.table in item.tables
    ]
    _require_flags_in_use(name, sweep, cases)
    jobs, folder = plan_jobs(cases, jobs), folder or SCRATCH_OUTPUT
    protect_committed(folder)
    refuse_unsuitable_firedrake()
    subfolder = "figures" if isinstance(item.shown, Drawing) else "tables"
    with open_output(folder, (subfolder,)) if ranks.is_writer() else nullcontext() as output:
        case_cache = CaseCache(output.private / "cases", ranks.count()) if output else None
        tables = tables_of(contents, cases, outcomes_of(cases, jobs, case_cache, reuse=not fresh))
        if output is None:
            return 0
        if isinstance(item.shown, Drawing):
            made: dict[str, str | bytes] = {**item.shown.files(tables)}
        else:
            table, rows = item.shown, tables[item.shown.name]
            command = command_of({"experiment": name, "settings": sweep.settings()})
            page = as_markdown(table, rows, command.removeprefix("paper-repro "))
            made = {**table_files(contents, tables), f"{table.name}.md": page}
            print(f"\n{as_text(table, rows)}")
        files = {f"{subfolder}/{name}{Path(file).suffix}": made[file] for file in made}
        output.write(files)
    print(f"\nWrote {', '.join(str(folder / file) for file in files)}.")
    return 0


def _require_flags_in_use(name: str, sweep: Sweep, cases: list[Case]) -> None:
    """Refuse values that the item would ignore, as a figure does whose panels are fixed."""
    for flag, column in (("meshes", "n"), ("alpha", "alpha"), ("penalty", "penalty")):
        wanted = set(getattr(sweep, flag))
        if wanted and wanted != {case.key[column] for case in cases} - {CONTINUOUS.get(column)}:
            raise InputError(f"{name} cannot show these values of --{flag}: its panels are fixed")
