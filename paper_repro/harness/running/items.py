"""`figure1`, `table2` and the like: compute the cases of one item, and write only that item."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from ..errors import InputError
from ..reporting.contents import Contents
from ..reporting.drawing import Drawing
from ..reporting.folders import SCRATCH_OUTPUT, open_output, protect_committed
from ..reporting.layout import as_markdown, as_text
from ..reporting.records import command_of
from . import ranks
from .cases import CONTINUOUS, Case, Sweep
from .computing import outcomes_of, require_firedrake, tables_of
from .experiment import Experiment, Item
from .reproduce import table_files
from .store import Store
from .workers import plan_jobs


def regenerate(
    contents: Contents,
    name: str,
    item: Item,
    experiments: Sequence[Experiment],
    sweep: Sweep,
    folder: Path | None,
    jobs: int | None,
    fresh: bool,
) -> int:
    """Write `figures/NAME.*` or `tables/NAME.*` in `folder`, and return the exit status.

    The stored tables, their records and the claims stay as they are, since each of those
    describes a whole experiment.
    """
    cases = [c for one in experiments for c in one.cases(sweep) if c.table in item.tables]
    _require_flags_in_use(name, sweep, cases)
    jobs, folder = plan_jobs(cases, jobs), folder or SCRATCH_OUTPUT
    protect_committed(folder)
    require_firedrake()
    subfolder = "figures" if isinstance(item.shown, Drawing) else "tables"
    with open_output(folder, (subfolder,)) if ranks.is_writer() else nullcontext() as output:
        store = Store(output.private / "cases", ranks.count()) if output else None
        tables = tables_of(contents, cases, outcomes_of(cases, jobs, store, reuse=not fresh))
        if output is None:
            return 0
        if isinstance(item.shown, Drawing):
            made: dict[str, str | bytes] = {**item.shown.files(tables)}
        else:
            made = {**table_files(contents, tables)}
            rows, command = (
                tables[item.shown.name],
                command_of({"experiment": name, "settings": sweep.settings()}),
            )
            made[f"{item.shown.name}.md"] = as_markdown(
                item.shown, rows, command.removeprefix("paper-repro ")
            )
            print(f"\n{as_text(item.shown, rows)}")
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
