"""What a solve returns, and how it is shown and stored."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import firedrake as fd
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyadjoint import stop_annotating
from ufl.core.expr import Expr

from ..assembly.discretisation import CONFORMING, discretisation_of
from ..assembly.energy import Energy
from ..assembly.norms import discontinuity
from ..assembly.sampled import SampledPart
from ..common.failure import Status
from ..fem.evaluation import interpolate
from ..fem.spaces import function_space, modal_space, reexpanded
from ..method.settings import Method, Penalty, degree_of, summary_of
from ..problem.expressions import as_expression
from ..problem.problem import Problem, is_refinement, statement_of
from ..problem.statement import Statement
from . import checkpoint
from .checkpoint import load_penalty, stored_penalty
from .error import LIMITS, ErrorEstimate
from .paraview import write_pvd
from .snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOT_IN_HEADER = ("u", "discontinuity", "_snapshot", "error", "_problem", "_lowest_mode")


class Mode(NamedTuple):
    eigenvalue: float
    function: fd.Function
    """In the space of u, with the L² norm 1."""


@dataclass(frozen=True)
class Result:
    """`u` is a minimiser only if `status` is "converged". `method` has the degree and α used."""

    u: fd.Function
    energy: float
    status: Status
    iterations: int
    method: Method
    krylov_iterations: int = 0
    reference_iterations: int = 0
    discontinuity: float = field(default=math.nan, compare=False)
    """The jumps of u relative to its gradient. It follows from u, and so is not stored."""
    _snapshot: Snapshot | None = field(default=None, compare=False, repr=False)
    error: ErrorEstimate | None = field(default=None, compare=False)
    """None if no estimate was asked for."""
    is_convex: bool = field(default=False, compare=False)
    """Whether the energy is known to be convex. If not, `u` may be only a local minimiser."""
    _problem: Callable[[], Problem] | None = field(default=None, compare=False, repr=False)
    _lowest_mode: Callable[[Energy, PETSc.Vec], tuple[float, fd.Function]] | None = field(
        default=None, compare=False
    )
    """It needs the solvers, which lie above the results."""

    @property
    def problem(self) -> Problem | None:
        """The one that was solved: with `accuracy`, on the last mesh. A loaded result has none."""
        return self._problem() if self._problem else None

    def __post_init__(self) -> None:
        # A checkpoint stores the status as a plain word.
        object.__setattr__(self, "status", Status(self.status))
        # The first count needs all ranks, and printing must not.
        if isinstance(self.u, fd.Function):
            self.u.function_space().dim()

    def __repr__(self) -> str:
        unknowns = f"{self.u.function_space().dim():,} unknowns"
        ending = f"converged to a {'global' if self.is_convex else 'local'} minimiser"
        if self.status != Status.CONVERGED:
            ending = f"{self.status}, so not a solution"
        lines = [
            f"Result: {ending}, after {self.iterations} steps",
            f"method: {summary_of(self.method)}; {unknowns}",
            f"energy: {self.energy:.10g}",
            f"error:  {self.error or 'not estimated'}",
        ]
        return "\n  ".join(lines)

    @stop_annotating()
    def lowest_mode(self) -> Mode:
        """The least λ of D²E(u) v = λ v in L², and its v. It vanishes where u turns unstable."""
        if (problem := self.problem) is None or self._lowest_mode is None:
            raise ValueError(
                "a loaded result lacks its problem, and so its Hessian: take "
                "minimise(problem, result.method, initial=result.u) in its place"
            )
        if self.status != Status.CONVERGED:
            raise ValueError(f"the result is not a solution: its status is '{self.status}'")
        value, mode = self._lowest_mode(*solved_state(problem, self))
        return Mode(value, interpolate(fd.Function(self.u.function_space(), name="mode"), mode))

    @stop_annotating()
    def plot(
        self,
        path: str | Path | None = None,
        problem: Problem | None = None,
        scale: float = 1,
        axes: "Axes | None" = None,
        field: Expr | ErrorEstimate | None = None,
    ) -> "Figure":
        """Draw u or another `field`, and return the matplotlib figure. One rank only.

        With its `problem`, draw the deformed body, by default with its stress. `scale` magnifies
        the motion. A vector is drawn by its modulus, and a body in 3D by its surface.
        """
        from . import pictures

        mesh, shown, moved = self.u.function_space().mesh(), self.u, None
        if mesh.comm.size > 1:
            raise ValueError("plot draws on one rank: use write_vtk and ParaView")
        axes = pictures.checked_axes(axes, mesh.geometric_dimension)
        if problem is not None:
            shown, *motion = fields_of(problem, self)
            if not motion or mesh.geometric_dimension == 1:
                raise ValueError("only a body in 2D or 3D, with a vector u, can be drawn deformed")
            (moved,) = motion
        if field is not None:
            shown = field.by_cell if isinstance(field, ErrorEstimate) else field
        pictures.draw_field(axes, *pictures.as_scalar_field(shown, self.u), moved, scale)
        if self.status != Status.CONVERGED:
            axes.set_title(f"not a solution: {self.status}")
        figure = pictures.figure_of(axes)
        if path is not None:
            figure.savefig(path, dpi=200, bbox_inches=None if problem is None else "tight")
        return figure

    @stop_annotating()
    def write_vtk(self, path: str | Path, problem: Problem | None = None) -> None:
        """Write a `.pvd` file for ParaView: u, and with its `problem` stress and displacement."""
        written = [self.u, *(() if problem is None else fields_of(problem, self))]
        write_pvd(path, self.u.comm, [(0, written)])

    @stop_annotating()
    def save(self, path: str | Path) -> None:
        """Write a checkpoint, or raise an `OSError` and leave an earlier file as it was."""
        mesh, functions = self.u.function_space().mesh(), {"u": self.u}
        facts = {
            f.name: getattr(self, f.name) for f in fields(self) if f.name not in _NOT_IN_HEADER
        }
        facts["method"] = method = dict(vars(self.method))
        # That of the solve: the user's coefficients may have changed since.
        if isinstance(penalty := (self._snapshot or self).method.penalty, Penalty):
            method["penalty"], weights = stored_penalty(penalty, mesh)
            functions |= weights
        if error := self.error:
            facts["error"] = {name: getattr(error, name) for name in (*LIMITS, "failure")}
            functions["error"] = error.by_cell
        checkpoint.write(Path(path), mesh, functions, facts)

    @classmethod
    def load(cls, path: str | Path, comm: MPI.Comm = fd.COMM_WORLD) -> "Result":
        """Read what `save` wrote, on any number of ranks. The mesh comes with `u`."""
        with checkpoint.reading(Path(path), comm) as (file, facts):
            method = facts.pop("method")
            u = file.load_function(mesh := file.load_mesh(facts.pop("mesh")), "u")
            if "error" in facts:
                by_cell = file.load_function(mesh, "error")
                facts["error"] = ErrorEstimate(by_cell=by_cell, **facts["error"])
            if isinstance(method["penalty"], dict):
                method["penalty"] = load_penalty(method["penalty"], file, mesh)
        return cls(u=u, method=Method(**method), discontinuity=discontinuity(u), **facts)


def fields_of(problem: Problem, result: Result) -> list[fd.Function]:
    """The stress, and the displacement if u moves a body."""
    energy, x = solved_state(problem, result)
    samples = _samples_of_loaded(energy.problem, result) if x is None else energy.samples(x)
    stress, moved = (
        _stress_field(samples, degree_of(result.method)),
        _displacement(energy, result.u),
    )
    return [stress] if moved is None else [stress, moved]


def projected_stress(samples: SampledPart, degree: int) -> fd.Function:
    """Return the stress of a minimiser of this `degree`, in the modal basis of one degree less.

    It is the stress that the discrete equations balance: the mean of ∂W/∂F over the samples, with
    the quadrature and the smoothing of the solve. In a nearly incompressible solid, each sample
    alone has false pressures, and so have the points between those of the quadrature.
    """
    mean = samples.mean_stress()
    return reexpanded(mean, modal_space(mean.function_space().mesh(), degree - 1, mean.ufl_shape))


def _stress_field(samples: SampledPart, degree: int) -> fd.Function:
    """Return the same stress in Firedrake's usual DG space."""
    modal = projected_stress(samples, degree)
    nodal = function_space(modal.function_space().mesh(), "DG", degree - 1, modal.ufl_shape)
    return interpolate(fd.Function(nodal, name="stress"), modal)


