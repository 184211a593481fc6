"""For which α an energy with one of the paper's penalties is unbounded below.

Far from the data, E = A + α Pen is homogeneous of degree p. So it falls without bound
along any direction v with -A(v) / Pen(v) > α.
"""

import math

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..fem.spaces import cell_nodes
from ..linear.repeatable import with_plain_dots
from ..petsc_options import Options

_FAR = 1e6
_COLLAPSED = 0.1  # jumps of this size, relative to the gradient, approximate nothing


def largest_quotient(
    energy: Energy, v: PETSc.Vec, iterations: int, enough: float = math.inf
) -> float:
    """Maximise -A / Pen from the direction `v`, which is overwritten.

    The result is a lower bound of the smallest α for which the energy is bounded below.
    """
    alpha, best = energy.alpha, -math.inf
    energy.move_to(v)
    radius = _FAR * v.norm() * max(1.0, 1 / energy.mean_gradient())
    with_penalty = v.duplicate()

    def evaluate(tao: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
        nonlocal best
        stretch = radius / point.norm()
        energy.set(alpha=0.0)
        rest = energy.value_at(point * stretch)
        energy.gradient(gradient)
        energy.set(alpha=1.0)
        penalty = energy.value() - rest
        quotient = rest / penalty if penalty > 0 else math.inf
        if not math.isfinite(quotient):
            gradient.zeroEntries()
            return 1e60
        energy.gradient(with_penalty)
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
    energy.set(alpha=alpha)
    v.scale(radius / v.norm())
    return best


def is_unbounded_beside(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the local minimum `x` has collapsed cells, and the energy has no minimum."""
    value = energy.value_at(x)
    if not (energy.has_energy and energy.mean_jump() > _COLLAPSED * energy.mean_gradient() > 0):
        return False
    return _falls_near(energy, x.copy(), value, 300)


def falls_as_cells_shrink(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the energy has no minimum, by a search that does not depend on a collapse of `x`.

    It starts from all cells shrinking about their centroids.
    """
    ray, space = x.copy(), energy.space
    ray.array.reshape(-1, space.block_size)[cell_nodes(space)[:, 0]] = 0.0  # the constant modes
    return ray.norm() > 0 and _falls_near(energy, -ray, energy.value_at(x), 100)


def _falls_near(energy: Energy, ray: PETSc.Vec, value: float, iterations: int) -> bool:
    needed = largest_quotient(energy, ray, iterations, enough=1.02 * energy.alpha)
    return energy.value_at(100 * ray) < energy.value_at(ray) < value and needed > energy.alpha
