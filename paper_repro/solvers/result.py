"""What a solve returns, and how it is shown and stored."""

import json
import math
import os
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING

import firedrake as fd
from mpi4py import MPI

from ..assembly.norms import discontinuity
from ..method.settings import Method

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHECKPOINT_FORMAT = 1
_IN_U = ("u", "discontinuity")


@dataclass(frozen=True)
class Result:
    """`u` is a minimiser only if `status` is "converged". `method` has the α that was used."""

    u: fd.Function
    energy: float
    status: str
    iterations: int
    method: Method
    krylov_iterations: int = 0
    reference_iterations: int = 0
    discontinuity: float = field(default=math.nan, compare=False)
    """The jumps of u relative to its gradient. It follows from u, and so is not stored."""

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw u, or |u| for a vector, and return the matplotlib figure. One rank only."""
        from firedrake import pyplot
        from matplotlib.figure import Figure

        mesh = self.u.function_space().mesh()
        if mesh.comm.size > 1 or mesh.geometric_dimension == 3:
            raise ValueError("plot draws in 1D and 2D, on one rank: use write_vtk and ParaView")
        figure = Figure(layout="constrained")
        axes = figure.subplots()
        shown, label = self.u, "u"
        if self.u.ufl_shape:
            space = fd.FunctionSpace(mesh, "DG", self.method.degree)
            shown, label = fd.Function(space).interpolate(fd.sqrt(fd.inner(shown, shown))), "|u|"
        if mesh.geometric_dimension == 1:
            pyplot.plot(shown, axes=axes)
            axes.set(xlabel="x", ylabel=label)
        else:
            figure.colorbar(pyplot.tripcolor(shown, axes=axes), label=label)
            axes.set_aspect("equal")
        if self.status != "converged":
            axes.set_title(f"not a solution: {self.status}")
        if path is not None:
            figure.savefig(path, dpi=200)
        return figure

    def write_vtk(self, path: str | Path) -> None:
        """Write u for ParaView, to a `.pvd` file."""
        if Path(path).suffix != ".pvd":
            raise ValueError(f"ParaView output needs a name that ends in .pvd, not {str(path)!r}")
        fd.VTKFile(str(path), comm=self.u.comm).write(self.u)

    def save(self, path: str | Path) -> None:
        """Write a `CheckpointFile`. An earlier file stays whole until this one is."""
        path, mesh = Path(path), self.u.function_space().mesh()
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot save {path}: the folder {path.parent} does not exist")
        partial = path.with_name(f".{path.name}.partial")
        facts = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _IN_U}
        facts |= {"method": asdict(self.method), "mesh": mesh.name, "format": CHECKPOINT_FORMAT}
        with fd.CheckpointFile(str(partial), "w", comm=mesh.comm) as file:
            file.save_mesh(mesh)
            file.save_function(self.u, name="u")
            file.set_attr("/", "paper_repro", json.dumps(facts))
        problem = None
        if mesh.comm.rank == 0:
            try:
                os.replace(partial, path)
            except OSError as error:
                problem = error
        if problem := mesh.comm.bcast(problem):
            raise problem

    @classmethod
    def load(cls, path: str | Path, comm: MPI.Comm = fd.COMM_WORLD) -> "Result":
        """Read what `save` wrote, on any number of ranks. The mesh comes with `u`."""
        import h5py

        if not Path(path).is_file():
            raise FileNotFoundError(f"there is no file {path}")
        try:
            with h5py.File(path, "r", locking=False) as raw:
                facts = json.loads(raw.attrs["paper_repro"])
        except (OSError, KeyError, ValueError) as error:
            raise ValueError(f"{path} is damaged, or was not written by Result.save") from error
        if (found := facts.pop("format")) > CHECKPOINT_FORMAT:
            raise ValueError(f"{path} has format {found}, which needs a newer paper_repro")
        with fd.CheckpointFile(str(path), "r", comm=comm) as file:
            u = file.load_function(file.load_mesh(facts.pop("mesh")), "u")
        method = Method(**facts.pop("method"))
        return cls(u=u, method=method, discontinuity=discontinuity(u), **facts)


class MinimisationError(RuntimeError):
    """No minimiser was found. `result` has the last iterate, and its `status` says why.

    `is_local_minimum`: that iterate is one, of an energy that is unbounded below.
    """

    def __init__(self, message: str, result: Result, is_local_minimum: bool = False) -> None:
        super().__init__(message)
        self.result = result
        self.is_local_minimum = is_local_minimum
