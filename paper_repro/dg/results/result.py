"""This module defines `Result`, the fields that follow from one, and the errors that carry one.

Every call that computes a field or opens a file is collective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray
from pyadjoint import stop_annotating
from ufl.core.expr import Expr

from ..assembly.discretisation import CONFORMING, discretisation_of
from ..assembly.energy import Energy
from ..assembly.norms import discontinuity
from ..assembly.sampled import SampledPart
from ..common.failure import Status
from ..fem.spaces import function_space, modal_space, reexpanded
from ..internals.interpolation import interpolate_into
from ..method.settings import Method, Penalty, degree_of, summary_of
from ..problem.expressions import as_expression
from ..problem.problem import Problem, is_refinement, statement_of
from ..problem.statement import Statement
from . import checkpoint
from .checkpoint import load_penalty, stored_penalty
from .error import LIMITS, ErrorEstimate
from .paraview import write_pvd
from .points import Peak, checked_field, peak_of, values_at
from .snapshot import Snapshot
from .solids import cauchy_stress, von_mises_stress, why_undefined
from .study import Convergence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

# A checkpoint stores these members of a result in another way, or not at all.
_NOT_IN_HEADER = ("u", "discontinuity", "_snapshot", "error", "history", "_problem", "_lowest_mode")


class Mode(NamedTuple):
    """This is an eigenpair of the Hessian of the discrete energy.

    Attributes:
        eigenvalue: The λ in D²E(u) v = λ v.
        function: The v, in the space of u and with the L² norm 1.
    """

    eigenvalue: float
    function: fd.Function


@dataclass(frozen=True)
class Result:
    """A result holds a discrete minimiser, its estimated error, and how the solve went.

    `minimise`, `follow` and `Result.load` make results. A result prints as a short summary. Its
    stress, reactions and pictures are those of the solve, whatever has been assigned to the
    problem's `Constant`s and `Function`s since. Under MPI, every rank has to call each method.

    Attributes:
        u: A `Function` in the DG space, or in the continuous one for the scheme "conforming". It
            is a minimiser only if `status` is "converged".
        energy: The discrete energy of u, without any smoothing. It is NaN for the scheme
            "incomplete", which has no energy.
        status: "converged", or one of the kinds of failure that `MinimisationError` lists. It is
            a member of a `StrEnum`, and so it compares and prints as that word.
        iterations: The steps of the solver, at the last degree and on the last mesh.
        method: The `Method`, with the degree and the α that were used.
        krylov_iterations: The Krylov iterations of all those steps together.
        reference_iterations: The Newton steps for the initial guess in continuous elements.
        discontinuity: How far u is from being continuous: `jump_seminorm(u, 2, "cell")` over the
            L² norm of ∇u. It falls like h for a smooth solution. docs/problems.md says more.
        error: The estimated relative errors `error.u`, `error.energy` and `error.stress`, as an
            object with the members `u`, `energy`, `stress`, `by_cell` and `failure`. It is None if
            no estimate was made.
        is_convex: Whether the energy is known to be convex, so that u is its global minimiser.
            Otherwise u may be only a local minimiser. It is known for a quadratic energy, and for
            a `power_density` without potentials. The method must use continuous elements, or the
            scheme "projected" or "lifted" with the default penalty and boundary term, and an α
            that is automatic or at least 1.
        history: After a solve with `accuracy`, a table with the size, the energy and the estimated
            errors of each solve on the way. It has the form that `convergence` returns, so it
            prints, and has `rows`, `column`, `to_latex` and `plot`. It is None for any other solve,
            and for a result that was loaded from a file.
    """

    u: fd.Function
    energy: float
    status: Status
    iterations: int
    method: Method
    krylov_iterations: int = 0
    reference_iterations: int = 0
    discontinuity: float = field(default=math.nan, compare=False)
    _snapshot: Snapshot | None = field(default=None, compare=False, repr=False)
    error: ErrorEstimate | None = field(default=None, compare=False)
    is_convex: bool = field(default=False, compare=False)
    _problem: Callable[[], Problem] | None = field(default=None, compare=False, repr=False)
    # The solve supplies this function, because this package may not import the solvers.
    _lowest_mode: Callable[[Energy, PETSc.Vec], tuple[float, fd.Function]] | None = field(
        default=None, compare=False
    )
    history: Convergence | None = field(default=None, compare=False)

    @property
    def problem(self) -> Problem | None:
        """This is the problem that was solved, or None for a result that was loaded from a file.

        After a solve with `accuracy`, it is stated on the last mesh.
        """
        return self._problem() if self._problem else None

    def __post_init__(self) -> None:
        # A checkpoint stores the status as a plain word.
        object.__setattr__(self, "status", Status(self.status))
        # The first call of `dim` is collective. After this one, a single rank can print the result.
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
        """Return the least eigenvalue λ of D²E(u) v = λ v in L², and its eigenfunction v.

        λ falls to zero where u turns unstable, as when a column buckles. Translations that nothing
        resists are left out, and a free rotation gives zero.

        Returns:
            The named pair `(eigenvalue, function)`. The function has the L² norm 1.

        Raises:
            ValueError: The result has not converged, was loaded from a file, or is one of the
                scheme "incomplete". Or its mesh was moved, or the supports fix every unknown.
            RuntimeError: The eigensolver failed.
        """
        if (problem := self.problem) is None or self._lowest_mode is None:
            raise ValueError(
                "a loaded result lacks its problem, and so its Hessian: take "
                "minimise(problem, result.method, initial=result.u) in its place"
            )
        if self.status != Status.CONVERGED:
            raise ValueError(f"the result is not a solution: its status is '{self.status}'")
        value, mode = self._lowest_mode(*solved_state(problem, self))
        return Mode(value, fd.Function(self.u.function_space(), name="mode").interpolate(mode))

    @stop_annotating()
    def at(self, point: ArrayLike, field: Expr | None = None) -> NDArray[np.float64] | float:
        """Return the value of u or of another field at a point. Every rank gets the same value.

        Where cells meet, the value is the mean of theirs. A point of a curved boundary may miss the
        cells by 10⁻⁴ of the size of the body, and then gets the value in the nearest cell.

        Example:
            result.at((5, 0), stress(problem, result, "von_mises"))

        Args:
            point: The coordinates of a point of the mesh, which is the undeformed body, or a list
                of such points. All ranks must pass the same.
            field: A `Function` or a UFL expression to evaluate in place of u. An expression is
                first interpolated, at two degrees above that of u.

        Returns:
            A number for a scalar field, and else an array. A list of points adds a first axis.

        Raises:
            ValueError: A point lies outside the mesh or has the wrong number of coordinates, or
                `field` has values only on facets.
            TypeError: `point` or `field` has the wrong type.
        """
        field, degree = checked_field(self.u if field is None else field, self.u)
        values = values_at(point, field, self.u.function_space().mesh(), degree)
        return values if values.ndim else float(values)

    @stop_annotating()
    def peak(self, field: Expr | None = None) -> Peak:
        """Return the greatest value of u or of another field, and the point where it is taken.

        The field is evaluated on a lattice in each cell, which includes the cell's corners and
        divides each edge into 12 parts, or into 6 in 3D. A stress usually peaks on the boundary,
        where a discontinuous `Function` has no nodes, so the greatest of its entries is too low.

        Example:
            value, point = result.peak(stress(problem, result, "von_mises"))

        Args:
            field: A `Function` or a UFL expression in place of u. A vector or a tensor counts by
                its modulus. A scalar keeps its sign, so `-field` gives minus the least value.
                Points at which the field is undefined are left out.

        Returns:
            The named pair `(value, point)`, which is the same on all ranks. The point is one of the
            mesh, which is the undeformed body.

        Raises:
            ValueError: `field` has values only on facets, or is undefined everywhere.
            TypeError: `field` has the wrong type.
        """
        field, _ = checked_field(self.u if field is None else field, self.u)
        return peak_of(field, self.u.function_space().mesh())

    @stop_annotating()
    def plot(
        self,
        path: str | Path | None = None,
        problem: Problem | None = None,
        scale: float = 1,
        axes: "Axes | None" = None,
        field: Expr | ErrorEstimate | None = None,
        label: str | None = None,
        cmap: "str | Colormap | None" = None,
        limits: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw u or another field with matplotlib, on one rank.

        A vector or a tensor is drawn by its modulus, and a body in 3D by its surface.

        Args:
            path: A file in which to save the picture. Its ending chooses the format.
            problem: The problem that was solved. With it, the picture shows the deformed body,
                coloured by its von Mises stress. Where `stress` cannot give that, as for a density
                of your own in 2D, the colour shows the modulus of ∂W/∂F.
            scale: The factor by which the displacement of a deformed body is magnified.
            axes: The matplotlib axes to draw in, in place of a new figure. For a body in 3D they
                need `projection="3d"`.
            field: What to draw in place of u or the stress: a UFL expression such as
                `grad(result.u)[0]`, or `result.error` for the error of each cell.
            label: The label of the colour bar, or in 1D of the vertical axis. It is plain text, and
                not TeX. The default is the name of the field.
            cmap: A matplotlib colour map, or its name. A curve in 1D does not use it.
            limits: The values (low, high) at the ends of the colour bar, or in 1D of the vertical
                axis. The default is the range of the field.

        Returns:
            The matplotlib figure.

        Raises:
            ValueError: There is more than one rank, `axes` have the wrong projection, or `field`
                has values only on facets. Or `problem` is not the one that was solved, or has no
                body in 2D or 3D to deform. Or `cmap` is unknown, or `limits` are not two finite
                numbers in rising order.
            TypeError: `path`, `problem`, `axes` or `field` has the wrong type.
        """
        from . import pictures

        if isinstance(path, Problem):
            raise TypeError("the first argument of plot is a file: write plot(problem=problem)")
        mesh, shown, moved = self.u.function_space().mesh(), self.u, None
        if mesh.comm.size > 1:
            raise ValueError("plot draws on one rank: use write_vtk and ParaView")
        colours = pictures.checked_colours(cmap, limits)
        axes = pictures.checked_axes(axes, mesh.geometric_dimension)
        if problem is not None:
            named = {each.name(): each for each in fields_of(problem, self)}
            if "displacement" not in named or mesh.geometric_dimension == 1:
                raise ValueError("only a body in 2D or 3D, with a vector u, can be drawn deformed")
            shown, moved = named.get("von_mises_stress", named["stress"]), named["displacement"]
            if field is None and label is None and "von_mises_stress" in named:
                label = "von Mises stress"
        if field is not None:
            shown = field.by_cell if isinstance(field, ErrorEstimate) else field
        scalar, name = pictures.as_scalar_field(shown, self.u)
        name = name if label is None else pictures.as_text(str(label))
        pictures.draw_field(axes, scalar, name, moved, scale, colours)
        if self.status != Status.CONVERGED:
            axes.set_title(f"not a solution: {self.status}")
        figure = pictures.figure_of(axes)
        if path is not None:
            figure.savefig(path, dpi=200, bbox_inches=None if problem is None else "tight")
        return figure

    @stop_annotating()
    def write_vtk(self, path: str | Path, problem: Problem | None = None) -> None:
        """Write u for ParaView, as a `.pvd` file with a folder of pieces beside it.

        A field of more than three components is split into `u_0`, `u_1` and so on. A failure is
        raised on all ranks, and leaves earlier files whole.

        Args:
            path: The name of the file, which ends in `.pvd`. Missing folders are made.
            problem: The problem that was solved. With it, the file also has the field `stress`,
                and `displacement` if u moves a body. It has `cauchy_stress` and `von_mises_stress`
                too, wherever the function `stress` can give the von Mises stress.

        Raises:
            OSError: The files cannot be written.
            ValueError: `path` has another ending, or `problem` is not the one that was solved.
            ModuleNotFoundError: VTK is not installed.
        """
        written = [self.u, *(() if problem is None else fields_of(problem, self))]
        write_pvd(path, self.u.comm, [(0, written)])

    @stop_annotating()
    def save(self, path: str | Path) -> None:
        """Write the result to a Firedrake `CheckpointFile`, which `Result.load` reads.

        The file has the mesh, u, the error estimate, and the method with any `Penalty` of your
        own. It has neither the problem nor the `history`. docs/formats.md describes it.

        Args:
            path: The name of the file, of at most 200 bytes, in a folder that exists.

        Raises:
            OSError: The file cannot be written. An earlier file then stays as it was.
            ValueError: The `Penalty` contains a `Function` that cannot be stored, such as one that
                lives only on facets.
        """
        mesh, functions = self.u.function_space().mesh(), {"u": self.u}
        facts = {
            f.name: getattr(self, f.name) for f in fields(self) if f.name not in _NOT_IN_HEADER
        }
        facts["method"] = method = dict(vars(self.method))
        # Store the penalty as it was in the solve, since its coefficients may have changed.
        if isinstance(penalty := (self._snapshot or self).method.penalty, Penalty):
            method["penalty"], weights = stored_penalty(penalty, mesh)
            functions |= weights
        if error := self.error:
            facts["error"] = {name: getattr(error, name) for name in (*LIMITS, "failure")}
            functions["error"] = error.by_cell
        checkpoint.write(Path(path), mesh, functions, facts)

    @classmethod
    def load(cls, path: str | Path, comm: MPI.Comm = fd.COMM_WORLD) -> "Result":
        """Read a result that `save` has written, in this release or an earlier one.

        The number of ranks may differ from that of the solve. No code that is stored in the file
        is run.

        Args:
            path: The name of the file.
            comm: The MPI communicator over which the mesh is distributed.

        Returns:
            A result with its own mesh, `result.u.function_space().mesh()`, and without a
            `problem`. For its stress, state the problem anew on that mesh. For its reactions or
            its lowest mode, solve again with `initial=result.u`.

        Raises:
            FileNotFoundError: There is no such file.
            IsADirectoryError: `path` is a folder.
            ValueError: The file is damaged, was changed after saving, was not written by `save`,
                or needs a newer release.
        """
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
    """Return the stress of a result, and as far as they exist its other stresses and its motion."""
    (energy, samples), degree = samples_of(problem, result), degree_of(result.method)
    found = [stress_field(samples, degree)]
    if (moved := _displacement(energy, result.u)) is not None:
        found.append(moved)
    if not why_undefined(energy.problem, "von_mises"):
        cauchy = cauchy_stress(energy.problem, samples, degree)
        found += [cauchy, von_mises_stress(cauchy)]
    return found