def _displacement(energy: Energy, u: fd.Function) -> fd.Function | None:
    """u, or u - x for a deformation. None if u moves no body."""
    problem = energy.problem
    if problem.shape != (problem.mesh.geometric_dimension,):
        return None
    moved = u - fd.SpatialCoordinate(problem.mesh) if energy.data.rest.any() else u
    return interpolate(fd.Function(u.function_space(), name="displacement"), moved)


def _samples_of_loaded(problem: Statement, result: Result) -> SampledPart:
    """The samples depend on the boundary data. Unless those are the solve's, ∇u has to do."""
    energy = Energy.of(discretisation_of(problem, result.method))
    x = energy.discretisation.interpolant(result.u)
    if not isinstance(result.method.alpha, str):
        energy = energy.at(alpha=result.method.alpha)
    is_same = math.isclose(energy.value(x), result.energy)
    return energy.samples(x, only_gradient=not is_same)


def as_solved(problem: Problem, result: Result) -> Problem:
    """`problem`, on the mesh to which `accuracy` has refined it."""
    solved = result.problem
    return solved if solved and is_refinement(solved, of=problem) else problem


def solved_state(problem: Problem, result: Result) -> tuple[Energy, PETSc.Vec | None]:
    """The energy as it was in the solve, and the point at which its forces balance.

    A loaded result has neither. It gets an energy with the problem's present coefficients.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be the result's Problem, not {type(problem).__name__}")
    problem = as_solved(problem, result)
    statement = statement_of(
        problem, "the result", as_expression("the result", result.u, problem.mesh)
    )
    if result._snapshot is None:
        return Energy.of(discretisation_of(statement, CONFORMING)), None
    return result._snapshot.energy_in(statement), result._snapshot.x


class MinimisationError(RuntimeError):
    """No minimiser was found. `result` has the last iterate, and its `status` says why.

    `is_local_minimum`: that iterate is one, of an energy that is unbounded below.
    """

    def __init__(self, message: str, result: Result, is_local_minimum: bool = False) -> None:
        super().__init__(message)
        self.result = result
        self.is_local_minimum = is_local_minimum


class AccuracyError(MinimisationError):
    """The accuracy was not reached. `result` is the best minimiser found, with its error."""
