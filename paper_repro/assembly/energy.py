"""The discrete energy and its exact derivatives, as PETSc objects."""

import math
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..fem.evaluation import interpolate
from ..fem.kinds import Integrals
from ..fem.spaces import owned_cells
from ..method.functional import Functional
from ..method.stability import volume
from ..method.stiffness import Springs
from ..problem.expressions import number_in
from .assemblers import (
    Assembler,
    MatrixSum,
    Vector,
    can_be_in_blocks,
    matrix,
    scalar,
    set_function,
    vector_of,
)
from .constraints import Constraints
from .lifted import LiftedPart
from .metric import metric_form
from .norms import discontinuity_integrals, root_of_ratio
from .parts import Part, loose_parts
from .potential import Potential
from .sampled import SampledPart, Tangents

# Contractions with a stored tangent compile faster as loops, and run as fast.
_ROLLED = {"unroll_indexsum": 0}
_WITH_SPRINGS = ("_gradient_form", "_gradient", "_hessian_form", "_hessian", "_spring_energy")


@dataclass
class Hessian:
    """`sparse` + U `core` Uᵀ, where U has the `columns`: two for the paper's penalties, or none."""

    sparse: PETSc.Mat
    columns: list[PETSc.Vec]
    core: NDArray[np.float64]

    def mult(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.sparse.mult(x, y)
        if self.columns:
            y.maxpy(self.core @ self.project(x), self.columns)

    def project(self, x: PETSc.Vec) -> list[float]:
        """Uᵀx. Not by `mDot`, whose rounding depends on where the vectors lie in memory."""
        return [x.dot(column) for column in self.columns]


class Energy:
    """Evaluates a `Functional` at the point last given to `move_to`."""

    def __init__(self, functional: Functional) -> None:
        self.functional = functional
        self.space = functional.space
        self.has_energy = functional.residual is None
        self.constraints = Constraints(functional)
        self.fixed = self.constraints.fixed
        self.potential = Potential(functional) if functional.problem._potentials else None
        self._local = scalar(functional.local)
        self._sums = [scalar(form) for form in functional.sums]
        lifting, sampling = functional.lifting, functional.sampling
        self._lifted = LiftedPart(functional.local, functional.u, lifting) if lifting else None
        self.sampled = SampledPart(functional, sampling) if sampling else None
        self.has_products = bool(lifting or (self.sampled and self.sampled.needs_products))
        self._add_up = MatrixSum()
        # PETSc has no products of block matrices.
        self.in_cell_blocks = not self.has_products and can_be_in_blocks(self.space)
        self._assemble_load = Vector(functional.work(fd.TestFunction(self.space)), self.space)
        # Factors of the local part, N and J: one kernel gives each derivative and their sum.
        self._weights = fd.Constant((1.0, 0.0, 0.0))
        self._x = self.new_vector()
        self.evaluations = 0
        self.load, self._work_on_supports = self.new_vector(), 0.0
        self._is_current = False
        self.set()

    def reset(self) -> None:
        """Return to the problem as stated, whose coefficients the user may have changed."""
        self.set(alpha=1.0, smoothing=0.0, load_factor=1.0)
        self._is_current = False
        self.functional.origin.zero()
        self.use_springs(Springs(np.zeros(owned_cells(self.space.mesh()))))
        self.load = self._assemble_load().copy()
        self._work_on_supports = scalar(self.functional.work_on_supports())()
        if self.potential:  # what it holds depends on its coefficients
            vars(self).pop("loose_parts", None)

    @cached_property
    def loose_parts(self) -> list[Part]:
        return loose_parts(self.functional)

    def set(self, **constants: float) -> None:
        """Change `alpha`, `smoothing` or `load_factor`. Call `move_to` afterwards."""
        for name, value in constants.items():
            constant = getattr(self.functional, name)
            self._is_current &= number_in(constant) == value
            constant.assign(value)
        self.alpha = number_in(self.functional.alpha)
        self.smoothing = number_in(self.functional.smoothing)
        self.load_factor = number_in(self.functional.load_factor)

    def use_springs(self, springs: Springs) -> None:
        """Set the second part of the `local` penalty."""
        functional = self.functional
        functional.stiffness.dat.data[:] = springs.stiffness
        if functional.hard_part is None and springs.hard_part is not None:
            functional.add_hard_part()
            self._local = scalar(functional.local)
            for stale in _WITH_SPRINGS:
                vars(self).pop(stale, None)
        if functional.hard_part is not None:
            values = functional.hard_part.dat.data
            values[:] = (
                0.0 if springs.hard_part is None else springs.hard_part.reshape(values.shape)
            )
        self.springs = springs

    def confine(self, cells: NDArray[np.bool_] | None) -> None:
        """Count the density only in `cells`, or again in all. Call `move_to` afterwards."""
        assert self.sampled is not None
        self.sampled.confine(cells)
        self.functional.counted.dat.data[:] = 1.0 if cells is None else cells
        self._is_current = False

    def new_vector(self) -> PETSc.Vec:
        vector = vector_of(self.functional.u)
        vector.zeroEntries()
        return vector

    def translation(self, direction: NDArray[np.float64]) -> PETSc.Vec:
        constant = fd.Constant(direction.reshape(self.space.value_shape))
        return vector_of(interpolate(fd.Function(self.space), constant))

    def random_vector(self) -> PETSc.Vec:
        """The same at every call, and zero where boundary conditions fix the unknown."""
        vector = self.new_vector()
        vector.array[:] = np.random.default_rng(vector.comm.rank).standard_normal(vector.local_size)
        vector.array[self.fixed] = 0.0
        return vector

    def move_to(self, x: PETSc.Vec) -> None:
        set_function(self.functional.u, x)
        if self._is_current and x.equal(self._x):
            return
        self._is_current = self.sampled is not None  # samples are dear, and asked for again
        x.copy(self._x)
        for part in (self._lifted, self.sampled):
            if part is not None:
                part.update()
        self.evaluations += 1
        penalty = self.functional.penalty
        if penalty is None:
            self._penalty = 0.0
            return
        cells, interior, boundary = (total() for total in self._sums)
        offsets = self._facet_volumes * self.smoothing**penalty.p if self.smoothing else np.zeros(2)
        self._cells, self._jumps = cells, interior + boundary
        self._penalty, self._slopes, self._curvature = penalty.derivatives(
            cells + max(interior - offsets[0], 0.0), self._jumps, offsets.sum()
        )

    def value(self) -> float:
        """E_h, and +∞ wherever it is undefined."""
        return self._with(self.potential.value() if self.potential else 0.0, self.work())

    def stored(self) -> float:
        """E_h without loads and potentials."""
        return self._with(0.0, 0.0)

    def _with(self, potential: float, work: float) -> float:
        value = self._local() - work + self.alpha * self._penalty + potential
        if self.sampled is not None:
            value += self.sampled.value()
        return value if math.isfinite(value) else math.inf

    def value_at(self, x: PETSc.Vec) -> float:
        self.move_to(x)
        return self.value()

    def value_of(self, u: Expr) -> float:
        """At the interpolant of an expression."""
        return self.value_at(vector_of(interpolate(self.functional.u, u)))

    def gradient(self, out: PETSc.Vec, with_fixed: bool = False) -> PETSc.Vec:
        self._weigh_all()
        if self.sampled is not None:
            self.sampled.update_stresses()
        out.waxpy(-self.load_factor, self.load, self._gradient())
        if self._lifted is not None:
            self._lifted.add_gradient(out)
        if self.potential:
            out += self.potential.gradient()
        if len(self.fixed) and not with_fixed:
            out.array[self.fixed] = 0.0
        return out

    def whole_gradient_form(self) -> Integrals:
        """The gradient at the current point, but for the loads, as one linear form."""
        self.gradient(self.new_vector())
        parts = (self.sampled, self.potential)
        form = self._gradient_form + sum(part.gradient_form for part in parts if part)
        return form + self._lifted.gradient_form() if self._lifted else form

    def hessian(self) -> Hessian:
        columns, core = [], np.zeros((0, 0))
        if self._sums and self._curvature.any():
            for weights in ((0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
                self._weights.assign(weights)
                columns.append(self._gradient().copy())
            # Unit columns keep the 2 x 2 algebra well scaled; a vanishing one is dropped.
            norms = np.array([column.normalize() for column in columns])
            keep = (norms > 0) & self._curvature.any(axis=0)
            core = (self.alpha * norms[:, None] * self._curvature * norms)[np.ix_(keep, keep)]
            columns = [column for column, kept in zip(columns, keep, strict=True) if kept]
        self._weigh_all()
        products = self.sampled.update_hessian() if self.sampled else []
        products += self._lifted.hessians() if self._lifted else []
        sparse = self._add_up([self._hessian(), *products]) if products else self._hessian()
        return Hessian(self.constraints.imposed_on(sparse), columns, core)

    def hessian_with(self, tangent: Tangents) -> Hessian:
        """That of continuous linear elements, were D²W in each cell the `tangent`."""
        assert self.sampled is not None
        self.sampled.use_tangent(tangent)
        return Hessian(self.constraints.imposed_on(self._hessian()), [], np.zeros((0, 0)))

    def has_convex_hessian(self) -> bool:
        """True only if the last Hessian is a sum of terms that are each positive semidefinite."""
        is_plain = not (
            self.functional.has_stress_in_energy or self.functional.sums or self.potential
        )
        return is_plain and self.sampled is not None and self.sampled.has_convex_tangents()

    def scale(self) -> float:
        """The size of the energy's variations near the current point."""
        scale = (self.sampled.scale() if self.sampled else self._scale()) + abs(self.work())
        return scale + self.potential.scale(self._x) if self.potential else scale

    def work(self) -> float:
        return float(self.load_factor * (self.load.dot(self._x) + self._work_on_supports))

    def spring_energy(self) -> float:
        return self._spring_energy()

    @cached_property
    def _spring_energy(self) -> Assembler[float]:
        return scalar(self.functional.spring_energy)

    def stored_modulus(self) -> float:
        """∫ |W(∇u)|"""
        return self._stored_modulus()

    @cached_property
    def _stored_modulus(self) -> Assembler[float]:
        return scalar(self.functional.stored_modulus())

    def discontinuity(self, x: PETSc.Vec) -> float:
        set_function(self.functional.u, x)
        parts = [integral() for integral in self._discontinuity]
        return root_of_ratio(*parts) if parts else 0.0

    @cached_property
    def _discontinuity(self) -> list[Assembler[float]]:
        forms = () if self.functional.conforming else discontinuity_integrals(self.functional.u)
        return [scalar(form) for form in forms]

    def mean_jump(self) -> float:
        """The L^p mean of |⟦u⟧| / h_e, with one of the paper's penalties."""
        return self._mean(self._jumps, self._facet_volumes.sum())

    def mean_gradient(self) -> float:
        """The L^p mean of |∇u|, with one of the paper's penalties."""
        return self._mean(self._cells, self._volume)

    def _mean(self, integral: float, size: float) -> float:
        return float((integral / size) ** (1 / self.functional.problem.growth)) if size else 0.0

    @cached_property
    def _volume(self) -> float:
        return volume(self.space.mesh())

    @cached_property
    def metric(self) -> PETSc.Mat:
        form = metric_form(self._hessian_form, self.functional, self.sampled)
        form += self.potential.metric_form() if self.potential else 0
        return self.constraints.imposed_on(self._matrix(form)())

    def _weigh_all(self) -> None:
        if self._sums:
            self._weights.assign((1.0, *(self.alpha * self._slopes)))

    @cached_property
    def _gradient_form(self) -> Integrals:
        functional, weights = self.functional, self._weights
        if not isinstance(functional.local, fd.Form) and not functional.sums:
            return 0
        total = weights[0] * functional.local if isinstance(functional.local, fd.Form) else 0
        if functional.sums:
            cells, interior, boundary = functional.sums
            total += weights[1] * cells + (weights[1] + weights[2]) * interior
            if functional.dirichlet:
                total += weights[2] * boundary
        form = fd.derivative(total, functional.u)
        return form if self.has_energy else form + weights[0] * functional.residual

    @cached_property
    def _gradient(self) -> Vector:
        sampled = self._weights[0] * self.sampled.gradient_form if self.sampled else 0
        return Vector(self._gradient_form + sampled, self.space)

    @cached_property
    def _hessian_form(self) -> ufl.Form:
        form = self.sampled.hessian_form if self.sampled else 0
        if isinstance(self._gradient_form, fd.Form):
            form += fd.derivative(self._gradient_form, self.functional.u)
        return form

    @cached_property
    def _hessian(self) -> Assembler[PETSc.Mat]:
        return self._matrix(
            self._hessian_form + (self.potential.hessian_form if self.potential else 0)
        )

    def _matrix(self, form: ufl.Form) -> Assembler[PETSc.Mat]:
        options = {"form_compiler_parameters": _ROLLED} if self.sampled else {}
        return matrix(form, self.constraints.bcs, self.in_cell_blocks, **options)

    @cached_property
    def _scale(self) -> Assembler[float]:
        return scalar(self.functional.energy_scale())

    @cached_property
    def _facet_volumes(self) -> NDArray[np.float64]:
        """Σ h_e |e| over the interior and over the Dirichlet facets."""
        facets = self.functional.facets
        forms = (facets.interior(lambda *_: 1), facets.boundary(lambda *_: 1))
        return np.array([scalar(form)() for form in forms])
