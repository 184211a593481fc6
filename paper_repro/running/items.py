"""`figure1`, `table2` and the like: compute the cases of one item, and write only that item."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from ..reporting.contents import Contents
from ..reporting.drawing import Drawing
from ..reporting.folders import SCRATCH_OUTPUT, open_output, protect_committed
from ..reporting.layout import as_text
from . import ranks
from .cases import Sweep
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
            print(f"\n{as_text(item.shown, tables[item.shown.name])}")
        files = {f"{subfolder}/{name}{Path(file).suffix}": made[file] for file in made}
        output.write(files)
    print(f"\nWrote {', '.join(str(folder / file) for file in files)}.")
    return 0
