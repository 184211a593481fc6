"""Whether a body at rest under its loads is so only because the mesh locks.

A polynomial is rigid in all of a cell or nowhere, so no degree finds a thinner layer that yields.
"""

from firedrake.petsc import PETSc

from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Energy
from ..assembly.nullspace import with_balanced_loads
from ..failure import Failure
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR, volume
from ..solvers.controls import Controls
from ..solvers.corrector import Corrector
from ..solvers.schedules import has_sharp_tip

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
