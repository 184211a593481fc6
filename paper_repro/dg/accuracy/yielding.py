"""This module estimates the flow that a mesh misses in a material with a yield stress.

A polynomial is rigid in all of a cell or nowhere in it, so no degree finds a layer that yields and
is thinner than a cell. docs/accuracy.md describes both checks. All calls are collective.
"""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl import grad, inner
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Energy
from ..assembly.nullspace import with_balanced_loads
from ..common.failure import Failure
from ..fem.kinds import Integrals, Reals
from ..fem.spaces import modal_space
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR, maximum, volume
from ..problem.singularities import any_direction
from ..solvers.continuation import has_singular_density
from ..solvers.controls import Controls
from ..solvers.corrector import Corrector
from .cells import by_cell, field

# A cell is rigid if its energy density is below this share of a neighbour's. It is an empirical
# choice.
_RIGID_SHARE = 1e-4
# Two cells are of one material if their yield stresses differ by less than this share. It is an
# empirical choice.
_SAME_MATERIAL = 0.1
# The stress is taken at these two shares of the mean gradient. A yield stress is the same at both,
# whereas that of |F|^p falls to less than half for any p above 1.03.
_SMALL_STRAINS = (1e-6, 1e-18)
# A trial solve that needs more steps than this counts as a flow. It is an empirical choice.
_TRIAL_STEPS = 30
# The trial solve only has to tell flow from rest, so its tolerance is loose.
_TRIAL_TOLERANCE = 1e-8
# A body flows if its gradient is this many times the smoothing radius. A body that holds gets so
# far only if its load is within 1e-8 of the yield load.
_FLOW_OVER_RADIUS = 1e4


def may_yield(solved: Energy, at_rest: PETSc.Vec, radius: float) -> bool:
    """Return whether a body that the solve has left at rest may in truth yield under its loads.

    A trial solve takes linear cells that feel only the mean of each jump, by a rule of one point.
    Such cells can slip, and so they yield before the true body does. The singularity of the density
    is smoothed with this `radius`.
    """
    problem = solved.problem
    is_loaded = solved.data.load.norm() or problem.has_terms_in_u
    if not (is_loaded and has_singular_density(solved, at_rest)):
        return False
    discretisation = discretisation_of(
        problem, Method(degree=1, quadrature_degree=0), slot="slipping"
    )
    energy = with_balanced_loads(Energy.of(discretisation, solved.data.values))
    energy = energy.at(alpha=SAFETY_FACTOR, smoothing=radius)
    x = (start := discretisation.interpolant(solved.discretisation.function(at_rest))).copy()
    try:
        Corrector(energy, Controls()).newton(energy, x, _TRIAL_TOLERANCE, _TRIAL_STEPS)
    except Failure:
        return True
    length = volume(problem.mesh) ** (1 / problem.mesh.geometric_dimension)
    return bool((x - start).norm(PETSc.NormType.INFINITY) > _FLOW_OVER_RADIUS * radius * length)


def missing_layers(energy: Energy, x: PETSc.Vec, stored: Reals) -> Reals:
    """Return for each rigid cell ∫ |∇u|² over the layers in it that should yield.

    Within one material the gradient is continuous. So if it jumps at the edge of a rigid cell, it
    should fall off inside that cell, about as fast as it does in the neighbour K across the facet
    e. A layer in which it falls linearly has

        ∫ |∇u|² = ∫_e |⟦∇v⟧|² t / 3,   with the thickness t = |K| / |e| · min(1, |⟦∇v⟧| / g),

    where v is the minimiser `x`, and g is the root mean square of ∇v in K. `stored` has the energy
    of each cell.
    """
    if not has_singular_density(energy, x):
        return np.zeros_like(stored)
    problem, v, mesh = energy.problem, energy.discretisation.function(x), energy.problem.mesh
    yield_stress = _yield_stresses(energy, x)
    if not maximum(yield_stress) > 0:
        return np.zeros_like(stored)
    sizes, degree = by_cell(mesh, lambda cell: cell * fd.dx), 2 * energy.discretisation.degree
    density = field(mesh, stored / sizes)
    squares = by_cell(mesh, lambda cell: inner(grad(v), grad(v)) * cell * fd.dx(degree=degree))
    mean_square = field(mesh, squares / sizes)

    def layer(here: str, there: str) -> Expr:
        difference = abs(yield_stress(here) - yield_stress(there))
        is_alike = difference < _SAME_MATERIAL * yield_stress(here)
        is_rigid = density(here) < _RIGID_SHARE * density(there)
        jump = inner(ufl.jump(grad(v)), ufl.jump(grad(v)))
        width = ufl.CellVolume(mesh)(there) / ufl.FacetArea(mesh)
        share = ufl.min_value(ufl.sqrt(jump / mean_square(there)), 1)
        return ufl.conditional(ufl.And(is_rigid, is_alike), jump * width * share / 3, 0)

    def layers(cell: Expr) -> Integrals:
        both = layer("+", "-") * cell("+") + layer("-", "+") * cell("-")
        return problem.skeleton.interior(both, degree)

    return by_cell(mesh, layers)


def _yield_stresses(energy: Energy, x: PETSc.Vec) -> fd.Function:
    """Return a multiple of the yield stress in each cell, which is zero where there is none."""
    problem, v = energy.problem, energy.discretisation.function(x)
    G = fd.Constant(energy.samples(x).mean_gradient()) * any_direction(problem.F.ufl_shape)
    works = (inner(problem.stress(fd.Constant(share) * G, v), G) for share in _SMALL_STRAINS)
    small, tiny = (
        fd.Function(modal_space(problem.mesh, 0, ())).interpolate(expand_derivatives(work))
        for work in works
    )
    small.dat.data[~(tiny.dat.data_ro > small.dat.data_ro / 2)] = 0.0
    return small
