"""This module turns the scheme's own flux into a stress σ that balances the loads.

The lower bound needs -div σ = f in each cell, and σ n = g on the facets with a traction g, where
f and g include the forces of the potentials. Here σ is a field of Raviart and Thomas. It is fixed
by its moments against polynomials, on each facet e and in each cell K:

    ∫_e σ n · w = ∫_e t · w,        ∫_K σ : G = ∫_K (S + ∇φ) : G.

The force t is the scheme's own, and S is the mean stress of its samples. The polynomial φ bears the
higher moments of the loads, which the scheme does not see. So the balance holds up to the part of
the loads that is no polynomial, which `remainders` bounds. All calls are collective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import finat.ufl
import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from petsctools import inserted_options
from ufl import dot, grad, inner
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector, matrix, set_function, vector_of
from ...assembly.energy import Energy
from ...common.petsc import set_options, sum_of_moduli
from ...fem.kinds import Reals, Space
from ...fem.spaces import cell_nodes, modal_space
from ...linear.direct import can_factorise, has_mumps
from ...method.facets import cell_height, jump
from ...problem.statement import Statement
from ..cells import field

# The flux has this many degrees more than u. At the degree of u, the remainder of the loads widens
# the bounds a hundredfold.
_EXTRA_DEGREES = 2
# This limits the steps of iterative refinement in `_balance`, which usually ends earlier.
_MOST_CORRECTIONS = 10
# This share of the diagonal is added to a matrix that is singular if nothing holds the body.
_DIAGONAL_SHIFT = 1e-12
# No cell's weight is below the mean weight over this number, so that the matrix stays regular.
_MOST_CONTRAST = 1e8


@dataclass(frozen=True)
class Flux:
    """This is a stress that balances the loads in each cell.

    Attributes:
        sigma: The stress. Its normal component jumps only by the loads on a facet.
        point: The u at which the forces of the potentials are taken.
        imbalance: The sum over the cells of the moduli of the net forces that are left.
    """

    sigma: Expr
    point: Expr
    imbalance: float


def balanced_flux(energy: Energy, x: PETSc.Vec, degree: int) -> Flux:
    """Return the flux of the default scheme's minimiser `x`, with a rule of `degree` for loads."""
    problem, mesh = energy.problem, energy.problem.mesh
    order = energy.discretisation.degree + _EXTRA_DEGREES
    shift = fd.Function(modal_space(mesh, 0, problem.shape))
    point, weight = energy.discretisation.function(x) + shift, field(mesh, _weights(energy, x))
    own = _on_facets(expand_derivatives(energy.gradient_form(x, with_potentials=False)), 2 * order)
    mean, forces = energy.samples(x).mean_stress(), problem.forces(point)

    def through_facets(w: Expr) -> ufl.Form:
        """Return Σ_K ∫_∂K t · w, where t is the force on the cell K."""
        form = -_two_point(problem, weight, shift, w, order)
        form -= ufl.replace(own, {own.arguments()[0]: w})
        for marker, load in forces.items():
            if marker is not None:
                form += problem.over(marker, inner(load, problem.skeleton.free(marker, w)), degree)
        return form

    def on_cells(w: Expr) -> ufl.Form:
        """Return the work on w of all forces on the cells: Σ_K ∫_∂K t · w + ∫_K f · w."""
        body = problem.over(None, inner(forces[None], w), degree) if None in forces else 0
        return through_facets(w) + body

    # The solver leaves a net force in each cell, which a two-point flux carries to the supports.
    imbalance = _balance(on_cells(fd.TestFunction(shift.function_space())), shift)
    # The loads have higher moments than the scheme sees, which a gradient in each cell bears.
    potential = fd.Function(modal_space(mesh, order - 1, problem.shape))
    w, inside = fd.TestFunction(potential.function_space()), mean + grad(potential)
    # The gradient leaves a constant in each cell free, which this term fixes.
    pinned = inner(potential, w) / ufl.CellDiameter(mesh) ** 2 * fd.dx(degree=0)
    _balance(on_cells(w) - inner(inside, grad(w)) * fd.dx(degree=2 * order) - pinned, potential)
    return Flux(_with_moments(problem, order, inside, through_facets), point, imbalance)


def _with_moments(
    problem: Statement, order: int, inside: Expr, through_facets: Callable[[Expr], ufl.Form]
) -> Expr:
    """Return the stress with the moments of `inside` in the cells, and the given ones on facets."""
    space, normal = _raviart_thomas(problem, order), fd.FacetNormal(problem.mesh)
    sigma = fd.Function(space).interpolate(_reshaped(inside, space.value_shape))
    ones = fd.Function(space)
    ones.dat.data[:] = 1.0
    each, test = (
        dot(_reshaped(tau, inside.ufl_shape), normal) for tau in (ones, fd.TestFunction(space))
    )
    # The normal traces of the basis are orthogonal, so their mass matrix is diagonal.
    masses = Vector(_around_cells(inner(each, test), problem.mesh, 2 * order), space).values()
    moments, nodes = Vector(through_facets(test), space).values(), _facet_nodes(space, order)
    sigma.dat.data[nodes] = moments[nodes] / masses[nodes]
    return _reshaped(sigma, inside.ufl_shape)


