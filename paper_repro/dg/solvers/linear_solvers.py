"""The choice between a factorisation and multigrid, and the cache of linear solvers."""

from collections.abc import Mapping
from enum import Enum, auto

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..assembly.assemblers import scalar
from ..assembly.discretisation import (
    CONFORMING,
    Discretisation,
    discretisation_of,
    simplest_discretisation,
)
from ..assembly.energy import Energy
from ..fem.evaluation import ranges
from ..fem.spaces import cell_count, corners_by_cell
from ..fem.transfer import coarser_mesh
from ..linear.direct import DirectSystem, can_factorise
from ..linear.iterative import IterativeSystem
from ..linear.stars import StarSystem
from ..linear.system import System
from ..method.stability import volume
from ..method.stiffness import Spectrum

# These are the unknowns from which each multigrid was measured to be faster, by dimension.
_ITERATIVE_FROM = {1: float("inf"), 2: 20_000, 3: 5_000}
_STARS_FROM = {1: float("inf"), 2: float("inf"), 3: 50_000}
# At any degree, a factorisation is faster than the multigrid on stars below this many cells.
_LEAST_CELLS_FOR_STARS = 2500
# At this mean aspect ratio of the cells, the multigrid on stars needs six times its usual steps.
_THIN_FROM = 5.0
# The contrast of a material is the stiffness of its hardest strain over that of its softest.
# Multigrid needs √contrast times the iterations, and from here on it loses to a factorisation.
_HIGH_CONTRAST = 200.0
# A body with this ratio of length to thickness buckles at a strain of only about 1e-4.
_SLENDER = 100
# This limits slenderness⁴ times contrast. In our trials, columns buckled at 1e17 but not at 1e18.
_MOST_CONDITION = 1e17
# We sample about this many cells. A smaller inclusion costs multigrid only a few iterations.
_CELLS_TRIED = 1000


class Algebra(Enum):
    """The kinds of linear solver for Newton's equations."""

    DIRECT = auto()
    MULTIGRID = auto()
    """Conjugate gradients, with a coarse correction in continuous linear elements."""
    STARS = auto()
    """Multigrid for nearly incompressible solids, which smooths on the cells around each vertex."""


def preferred_algebra(energy: Energy, handicap: float = 1) -> Algebra:
    """Return the kind of linear solver that is likely to be the fastest for `energy`.

    `handicap` is the factor by which the penalty raises the size from which multigrid pays.
    """
    space, degree = energy.discretisation.space, energy.discretisation.degree
    dimension = space.mesh().geometric_dimension
    if not can_factorise(space.comm):
        return Algebra.MULTIGRID
    kernels = energy.discretisation.kernels
    handicap *= degree if kernels.sampled and kernels.in_cell_blocks else degree**2
    if space.dim() < handicap * _ITERATIVE_FROM[dimension] or may_hide_buckling(energy):
        return Algebra.DIRECT
    if not has_contrast_at_rest(energy):
        return Algebra.MULTIGRID
    return Algebra.STARS if _stars_pay(energy) and suits_stars(energy) else Algebra.DIRECT


def has_contrast_at_rest(energy: Energy, contrast: float = _HIGH_CONTRAST) -> bool:
    """Tell whether in some cell the hardest strain is `contrast` times as stiff as the softest."""
    spectrum = _spectrum_at_rest(energy)
    return _has_contrast(energy, spectrum.hardest, spectrum, contrast)


def may_hide_buckling(energy: Energy) -> bool:
    """Tell whether multigrid could mistake the buckling of a slender body for a free motion."""
    return energy.may_be_singular and _slenderness(energy) > _SLENDER


def require_visible_buckling(energy: Energy) -> None:
    """Refuse a solid whose stiffness in bending is lost in the rounding of its other stiffness."""
    slenderness = _slenderness(energy)
    if slenderness > _SLENDER and has_contrast_at_rest(energy, _MOST_CONDITION / slenderness**4):
        raise ValueError(
            f"this body is about {slenderness:,.0f} times as long as thick. For its material that "
            "is too slender: in double precision, buckling could not be told from rounding"
        )


def _slenderness(energy: Energy) -> float:
    """Return a solid's length over its thickness, or 0 if that ratio is certainly small.

    The thickness is taken as twice the volume over the area of the boundary.
    """
    mesh = energy.problem.mesh
    if not energy.problem.unknown or (dimension := mesh.geometric_dimension) == 1:
        return 0.0
    length, size = float(np.linalg.norm(ranges(mesh.coordinates))), volume(mesh)
    if length**dimension < _SLENDER * size:
        return 0.0
    return float(length * scalar(1 * fd.ds(domain=mesh))() / (2 * size))


