"""This module has the commands `plot` and `report`, which read stored tables and need no Firedrake.

Under MPI, only the writer calls them. Each returns the exit status.
"""

from collections.abc import Iterable
from pathlib import Path

from .. import InputError
from ..reporting.contents import Contents
from ..reporting.folders import (
    COMMITTED,
    SCRATCH_OUTPUT,
    Output,
    open_output,
    protect_committed,
    tables_in,
)
from ..reporting.results import Results
from ..reporting.schema import Tables
from .experiment import Catalogue


def plot(catalogue: Catalogue, source: Path | None, folder: Path | None) -> int:
    """Draw every figure that the tables in `source` allow, and write them into `folder`."""
    contents = catalogue.contents
    results = _stored(contents, source, folder)
    folder = folder or SCRATCH_OUTPUT
    protect_committed(folder)
    if not (files := figure_files(contents, results.tables, results.tables)):
        raise InputError(f"no figure is drawn from the tables {', '.join(results.tables)}")
    with open_output(folder, ("figures",)) as output:
        output.write(files)
    list_files(output, files, f" from {_origin(results)}")
    return 0


def report(catalogue: Catalogue, source: Path | None, target: Path | None) -> int:
    """Write `report.pdf` and `report.html` into the folder `target`, or else the file `target`."""
    folder, names = target, ["report.pdf", "report.html"]
    if target is not None and target.suffix.lower() in (".pdf", ".html"):
        folder, names = target.parent, [target.name]
    results = _stored(catalogue.contents, source, folder)
    # Typst is slow to import, so only this command does it, and only once its input is accepted.
    from ..reporting.report import typeset

    # A report may be passed on, and then a path on this machine says nothing.
    origin = "the committed tables" if _is_committed(results) else _origin(results)
    with open_output(folder or SCRATCH_OUTPUT, ()) as output:
        output.write(
            {
                name: typeset(results, catalogue.narrative, origin, Path(name).suffix[1:].lower())
                for name in names
            }
        )
    written = " and ".join(str(output.root / name) for name in names)
    print(f"Wrote {written}, from {_origin(results)}.")
    return 0


def figure_files(contents: Contents, changed: Tables, everything: Tables) -> dict[str, bytes]:
    """Return the files of the figures that show a `changed` table, drawn from `everything`."""
    return {
        f"figures/{name}": content
        for drawing in contents.drawable(changed)
        for name, content in drawing.files(everything).items()
    }


def list_files(output: Output, names: Iterable[str], circumstance: str) -> None:
    """Print which files were written. The `circumstance` is a phrase such as " in 8 s"."""
    paths = [Path(name) for name in names]
    print(f"\nWrote {len(paths)} files{circumstance}:")
    for subfolder in dict.fromkeys(path.parent for path in paths):
        stems = dict.fromkeys(path.stem for path in paths if path.parent == subfolder)
        print(f"  {output.root / subfolder}: {', '.join(stems)}")


def _stored(contents: Contents, source: Path | None, output: Path | None) -> Results:
    """Read the tables that a command is to show, refuse incomplete ones, and print any warnings.

    They are those of `source`, if it is given. Otherwise they come from the first of these that has
    any: the output folder, ./results, and the committed results.
    """
    own = (
        place
        for place in (output, SCRATCH_OUTPUT)
        if place and any(path.stem in contents.tables for path in place.glob("tables/*.csv"))
    )
    results = Results.read(contents, tables_in(source or next(own, COMMITTED)))
    if not results.tables:
        raise InputError(
            f"{results.folder} has none of the tables that an experiment such as `all` writes"
        )
    results.require_whole()
    for warning in results.warnings:
        print(f"Warning: {warning}")
    return results


def _is_committed(results: Results) -> bool:
    return results.folder.resolve().parent == COMMITTED


def _origin(results: Results) -> str:
    return f"{'the committed' if _is_committed(results) else 'your'} tables in {results.folder}"
