"""For which α an energy with a penalty like the paper's is unbounded below.

Far from the data, E = A + α Pen is homogeneous of degree p. So it falls without bound
along any direction v with -A(v) / Pen(v) > α.
"""

import math
from itertools import pairwise, takewhile

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..common.petsc import Options, with_plain_dots
from ..fem.spaces import cell_nodes

_FAR = 1e6
_SAME_ORDER = 0.01
_LARGE_JUMPS = 0.1  # jumps of this size, relative to the gradient, approximate nothing


def largest_quotient(
    energy: Energy, v: PETSc.Vec, iterations: int, enough: float = math.inf
) -> float:
    """Maximise -A / Pen from the direction `v`, which is overwritten.

    The result is a lower bound of the smallest α for which the energy is bounded below.
    """
    best, without, with_unit = -math.inf, energy.at(alpha=0.0), energy.at(alpha=1.0)
    radius = _FAR * v.norm() * max(1.0, 1 / energy.sums(v).mean_gradient())
    with_penalty = v.duplicate()

    def evaluate(tao: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
        nonlocal best
        stretch = radius / point.norm()
        far = point * stretch
        rest = without.value(far)
        without.gradient(far, gradient)
        penalty = with_unit.value(far) - rest
        quotient = rest / penalty if penalty > 0 else math.inf
        if not math.isfinite(quotient):
            gradient.zeroEntries()
            return 1e60
        with_unit.gradient(far, with_penalty)
        gradient.axpby(
            -quotient * stretch / penalty, (1 + quotient) * stretch / penalty, with_penalty
        )
        if -quotient > best:
            best = -quotient
            point.copy(v)
        if best > enough:
            gradient.zeroEntries()
        return quotient

    settings = {"tao_type": "lmvm", "tao_max_it": iterations, "tao_gatol": 1e-12, "tao_grtol": 0}
    options = Options(settings)
    tao = PETSc.TAO().create(v.comm)
    tao.setOptionsPrefix(options.prefix)
    with with_plain_dots(v / v.norm()) as start:
        tao.setObjectiveGradient(evaluate, start.duplicate())
        tao.setFromOptions()
        tao.solve(start)
    tao.destroy()
    v.scale(radius / v.norm())
    return best


def is_unbounded_beside(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the local minimum `x` has collapsed cells, and the energy has no minimum."""
    sums = energy.sums(x)
    has_collapsed = sums.mean_jump() > _LARGE_JUMPS * sums.mean_gradient() > 0
    if not (has_collapsed and energy.discretisation.has_energy):
        return False
    return _falls_near(energy, x.copy(), energy.value(x), 300)


def falls_as_cells_shrink(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the energy has no minimum, by a search that does not depend on a collapse of `x`.

    It starts from all cells shrinking about their centroids.
    """
    ray = _without_means(energy, x)
    return ray.norm() > 0 and _falls_near(energy, -ray, energy.value(x), 100)


def falls_in_some_direction(energy: Energy, x: PETSc.Vec) -> bool:
    """The same from a random start, since a user's integrand may spare any kind of jump."""
    has_energy = energy.discretisation.has_energy
    return has_energy and _falls_near(energy, energy.random_vector(), energy.value(x), 100)


def insufficient_growth(energy: Energy) -> float | None:
    """The penalty's order along a ray on which the energy falls, if that is below the density's.

    Without the penalty, the energy is affine in the cells' means. So these can make it negative.
    """
    if not energy.discretisation.has_energy:
        return None
    without, ray = energy.at(alpha=0.0), energy.random_vector() * _FAR
    slope = without.gradient(ray)
    means = slope - _without_means(energy, slope)
    if not 0 < (size := means.norm()) < math.inf:
        return None
    ray.axpy(-2 * abs(without.value(ray)) / size / size, means)
    near, far = (energy.sums(ray * stretch).value for stretch in (1.0, 2.0))
    order = math.log2(far / near) if 0 < near < math.inf and far > 0 else 0.0
    if not order < energy.problem.growth - _SAME_ORDER:
        return None
    values = takewhile(math.isfinite, (energy.value(ray * _FAR**k) for k in range(25)))
    return order if any(second < 2 * first < 0 for first, second in pairwise(values)) else None


def _without_means(energy: Energy, x: PETSc.Vec) -> PETSc.Vec:
    rest, space = x.copy(), energy.discretisation.space
    rest.array.reshape(-1, space.block_size)[cell_nodes(space)[:, 0]] = 0.0  # the constant modes
    return rest


def _falls_near(energy: Energy, ray: PETSc.Vec, value: float, iterations: int) -> bool:
    alpha = energy.parameters.alpha
    needed = largest_quotient(energy, ray, iterations, enough=1.02 * alpha)
    return energy.value(100 * ray) < energy.value(ray) < value and needed > alpha
