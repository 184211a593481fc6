"""The scheme's own flux, as a stress of Raviart and Thomas that balances the loads in each cell."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import finat.ufl
import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl import dot, grad, inner
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector, matrix, set_function, vector_of
from ...assembly.energy import Energy
from ...common.petsc import Options, sum_of_moduli
from ...fem.evaluation import interpolate
from ...fem.kinds import Space
from ...fem.spaces import cell_nodes, modal_space
from ...linear.direct import can_factorise, has_mumps
from ...method.facets import cell_height, jump
from ...problem.statement import Statement
from ..cells import Reals, field

_RICHER = 2  # degrees: at the scheme's own, the loads' remainder widens the bounds a hundredfold
_CORRECTIONS = 10
_SHIFT = 1e-12  # of the diagonal, for a body that nothing holds
_CONTRAST = 1e8  # between the weights of the cells and their mean


@dataclass(frozen=True)
class Flux:
    sigma: Expr
    """Its normal component jumps only by the loads on a facet."""
    point: Expr
    """The u at which the potentials' forces are taken."""
    imbalance: float
    """The sum over the cells of the net forces that are left."""


def balanced_flux(energy: Energy, x: PETSc.Vec, degree: int) -> Flux:
    """Of the minimiser `x` of the default scheme. Loads are integrated to this `degree`."""
    problem, mesh = energy.problem, energy.problem.mesh
    order = energy.discretisation.degree + _RICHER
    shift = fd.Function(modal_space(mesh, 0, problem.shape))
    point, weight = energy.discretisation.function(x) + shift, field(mesh, _weights(energy, x))
    own = _on_facets(expand_derivatives(energy.gradient_form(x, with_potentials=False)), 2 * order)
    mean, forces = energy.samples(x).mean_stress(), problem.forces(point)

    def through_facets(w: Expr) -> ufl.Form:
        """Σ_K ∫ t · w over the boundary of K, for the force t on that cell."""
        form = -_two_point(problem, weight, shift, w, order)
        form -= ufl.replace(own, {own.arguments()[0]: w})
        for marker, load in forces.items():
            if marker is not None:
                form += problem.over(marker, inner(load, problem.skeleton.free(marker, w)), degree)
        return form

    def on_cells(w: Expr) -> ufl.Form:
        body = problem.over(None, inner(forces[None], w), degree) if None in forces else 0
        return through_facets(w) + body

    # The solver leaves a net force in each cell, which a two-point flux carries to the supports.
    imbalance = _balance(on_cells(fd.TestFunction(shift.function_space())), shift)
    # The loads have higher moments than the scheme sees, which a gradient in each cell bears.
    potential = fd.Function(modal_space(mesh, order - 1, problem.shape))
    w, inside = fd.TestFunction(potential.function_space()), mean + grad(potential)
    pinned = inner(potential, w) / ufl.CellDiameter(mesh) ** 2 * fd.dx(degree=0)
    _balance(on_cells(w) - inner(inside, grad(w)) * fd.dx(degree=2 * order) - pinned, potential)
    return Flux(_with_moments(problem, order, inside, through_facets), point, imbalance)


def _with_moments(
    problem: Statement, order: int, inside: Expr, through_facets: Callable[[Expr], ufl.Form]
) -> Expr:
    """The stress of Raviart and Thomas with these moments in the cells, and those on facets."""
    space, normal = _raviart_thomas(problem, order), fd.FacetNormal(problem.mesh)
    sigma = interpolate(fd.Function(space), _reshaped(inside, space.value_shape))
    ones = fd.Function(space)
    ones.dat.data[:] = 1.0
    each, test = (
        dot(_reshaped(tau, inside.ufl_shape), normal) for tau in (ones, fd.TestFunction(space))
    )
    # The normal traces of the basis are orthogonal.
    masses = Vector(_around_cells(inner(each, test), problem.mesh, 2 * order), space).values()
    moments, nodes = Vector(through_facets(test), space).values(), _facet_nodes(space, order)
    sigma.dat.data[nodes] = moments[nodes] / masses[nodes]
    return _reshaped(sigma, inside.ufl_shape)


def _on_facets(form: ufl.Form, degree: int) -> ufl.Form:
    """With quadrature of at least this degree."""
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
    """The stiffness of each cell, so that a correction does not go through the soft ones."""
    rounded = energy.at(smoothing=energy.samples(x).mean_gradient())  # D²W is infinite at a tip
    stiffness = np.nan_to_num(np.einsum("cii->c", rounded.samples(x).tangent()), posinf=0.0)
    comm = energy.problem.mesh.comm
    mean = comm.allreduce(stiffness.sum()) / comm.allreduce(len(stiffness)) or 1.0
    return np.array(stiffness.clip(mean / _CONTRAST))


def _two_point(
    problem: Statement, weight: fd.Function, shift: fd.Function, w: Expr, degree: int
) -> ufl.Form:
    skeleton, across = problem.skeleton, weight / cell_height(problem.mesh)
    weaker = ufl.min_value(across("+"), across("-"))
    form = skeleton.interior(weaker * inner(jump(shift), jump(w)), degree)
    for marker in problem.held:
        form += skeleton.held(marker, across * inner(skeleton.fixed(marker, shift), w), degree)
    return form


def _balance(net: ufl.Form, shift: fd.Function) -> float:
    """Change `shift` until the `net` forces no longer fall."""
    forces = Vector(net, shift.function_space())
    stiffness = matrix(-fd.derivative(net, shift))()
    diagonal = stiffness.getDiagonal()
    diagonal.scale(_SHIFT)
    diagonal.array[diagonal.array == 0] = 1.0
    stiffness.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    settings: dict[str, object] = {"ksp_type": "cg", "pc_type": "gamg"}
    if can_factorise(shift.comm):
        package = "mumps" if has_mumps() else "petsc"
        settings = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": package}
    options, ksp = Options(settings), PETSc.KSP().create(shift.comm)
    ksp.setOperators(stiffness)
    options.configure(ksp)
    best, step, least = vector_of(shift), vector_of(shift), sum_of_moduli(residual := forces())
    for _ in range(_CORRECTIONS):
        ksp.solve(residual, step)
        set_function(shift, best + step)
        if not (left := sum_of_moduli(residual := forces())) < least / 2:
            break
        best, least = best + step, left
    set_function(shift, best)
    ksp.destroy()
    return float(least)


def _raviart_thomas(problem: Statement, degree: int) -> Space:
    """Cell by cell, with moments for unknowns. On an interval that is a polynomial of `degree`."""
    family = "RT" if problem.mesh.geometric_dimension > 1 else "CG"
    element = finat.ufl.FiniteElement(family, problem.mesh.ufl_cell(), degree, variant="integral")
    element = finat.ufl.BrokenElement(element)
    if problem.shape:
        element = finat.ufl.VectorElement(element, dim=problem.shape[0])
    return fd.FunctionSpace(problem.mesh, element)


def _facet_nodes(space: Space, degree: int) -> np.ndarray:
    """They come first in each cell."""
    dimension = space.mesh().geometric_dimension
    on_each = math.comb(degree - 1 + dimension - 1, dimension - 1)
    return cell_nodes(space)[:, : (dimension + 1) * on_each].ravel()


def _reshaped(value: Expr, shape: tuple[int, ...]) -> Expr:
    """On an interval, a gradient has one more index than a flux."""
    if len(shape) < len(value.ufl_shape):
        return value[..., 0]
    if len(shape) > len(value.ufl_shape):
        return ufl.outer(value, ufl.as_vector([1])) if value.ufl_shape else ufl.as_vector([value])
    return value