def samples_of(problem: Problem, result: Result) -> tuple[Energy, SampledPart]:
    """Return the energy of the solve, and the gradients at which it evaluates the density."""
    energy, x = solved_state(problem, result)
    return energy, _samples_of_loaded(energy.problem, result) if x is None else energy.samples(x)


def projected_stress(samples: SampledPart, degree: int) -> fd.Function:
    """Return the stress of a minimiser of this `degree`, in the modal basis of one degree less.

    It is the stress that the discrete equations balance: the mean of ∂W/∂F over the samples, with
    the quadrature and the smoothing of the solve. In a nearly incompressible solid, each sample
    alone has false pressures, and so have the points between those of the quadrature.
    """
    mean = samples.mean_stress()
    return reexpanded(mean, modal_space(mean.function_space().mesh(), degree - 1, mean.ufl_shape))


def stress_field(samples: SampledPart, degree: int) -> fd.Function:
    """Return the `projected_stress` in Firedrake's usual DG space."""
    modal = projected_stress(samples, degree)
    nodal = function_space(modal.function_space().mesh(), "DG", degree - 1, modal.ufl_shape)
    return interpolate_into(fd.Function(nodal, name="stress"), modal)


def _displacement(energy: Energy, u: fd.Function) -> fd.Function | None:
    """Return u for a displacement, u - x for a deformation, and None if u moves no body."""
    problem = energy.problem
    if problem.shape != (problem.mesh.geometric_dimension,):
        return None
    moved = u - fd.SpatialCoordinate(problem.mesh) if energy.problem.rest.any() else u
    return fd.Function(u.function_space(), name="displacement").interpolate(moved)