def suits_stars(energy: Energy) -> bool:
    """Tell whether the multigrid on stars can be used, and is needed by the material."""
    has_levels = energy.discretisation.degree > 1 or coarser_mesh(energy.problem.mesh) is not None
    return has_levels and _is_nearly_incompressible(energy)


def _stars_pay(energy: Energy) -> bool:
    """Tell whether the problem is as large as stars need, and its cells are even."""
    mesh = energy.problem.mesh
    is_small = energy.discretisation.space.dim() < _STARS_FROM[mesh.geometric_dimension]
    if is_small or cell_count(mesh) < _LEAST_CELLS_FOR_STARS:
        return False
    corners = corners_by_cell(mesh)[:: 1 + cell_count(mesh) // _CELLS_TRIED]
    axes = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    return bool(mesh.comm.allreduce((axes[:, 0] / axes[:, -1] - _THIN_FROM).sum()) < 0)


def _is_nearly_incompressible(energy: Energy) -> bool:
    """Tell whether the default method is used on a solid that is stiff in its volume alone."""
    method, mesh = energy.discretisation.method, energy.problem.mesh
    dimension = mesh.geometric_dimension
    is_solid = dimension > 1 and energy.problem.shape == (dimension,)
    is_default = (method.scheme, method.penalty) == ("projected", "local")
    if not (is_solid and is_default and can_factorise(mesh.comm)):
        return False
    spectrum, swelling = _spectrum_at_rest(energy), np.eye(dimension).ravel()
    isochoric = np.eye(dimension**2) - np.outer(swelling, swelling) / dimension
    in_shear = np.linalg.eigvalsh(isochoric @ spectrum.tangents @ isochoric)[:, -1]
    is_hard = _has_contrast(energy, spectrum.hardest, spectrum)
    return is_hard and not _has_contrast(energy, in_shear, spectrum)


def _spectrum_at_rest(energy: Energy) -> Spectrum:
    """Return the eigenvalues of D²W at rest, for a sample of this rank's cells."""
    continuous = Energy.of(simplest_discretisation(energy.problem), energy.data.values)
    samples = continuous.samples(continuous.at_rest())
    tangents = samples.tangent()
    return Spectrum.of(tangents[:: 1 + len(tangents) // _CELLS_TRIED], samples.shape)


def _has_contrast(
    energy: Energy,
    stiffness: NDArray[np.float64],
    spectrum: Spectrum,
    contrast: float = _HIGH_CONTRAST,
) -> bool:
    """Tell whether in some cell this `stiffness` is `contrast` times the softest one."""
    is_high = (stiffness > contrast * spectrum.softest) & (spectrum.softest > 0)
    return bool(energy.problem.mesh.comm.allreduce(int(is_high.any())))


def linear_solver(
    discretisation: Discretisation, algebra: Algebra, options: Mapping[str, object]
) -> System:
    """Return a linear solver that remembers nothing of earlier solves but their sparsity."""
    system = _cached(discretisation, algebra, options)
    system.reset()
    return system


def _cached(
    discretisation: Discretisation, algebra: Algebra, options: Mapping[str, object]
) -> System:
    return discretisation.cache.get(
        System,  # type: ignore[type-abstract]
        (algebra, bool(options)),
        lambda: _new(discretisation, algebra, options),
        lambda old: old.user_options == options,
    )


def _new(discretisation: Discretisation, algebra: Algebra, options: Mapping[str, object]) -> System:
    if algebra is Algebra.STARS:
        return StarSystem(discretisation)
    if algebra is Algebra.DIRECT:
        if not can_factorise(discretisation.space.comm):
            raise ValueError(
                "this PETSc has no MUMPS, so it cannot factorise on several ranks: "
                "use linear_solver='iterative'"
            )
        return DirectSystem(discretisation, options)
    # A user's options for continuous elements go to GAMG, at any degree.
    if discretisation.functional.conforming and (discretisation.degree == 1 or options):
        return IterativeSystem(discretisation, options, None)
    auxiliary = _cached(discretisation_of(discretisation.problem, CONFORMING), algebra, {})
    assert isinstance(auxiliary, IterativeSystem)
    return IterativeSystem(discretisation, options, auxiliary)
