"""The layers that yield beside a rigid part of a body, and that no solve on this mesh shows.

A polynomial is rigid in all of a cell or nowhere, so no degree finds a thinner layer that yields.
"""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl import grad, inner
from ufl.algorithms import expand_derivatives

from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Energy
from ..assembly.nullspace import with_balanced_loads
from ..common.failure import Failure
from ..fem.evaluation import interpolate
from ..fem.spaces import modal_space
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR, volume
from ..problem.singularities import any_direction
from ..solvers.controls import Controls
from ..solvers.corrector import Corrector
from ..solvers.schedules import has_sharp_tip
from .cells import Reals, by_cell, field

_RIGID = 1e-4  # of the energy density of a neighbour
_STEPS, _TOLERANCE = 30, 1e-8
_FLOWS = 1e4  # times the tip's radius: a body that holds gets so far only within 1e-8 of its limit


def may_yield(solved: Energy, at_rest: PETSc.Vec, radius: float) -> bool:
    """Linear cells that feel only the mean of each jump yield before the true body does.

    A quadrature with one point takes that mean.
    """
    problem = solved.problem
    is_loaded = solved.data.load.norm() or problem.has_terms_in_u
    if not (is_loaded and has_sharp_tip(solved, at_rest)):
        return False
    discretisation = discretisation_of(
        problem, Method(degree=1, quadrature_degree=0), slot="slipping"
    )
    energy = with_balanced_loads(Energy.of(discretisation, solved.data.values))
    energy = energy.at(alpha=SAFETY_FACTOR, smoothing=radius)
    x = (start := discretisation.interpolant(solved.discretisation.function(at_rest))).copy()
    try:
        Corrector(energy, Controls()).newton(energy, x, _TOLERANCE, _STEPS)
    except Failure:
        return True
    length = volume(problem.mesh) ** (1 / problem.mesh.geometric_dimension)
    return bool((x - start).norm(PETSc.NormType.INFINITY) > _FLOWS * radius * length)


def missing_layers(energy: Energy, x: PETSc.Vec, stored: Reals) -> Reals:
    """In each rigid cell, ∫ |∇u|² over the layers that should yield. Cells have `stored` energies.

    Within one material the gradient is continuous. So if it jumps at the edge of a rigid cell, it
    should fall off inside that cell, about as fast as it does in the neighbour.
    """
    if not has_sharp_tip(energy, x):
        return np.zeros_like(stored)
    problem, v, mesh = energy.problem, energy.discretisation.function(x), energy.problem.mesh
    cells, shape = modal_space(mesh, 0, ()), problem.F.ufl_shape
    slight = fd.Constant(energy.samples(x).mean_gradient()) * any_direction(shape)
    works = (inner(problem.stress(fd.Constant(s) * slight, v), slight) for s in (1e-6, 1e-18))
    faint, fainter = (interpolate(fd.Function(cells), expand_derivatives(work)) for work in works)
    sizes, degree = by_cell(mesh, lambda cell: cell * fd.dx), 2 * energy.discretisation.degree
    density = field(mesh, stored / sizes)
    squares = by_cell(mesh, lambda cell: inner(grad(v), grad(v)) * cell * fd.dx(degree=degree))
    mean_square = field(mesh, squares / sizes)

    def layer(cell: ufl.Argument, here: str, there: str) -> ufl.core.expr.Expr:
        has_yield_stress = fainter(here) > faint(here) / 2
        is_alike = abs(faint(here) - faint(there)) < faint(here) / 10
        is_rigid = ufl.And(density(here) < _RIGID * density(there), has_yield_stress)
        jump = inner(ufl.jump(grad(v)), ufl.jump(grad(v)))
        width = ufl.CellVolume(mesh)(there) / ufl.FacetArea(mesh)
        share = ufl.min_value(ufl.sqrt(jump / mean_square(there)), 1)
        return ufl.conditional(ufl.And(is_rigid, is_alike), jump * width * share / 3, 0) * cell(
            here
        )

    return by_cell(
        mesh,
        lambda cell: problem.skeleton.interior(
            layer(cell, "+", "-") + layer(cell, "-", "+"), degree
        ),
    )
