"""Tests of whether an energy with a penalty like the paper's is unbounded below.

Write the energy as E = A + α Pen. Far from the data, both terms are homogeneous of degree p. So E
falls without bound along any direction v with -A(v) / Pen(v) > α. A search that finds such a
direction proves that there is no minimum, and one that finds none proves nothing.
"""

import math
from itertools import pairwise, takewhile

from firedrake.petsc import PETSc
from petsctools import inserted_options

from ..assembly.energy import Energy
from ..common.petsc import set_options, with_plain_dots
from ..fem.spaces import cell_nodes

_FAR_OUT = 1e6  # at so many times the size of the data, their terms in the energy are negligible
_ORDER_TOLERANCE = 0.01  # two measured orders of growth that differ by less count as equal
_LARGE_JUMPS = 0.1  # of the gradient; a function with larger jumps approximates nothing
_UNDEFINED = 1e60  # stands for an infinite quotient, which TAO's line search cannot handle
_MARGIN = 1.02  # the search ends once it has found a direction that needs so many times α
# These limit the steps of the search. A collapsed minimum is suspect, so it gets more of them.
_STEPS_IF_COLLAPSED, _STEPS_OTHERWISE = 300, 100


def largest_quotient(
    energy: Energy, v: PETSc.Vec, iterations: int, enough: float = math.inf
) -> float:
    """Maximise -A(v) / Pen(v) by L-BFGS, and overwrite `v` with the best direction.

    The search takes at most so many `iterations`, and stops once the quotient exceeds `enough`. The
    result is a lower bound on the least α for which the energy is bounded below.
    """
    best, without, with_unit = -math.inf, energy.at(alpha=0.0), energy.at(alpha=1.0)
    radius = _FAR_OUT * v.norm() * max(1.0, 1 / energy.sums(v).mean_gradient())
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
            return _UNDEFINED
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
    tao = PETSc.TAO().create(v.comm)
    with with_plain_dots(v / v.norm()) as start:
        tao.setObjectiveGradient(evaluate, start.duplicate())
        set_options(tao, settings)
        with inserted_options(tao):
            tao.solve(start)
    tao.destroy()
    v.scale(radius / v.norm())
    return best


def is_unbounded_beside(energy: Energy, x: PETSc.Vec) -> bool:
    """Tell whether the local minimum `x` has collapsed cells, and the energy no minimum."""
    sums = energy.sums(x)
    has_collapsed = sums.mean_jump() > _LARGE_JUMPS * sums.mean_gradient() > 0
    if not (has_collapsed and energy.discretisation.has_energy):
        return False
    return _falls_near(energy, x.copy(), energy.value(x), _STEPS_IF_COLLAPSED)


def falls_as_cells_shrink(energy: Energy, x: PETSc.Vec) -> bool:
    """Search for an unbounded direction, from all cells shrinking about their centroids."""
    ray = _without_means(energy, x)
    return ray.norm() > 0 and _falls_near(energy, -ray, energy.value(x), _STEPS_OTHERWISE)


def falls_in_some_direction(energy: Energy, x: PETSc.Vec) -> bool:
    """Search for an unbounded direction, from a random one."""
    has_energy = energy.discretisation.has_energy
    return has_energy and _falls_near(
        energy, energy.random_vector(), energy.value(x), _STEPS_OTHERWISE
    )


def insufficient_growth(energy: Energy) -> float | None:
    """Return the penalty's order of growth, if that is below p and lets the energy fall.

    Without the penalty, the energy is an affine function of the cells' mean values. So we choose
    these to make it negative, and follow that ray outwards. Returns None if the penalty holds along
    it.
    """
    if not energy.discretisation.has_energy:
        return None
    without, ray = energy.at(alpha=0.0), energy.random_vector() * _FAR_OUT
    slope = without.gradient(ray)
    means = slope - _without_means(energy, slope)
    if not 0 < (size := means.norm()) < math.inf:
        return None
    ray.axpy(-2 * abs(without.value(ray)) / size / size, means)
    near, far = (energy.sums(ray * stretch).value for stretch in (1.0, 2.0))
    order = math.log2(far / near) if 0 < near < math.inf and far > 0 else 0.0
    if not order < energy.problem.growth - _ORDER_TOLERANCE:
        return None
    values = takewhile(math.isfinite, (energy.value(ray * _FAR_OUT**k) for k in range(25)))
    return order if any(second < 2 * first < 0 for first, second in pairwise(values)) else None


def _without_means(energy: Energy, x: PETSc.Vec) -> PETSc.Vec:
    """Return `x` less its mean value in each cell."""
    rest, space = x.copy(), energy.discretisation.space
    rest.array.reshape(-1, space.block_size)[cell_nodes(space)[:, 0]] = 0.0  # the constant modes
    return rest


def _falls_near(energy: Energy, ray: PETSc.Vec, value: float, iterations: int) -> bool:
    """Search from `ray` for a direction in which the energy falls below `value` for ever."""
    alpha = energy.parameters.alpha
    needed = largest_quotient(energy, ray, iterations, enough=_MARGIN * alpha)
    return energy.value(100 * ray) < energy.value(ray) < value and needed > alpha
