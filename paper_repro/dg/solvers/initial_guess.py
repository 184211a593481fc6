"""Two improvements of an initial guess, which Newton's method needs before it can begin."""

import math
from dataclasses import replace

from firedrake.petsc import PETSc
from ufl import inner

from ..assembly.discretisation import Discretisation, discretisation_of
from ..assembly.energy import Energy
from ..common.failure import Failure, Status
from ..linear.system import System
from ..method.settings import Method, Scheme
from ..method.stiffness import LEAST_ALPHA
from ..optimise.convergence import is_in_last_digits
from ..optimise.iterate import Iterate
from ..optimise.line_search import slope_at
from ..optimise.objective import LEAST_SHIFT
from .controls import Controls
from .corrector import Corrector

_ACCURACY = 1e-4  # of the Krylov solves below, whose errors the first Newton step removes
_SLACK_BELOW = 1e-3  # a body is slack while its internal forces are below this share of the loads
_NEGLIGIBLE_MISFIT = 1e-4  # of the energy's scale; one Newton step smooths out so small a strain


def harmonic_extension(energy: Energy, x: PETSc.Vec, iterative: bool) -> PETSc.Vec:
    """Return a harmonic function whose sum with `x` meets the boundary values.

    It is computed in the energy's own space and not interpolated, because on a thin cell even the
    error of an interpolant is a large strain.
    """
    discretisation = energy.discretisation
    extension, functional = energy.misfit_at_nodes(x), discretisation.functional
    if functional.conforming and not functional.oblique and _is_slight(energy, x, extension):
        return extension
    alpha = max(energy.parameters.alpha, LEAST_ALPHA)  # so that it adds no larger jumps
    laplace = Energy.of(_laplace(discretisation), energy.data.values).at(alpha=alpha)
    # The extension is linear in its boundary values, so those of `x` can be taken off the data.
    own = laplace.at(load_factor=0.0, origin=x).gradient(discretisation.zero())
    forces, change = own - laplace.gradient(extension), x.duplicate()
    if not math.isfinite(forces.norm()):
        raise ValueError("the Dirichlet data are not finite")

    def solve(system: System) -> None:
        system.update(laplace, extension)
        shift = LEAST_SHIFT if laplace.is_floating else 0.0
        is_solved = system.prepare(shift) and system.solve(forces, change, _ACCURACY)
        system.reset()  # to free the memory of its multigrid
        if not is_solved:
            cause = "the linear solve that spreads the boundary values into the domain failed"
            raise Failure(Status.LINEAR_SOLVER, cause)

    Corrector(laplace, Controls(), iterative=iterative).with_system(solve)
    return extension + change


def _is_slight(energy: Energy, x: PETSc.Vec, misfit: PETSc.Vec) -> bool:
    """Tell whether the boundary nodes can move by `misfit` alone, as after mesh sequencing."""
    if is_in_last_digits(misfit, x):
        return True
    scale, before = energy.scales(x).energy, energy.gradient(x, with_fixed=True)
    change = energy.gradient(x + misfit, with_fixed=True) - before
    return bool(abs(change.dot(misfit)) < _NEGLIGIBLE_MISFIT * scale < math.inf)


def _laplace(discretisation: Discretisation) -> Discretisation:
    """Return the discretisation of ∫ |∇u|² with the same space and supports, and no loads."""
    problem, method = discretisation.problem, discretisation.method

    def make() -> Discretisation:
        unloaded = replace(problem, potentials={}, traction={}, pressure={}, load=None)
        unloaded = replace(unloaded, unknown="displacement")
        unloaded = replace(unloaded, growth=2, W=inner(problem.F, problem.F), can_invert=False)
        unloaded.cache.stamp = problem.geometry()  # to spare a second check of the mesh
        scheme: Scheme = "conforming" if method.scheme == "conforming" else "projected"
        return discretisation_of(unloaded, Method(scheme, method.degree))

    return discretisation.cache.get(Discretisation, "laplace", make)


def take_up_slack(energy: Energy, x: PETSc.Vec, system: System) -> None:
    """Move `x` along the solution of Poisson's equation, if the body bears no load yet.

    At ∇u = 0 the Hessian of |F|^p is zero or infinite, and so gives no useful step. The metric of
    `system` then stands in for the Hessian, and a line search finds the length.
    """
    gradient, loads = energy.gradient(x), energy.restricted(energy.external_forces(x))
    if not (gradient + loads).norm() < _SLACK_BELOW * loads.norm():
        return
    direction = gradient.duplicate()
    system.update(energy, x, blank=True)
    if not (system.prepare(1.0) and system.solve(-gradient, direction, _ACCURACY)):
        return
    # A solid at rest has a sound Hessian, and a long step could take it over a ridge. So we take
    # the step only if the slope at the end of Newton's step shows that the Hessian is misleading.
    system.update(energy, x)
    slope, curvature = gradient.dot(direction), direction.dot(system.times_hessian(direction))
    if curvature <= 0 or not abs(slope_at(energy, x, direction, -slope / curvature)) < -slope / 2:
        point = Iterate(energy, x, 0.0)
        point.gradient()
        point.search(direction, slope)
        point.require_bounded()