def _on_facets(form: ufl.Form, degree: int) -> ufl.Form:
    """Return the facet integrals of `form`, with quadrature of at least this degree."""
    terms = [term for term in form.integrals() if term.integral_type() != "cell"]
    degrees = (max(term.metadata()["quadrature_degree"], degree) for term in terms)
    return ufl.Form(
        [
            term.reconstruct(metadata={"quadrature_degree": enough})
            for term, enough in zip(terms, degrees, strict=True)
        ]
    )


def _around_cells(integrand: Expr, mesh: fd.MeshGeometry, degree: int) -> ufl.Form:
    sides = integrand("+") + integrand("-")
    return integrand * fd.ds(mesh, degree=degree) + sides * fd.dS(mesh, degree=degree)


def _weights(energy: Energy, x: PETSc.Vec) -> Reals:
    """Return the stiffness of each cell, so that a correction does not go through the soft ones."""
    # Without smoothing, D²W is infinite at a singularity of the density.
    smoothed = energy.at(smoothing=energy.samples(x).mean_gradient())
    stiffness = np.nan_to_num(np.einsum("cii->c", smoothed.samples(x).tangent()), posinf=0.0)
    comm = energy.problem.mesh.comm
    mean = comm.allreduce(stiffness.sum()) / comm.allreduce(len(stiffness)) or 1.0
    return np.array(stiffness.clip(mean / _MOST_CONTRAST))


def _two_point(
    problem: Statement, weight: fd.Function, shift: fd.Function, w: Expr, degree: int
) -> ufl.Form:
    """Return Σ_e ∫_e k ⟦shift⟧ · ⟦w⟧ over interior facets and supports, which is a two-point flux.

    The conductance k is a cell's `weight` over its height, and between two cells the lesser one.
    """
    skeleton, across = problem.skeleton, weight / cell_height(problem.mesh)
    weaker = ufl.min_value(across("+"), across("-"))
    form = skeleton.interior(weaker * inner(jump(shift), jump(w)), degree)
    for marker in problem.held:
        form += skeleton.held(marker, across * inner(skeleton.fixed(marker, shift), w), degree)
    return form


def _balance(net: ufl.Form, shift: fd.Function) -> float:
    """Solve `net` = 0 for `shift` by iterative refinement, and return the residual's 1-norm."""
    forces = Vector(net, shift.function_space())
    stiffness = matrix(-fd.derivative(net, shift))()
    diagonal = stiffness.getDiagonal()
    diagonal.scale(_DIAGONAL_SHIFT)
    diagonal.array[diagonal.array == 0] = 1.0
    stiffness.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    settings: dict[str, object] = {"ksp_type": "cg", "pc_type": "gamg"}
    if can_factorise(shift.comm):
        package = "mumps" if has_mumps() else "petsc"
        settings = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": package}
    ksp = PETSc.KSP().create(shift.comm)
    ksp.setOperators(stiffness)
    set_options(ksp, settings)
    best, step, least = vector_of(shift), vector_of(shift), sum_of_moduli(residual := forces())
    for _ in range(_MOST_CORRECTIONS):
        with inserted_options(ksp):
            ksp.solve(residual, step)
        set_function(shift, best + step)
        if not (left := sum_of_moduli(residual := forces())) < least / 2:
            break
        best, least = best + step, left
    set_function(shift, best)
    ksp.destroy()
    return float(least)


def _raviart_thomas(problem: Statement, degree: int) -> Space:
    """Return the broken space of Raviart and Thomas, whose unknowns are moments.

    It has a row for each component of u. On an interval it has the polynomials of `degree`.
    """
    family = "RT" if problem.mesh.geometric_dimension > 1 else "CG"
    element = finat.ufl.FiniteElement(family, problem.mesh.ufl_cell(), degree, variant="integral")
    element = finat.ufl.BrokenElement(element)
    if problem.shape:
        element = finat.ufl.VectorElement(element, dim=problem.shape[0])
    return fd.FunctionSpace(problem.mesh, element)


def _facet_nodes(space: Space, degree: int) -> np.ndarray:
    """Return the nodes that are moments on facets, which come first in each cell."""
    dimension = space.mesh().geometric_dimension
    on_each = math.comb(degree - 1 + dimension - 1, dimension - 1)
    return cell_nodes(space)[:, : (dimension + 1) * on_each].ravel()


def _reshaped(value: Expr, shape: tuple[int, ...]) -> Expr:
    """Add or drop the last index, which on an interval a gradient has and a flux has not."""
    if len(shape) < len(value.ufl_shape):
        return value[..., 0]
    if len(shape) > len(value.ufl_shape):
        return ufl.outer(value, ufl.as_vector([1])) if value.ufl_shape else ufl.as_vector([value])
    return value
