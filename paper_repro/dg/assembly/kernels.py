"""This module assembles the terms of a `Functional`, and adds up its gradient and Hessian.

The terms are the samples (`sampled.py`), a global penalty (`sums.py`), the potentials, and the
local forms of a scheme, which may contain a lifting. All of them read u and the parameters from the
functional's coefficients, which `Kernels.bind` sets. Everything here is collective.
"""

from dataclasses import dataclass, field
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form, replace

from ..fem.kinds import Integrals, Reals
from ..fem.mass import Mass
from ..fem.powers import finite_at_zero
from ..method.functional import GRADIENT_SHARE, Functional
from ..method.sampling import Sampling
from ..method.schemes import Lifting
from ..problem.coefficients import Values
from .assemblers import (
    Assembler,
    Vector,
    can_be_in_blocks,
    matrix,
    scalar,
    set_function,
    vector_of,
    without_zeros,
)
from .constraints import Constraints
from .norms import discontinuity_integrals
from .parameters import Parameters
from .sampled import SampledPart
from .sampled_hessian import Tangents
from .sums import PenaltyPart


@dataclass(frozen=True)
class Hessian:
    """A Hessian of the form `sparse` + U `core` Uᵀ.

    Attributes:
        sparse: The sparse part. The next Hessian of the same discretisation overwrites it.
        columns: The columns of U. For a global penalty they are the normalised gradients of N
            and J, as far as the penalty is curved in them. Otherwise there are none.
        core: A small symmetric matrix, with a row for each column of U.
    """

    sparse: PETSc.Mat
    columns: list[PETSc.Vec] = field(default_factory=list)
    core: Reals = field(default_factory=lambda: np.zeros((0, 0)))

    def mult(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Write the product of the Hessian with `x` into `y`."""
        self.sparse.mult(x, y)
        if self.columns:
            y.maxpy(self.core @ self.project(x), self.columns)

    def project(self, x: PETSc.Vec) -> list[float]:
        """Return Uᵀx. This avoids `mDot`, whose rounding depends on the vectors' addresses."""
        return [x.dot(column) for column in self.columns]


class Potential:
    """The assemblers of the potentials ∫ V(u), over the body and over marked facets.

    `value` and `gradient` evaluate at the current `functional.u`.
    """

    def __init__(self, functional: Functional) -> None:
        form = functional.potential
        self.gradient_form = fd.derivative(form, functional.u)
        self.hessian_form = fd.derivative(self.gradient_form, functional.u)
        self.value = scalar(form)
        self.gradient = Vector(self.gradient_form, functional.space)


class LiftedPart:
    """The chain rule through the lifting r = R_h(u), for an energy that is linear in r.

    R_h is affine in u. Its linear part is a fixed sparse matrix R, and its offset comes from the
    boundary data.
    """

    def __init__(self, energy: Form, u: fd.Function, lifting: Lifting) -> None:
        self._u, self._r, self._lifting = u, lifting.function, lifting
        space = self._r.function_space()
        mass = Mass(space.mesh(), space.ufl_element().degree())
        self._inverse_mass = mass.inverse(space.block_size)
        self._moments = Vector(lifting.moments, space)
        self._matrix = self._inverse_mass.matMult(
            without_zeros(matrix(fd.derivative(lifting.moments, u))())
        )
        self._slope_form = fd.derivative(energy, self._r)
        self._slope = Vector(self._slope_form, space)
        self._left, self._right = None, PETSc.Mat()

    def update(self) -> None:
        """Set r from the current u."""
        with self._r.dat.vec_wo as r:
            self._inverse_mass.mult(self._moments(), r)

    def add_gradient(self, gradient: PETSc.Vec) -> None:
        """Add Rᵀ ∂E/∂r to `gradient`."""
        self._matrix.multTransposeAdd(self._slope(), gradient, gradient)

    def gradient_form(self) -> Form:
        """Return what `add_gradient` adds at the current point, as a linear form."""
        slope = set_function(
            fd.Function(self._r.function_space()), self._inverse_mass * self._slope()
        )
        (test,) = self._lifting.moments.arguments()
        return fd.derivative(replace(self._lifting.moments, {test: slope}), self._u)

    def hessians(self) -> list[PETSc.Mat]:
        """Return the terms Rᵀ H_ru and H_ur R, where H_ru is the mixed second derivative."""
        self._left = left = self._transpose.matMult(self._mixed(), self._left)
        return [left, left.transpose(self._right)]

    @cached_property
    def _transpose(self) -> PETSc.Mat:
        return self._matrix.transpose(PETSc.Mat())

    @cached_property
    def _mixed(self) -> Assembler[PETSc.Mat]:
        return matrix(fd.derivative(self._slope_form, self._u))


# An interrupted `bind` leaves these parameters, which differ from all others.
_UNKNOWN = Parameters(alpha=np.nan, smoothing=np.nan)


class Kernels:
    """The compiled assemblers of a functional, which evaluate at the arguments of `bind`.

    They have state, so evaluate through `Energy`, which binds its own arguments before each call.

    Attributes:
        sampled: The sampled energy, or None if the method has none.
        penalty: The global penalty, or None.
        potential: The potentials, or None.
        load: The assembler of the load vector.
        in_cell_blocks: True if matrices are stored in blocks of one cell, as BAIJ.
        evaluations: The number of points at which the terms have been computed.
    """

    def __init__(self, functional: Functional, constraints: Constraints) -> None:
        self._functional, self._constraints = functional, constraints
        lifting, sampling, penalty = functional.lifting, functional.sampling, functional.penalty
        self.potential = Potential(functional) if functional.problem.potentials else None
        self.penalty = PenaltyPart(functional, penalty) if penalty else None
        self._lifted = LiftedPart(functional.local, functional.u, lifting) if lifting else None
        # PETSc has no products of block matrices, which a lifting needs. And the `lifted` scheme
        # couples cells beyond the neighbours for which the blocks of a form have room.
        is_plain = not (lifting or (sampling and sampling.is_lifted))
        self.in_cell_blocks = is_plain and can_be_in_blocks(functional.space)
        self.sampled = SampledPart(functional, sampling, self.in_cell_blocks) if sampling else None
        self.load = Vector(functional.work(fd.TestFunction(functional.space)), functional.space)
        # These are the factors of the local terms, of N and of J in the gradient. With them, one
        # kernel gives each of the three derivatives, and also their weighted sum.
        self._weights = fd.Constant((1.0, 0.0, 0.0))
        self._values: Values | None = None
        self._parameters, self._x = Parameters(), vector_of(functional.u)
        self._is_current = False
        self.evaluations = 0

    def bind(self, values: Values, parameters: Parameters, x: PETSc.Vec) -> None:
        """Set the coefficients' `values`, the `parameters` and the point `x` for later calls.

        Only what differs from the last call is written and computed again.
        """
        self._functional.problem.coefficients.hold(values)
        self._is_current &= values is self._values
        self._values = values
        if parameters is not self._parameters:
            self._write(parameters)
        if self._is_current and x.equal(self._x):
            return
        has_new_data = not self._is_current
        self._is_current = False  # in case Ctrl-C comes before all parts are updated
        set_function(self._functional.u, x.copy(self._x))
        if self._lifted:
            self._lifted.update()
        if self.sampled:
            self.sampled.update(has_new_data)
        if self.penalty:
            self.penalty.update(parameters.smoothing)
        self.evaluations += 1
        self._is_current = True

    def _write(self, new: Parameters) -> None:
        """Copy new parameters into the functional, and note whether that outdates the terms."""
        functional, old = self._functional, self._parameters
        self._is_current &= (
            (new.smoothing, new.load_factor) == (old.smoothing, old.load_factor)
            and (new.alpha == old.alpha or not self.sampled)
            and (new.origin is old.origin and new.cells is old.cells)
        )
        self._parameters = _UNKNOWN
        functional.alpha.assign(new.alpha)
        functional.smoothing.assign(new.smoothing)
        functional.log_floor.assign(new.log_floor)
        functional.load_factor.assign(new.load_factor)
        if new.origin is not old.origin or old is _UNKNOWN:
            functional.origin.zero()
            if new.origin is not None:
                set_function(functional.origin, new.origin)
        if (new.cells is not old.cells or old is _UNKNOWN) and self.sampled:
            self.sampled.confine(new.cells)
            functional.counted.dat.data[:] = 1.0 if new.cells is None else new.cells
        self._parameters = new

    # Values.

    @cached_property
    def local(self) -> Assembler[float]:
        return scalar(self._functional.local)

    @cached_property
    def stored_modulus(self) -> Assembler[float]:
        return scalar(self._functional.stored_modulus())

    def samples(self, only_gradient: bool = False) -> SampledPart:
        """Return the energy's samples, or the one sample ∇u if it has none or `only_gradient`."""
        if self.sampled and not only_gradient:
            return self.sampled
        self._plain_samples.update()
        return self._plain_samples

    @cached_property
    def _plain_samples(self) -> SampledPart:
        functional = self._functional
        return SampledPart(functional, Sampling(functional.u, functional.problem.skeleton))

    @cached_property
    def discontinuity(self) -> list[Assembler[float]]:
        return [scalar(form) for form in discontinuity_integrals(self._functional.u)]

    # First derivatives.

    def gradient(self, load: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the gradient of the energy with this `load` vector into `out`."""
        self._weigh_all()
        out.waxpy(-self._parameters.load_factor, load, self._gradient())
        if self.sampled is not None:
            out += self.sampled.gradient()
        if self._lifted is not None:
            self._lifted.add_gradient(out)
        if self.potential:
            out += self.potential.gradient()
        if self.sampled and self._functional.problem.has_u_in_density:
            out += self.sampled.slope_in_u()

    def gradient_form(self, with_potentials: bool) -> Integrals:
        """Return a linear form with the terms of the last `gradient` on facets, but no loads."""
        form = self._gradient_form + (self.sampled.facet_form() if self.sampled else 0)
        if self.potential and with_potentials:
            form += self.potential.gradient_form
        return form + self._lifted.gradient_form() if self._lifted else form

    def _weigh_all(self) -> None:
        """Set the weights to (1, α ∂Pen/∂N, α ∂Pen/∂J), which give the whole gradient."""
        if self.penalty:
            with np.errstate(invalid="ignore"):  # the solver reports what is not finite
                self._weights.assign((1.0, *(self._parameters.alpha * self.penalty.slopes)))

    @cached_property
    def _gradient_form(self) -> Integrals:
        """Return the weighted derivatives of the local terms, of N and of J, as one form."""
        functional, weights = self._functional, self._weights
        total = weights[0] * functional.local if isinstance(functional.local, fd.Form) else 0
        if functional.penalty:
            total = functional.penalty.weighted(total, weights[1], weights[2])
        if not isinstance(total, fd.Form):
            return 0
        form = fd.derivative(total, functional.u)
        return form if functional.residual is None else form + weights[0] * functional.residual

    @cached_property
    def _gradient(self) -> Vector:
        return Vector(self._gradient_form, self._functional.space)

    # Second derivatives.

    def hessian(self) -> Hessian:
        """Assemble the Hessian. The curvature of Pen(N, J) gives its term of low rank."""
        columns, core = [], np.zeros((0, 0))
        if self.penalty and (curvature := self.penalty.curvature).any():
            for weights in ((0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
                self._weights.assign(weights)
                columns.append(self._gradient().copy())
            # Unit columns keep the 2 x 2 algebra well scaled; a vanishing one is dropped.
            norms = np.array([column.normalize() for column in columns])
            keep = (norms > 0) & curvature.any(axis=0)
            core = (self._parameters.alpha * norms[:, None] * curvature * norms)[np.ix_(keep, keep)]
            columns = [column for column, stays in zip(columns, keep, strict=True) if stays]
        self._weigh_all()
        if self.sampled:
            self.sampled.write_hessian(self._of_samples)
        return Hessian(self._with_forms(), columns, core)

    def hessian_with(self, tangent: Tangents) -> Hessian:
        """Assemble the Hessian with `tangent` in place of D²W in each cell."""
        assert self.sampled is not None
        self.sampled.write_hessian_with(tangent, self._of_samples)
        return Hessian(self._with_forms())

    def forget_hessian(self) -> None:
        """Drop the cached matrices, so that the next Hessian gets a new one."""
        for name in ("_of_samples", "_of_forms"):
            vars(self).pop(name, None)

    @cached_property
    def metric(self) -> PETSc.Mat:
        """Return the matrix of the broken H¹ inner product, by which a Hessian is shifted."""
        functional, form = self._functional, self._functional.metric_of_translations()
        if not self.sampled or self.penalty:
            return matrix(functional.metric() + form, self.in_cell_blocks)()
        metric = self.sampled.metric()
        metric.scale(1.0 if functional.conforming else GRADIENT_SHARE)
        if isinstance(form, Form):
            subset = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
            metric.axpy(1.0, matrix(form, self.in_cell_blocks)(), subset)
        return self._constraints.imposed_on(metric)

    def _with_forms(self) -> PETSc.Mat:
        """Add all sparse terms of the Hessian into the matrix of the first, and return it."""
        terms = [self._of_samples] if self.sampled else []
        terms += [self._of_forms()] if self._of_forms else []
        terms += self._lifted.hessians() if self._lifted else []
        for term in terms[1:]:
            terms[0].axpy(1.0, term, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._constraints.imposed_on(terms[0])

    @cached_property
    def _of_samples(self) -> PETSc.Mat:
        """Return the matrix for the samples' Hessian, with room for the other terms."""
        assert self.sampled is not None
        sparse = self.sampled.new_matrix()
        if self._functional.conforming and self._of_forms:  # which may act on inner facets
            sparse.axpy(1.0, self._of_forms(), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return sparse

    @cached_property
    def _of_forms(self) -> Assembler[PETSc.Mat] | None:
        """Return the assembler of the Hessian's terms that are UFL forms, if there are any."""
        form = self.potential.hessian_form if self.potential else 0
        if isinstance(self._gradient_form, fd.Form):
            form += fd.derivative(self._gradient_form, self._functional.u)
        if not isinstance(form, fd.Form) or (form := finite_at_zero(form)).empty():
            return None
        return matrix(form, self.in_cell_blocks)