def _samples_of_loaded(problem: Statement, result: Result) -> SampledPart:
    """Return the samples of the gradient of a result that was loaded from a file.

    The samples depend on the boundary data, which a checkpoint lacks. If `problem` does not give
    the stored energy again, its data differ from those of the solve, and ∇u is taken instead.
    """
    energy = Energy.of(discretisation_of(problem, result.method))
    x = energy.discretisation.interpolant(result.u)
    if not isinstance(result.method.alpha, str):
        energy = energy.at(alpha=result.method.alpha)
    is_same = math.isclose(energy.value(x), result.energy)
    return energy.samples(x, only_gradient=not is_same)


def as_solved(problem: Problem, result: Result) -> Problem:
    """Return `problem` on the mesh to which `accuracy` has refined it, or else as it is."""
    solved = result.problem
    return solved if solved and is_refinement(solved, of=problem) else problem


def solved_state(problem: Problem, result: Result) -> tuple[Energy, PETSc.Vec | None]:
    """Return the energy as it was in the solve, and the unknowns at which its forces balance.

    A loaded result has neither. For it, return an energy with the present coefficients of
    `problem`, and None.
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
    """This error says that no minimiser was found. Its message has the cause and what to try.

    `result.status` is one of these words:

        unbounded        The energy falls without bound. The loads are more than the density can
                         bear, or the penalty is too weak.
        stalled          No step lowers the energy, though the test for convergence fails, or the
                         Hessian is indefinite.
        max_iterations   The limit on the steps was reached.
        infinite_energy  Even the smallest load step leaves the domain of the density, or the
                         minimiser lies on the edge of the domain of a potential.
        not_finite       A derivative of the energy is not finite.
        linear_solver    The Krylov solver did not converge, the factorisation ran out of memory,
                         or PETSc failed otherwise.
        collapsed        The cells have come apart: the minimum has a `discontinuity` of 0.5 or
                         more, or meets the data only by its jumps.

    Attributes:
        result: A `Result` with the last iterate.
        is_local_minimum: Whether that iterate is a local minimum, of an energy that is unbounded
            further away.
        path: The results that were reached. Only an error from `follow` has this attribute.
    """

    def __init__(self, message: str, result: Result, is_local_minimum: bool = False) -> None:
        super().__init__(message)
        self.result = result
        self.is_local_minimum = is_local_minimum


class AccuracyError(MinimisationError):
    """This error says that a minimiser was found, but that it is not accurate enough.

    Either no automatic degree gave an accurate result on the given mesh, or the refinement did not
    reach the `accuracy` that was asked for. docs/accuracy.md says what accurate means.

    Attributes:
        result: The best minimiser that was found, with the status "converged" and its `error`.
            After a solve with `accuracy`, its `history` also has the solves that followed it.
        path: The path of the highest degree. Only an error from `follow` has this attribute.
    """
