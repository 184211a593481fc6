"""This module chooses the cells to refine, and makes a finer mesh of the same shape and markers.

An *indicator* is a piecewise constant function with the error η_K of each cell K. Marks are arrays
with an entry for each cell that this rank owns. All calls are collective.
"""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from ..assembly.parameters import Cells
from ..common.rounding import GEOMETRY
from ..fem.geometry import polygon
from ..fem.kinds import Reals
from ..fem.spaces import cell_count, corners_by_cell, is_curved, is_periodic, owned_cells
from ..fem.transfer import interpolated
from ..internals import refining
from ..method.stability import maximum

# Indicators are sorted into this many classes for each factor of 2. So cells that differ only by
# rounding are marked alike, and the ranks exchange one short histogram.
_CLASSES_PER_OCTAVE = 4
# An indicator below 2⁻⁶⁰ of the largest is lost in rounding, and joins the last class.
_OCTAVES = 60
# No cell is refined below this share of the largest, so that powers of volumes do not underflow.
_LEAST_SIZE_RATIO = 1e-30
# This many new cells cost less than the set-up of one more mesh. It is an empirical choice.
_CHEAP_CELLS = 500
# A mesh is partitioned anew once a rank has this many times the mean number of cells. It is an
# empirical choice.
_MOST_IMBALANCE = 1.15


def bulk(indicator: fd.Function, share: float) -> Cells:
    """Mark the cells of the largest η_K until they hold `share` of Σ η_K², as Dörfler does."""
    values, comm, largest = indicator.dat.data_ro, indicator.comm, maximum(indicator)
    if largest in (0, np.inf):
        return np.array(values == largest)
    octaves = -np.log2((values / largest).clip(2.0**-_OCTAVES))
    classes = np.rint(_CLASSES_PER_OCTAVE * octaves).astype(int)
    sums = np.bincount(classes, (values / largest) ** 2, 1 + _CLASSES_PER_OCTAVE * _OCTAVES)
    held = comm.allreduce(sums.astype(float)).cumsum()
    return np.array(classes <= np.searchsorted(held, share * held[-1]))


def parts_needed(indicator: fd.Function, excess: float, degree: int) -> Reals:
    """Return into how many parts the best mesh cuts each cell, to divide the error by `excess`.

    For a smooth u of degree q in d dimensions, cutting K into m parts multiplies η_K² by
    m^(-2q/d). The best mesh has the same error in all its cells, so it cuts K into

        m_K = η_K^a (excess² Σ η^a / Σ η²)^(d / 2q)  parts,  where a = 2d / (2q + d).

    A singularity only asks for more.
    """
    values, largest = indicator.dat.data_ro, maximum(indicator)
    if largest in (0, np.inf):
        return np.ones_like(values)
    dimension, values = indicator.function_space().mesh().topological_dimension, values / largest
    power = 2 * dimension / (2 * degree + dimension)
    sums = indicator.comm.allreduce(np.array([(values**power).sum(), (values**2).sum()]))
    return np.array(values**power * (sums[0] * excess**2 / sums[1]) ** (dimension / (2 * degree)))


def twice(indicator: fd.Function, marked: Cells, excess: float, degree: int) -> Cells:
    """Return those of the `marked` cells that are to be refined twice in one step.

    Two refinements give 4^d parts. A cell is chosen if `parts_needed` asks for a quarter of that,
    since the worst cells usually lie at a singularity. No cell is chosen if that would double a
    large mesh: where the elements have locked, one refinement may gain far more than predicted.
    """
    mesh = indicator.function_space().mesh()
    parts = 4**mesh.topological_dimension
    cells = marked & (parts_needed(indicator, excess, degree) >= max(parts / 4, 4))
    new = parts * mesh.comm.allreduce(int(cells.sum()))
    return cells if new <= max(cell_count(mesh), _CHEAP_CELLS) else np.zeros_like(marked)


def can_be_halved(mesh: fd.MeshGeometry, marked: Cells) -> bool:
    """Return whether all `marked` cells are large enough to be refined in floating point.

    A cell that is tiny beside its own coordinates has too few digits in its gradients.
    """
    corners = corners_by_cell(mesh)
    sizes = np.ptp(corners, axis=1).max(axis=1)
    largest = mesh.comm.allreduce(sizes.max(initial=0.0), op=MPI.MAX)
    least = np.maximum(GEOMETRY * np.abs(corners).max(axis=(1, 2)), _LEAST_SIZE_RATIO * largest)
    return not mesh.comm.allreduce(int((sizes < least)[marked].any()))


def refined(mesh: fd.MeshGeometry, marked: Cells | NDArray[np.int_]) -> fd.MeshGeometry:
    """Return a mesh in which each cell is refined as many times as it is `marked`.

    Firedrake cannot refine a periodic mesh locally, so all cells of such a mesh are refined once.
    The new mesh fills the same domain, also if the cells are curved or the user has moved them.

    Raises:
        ValueError: The mesh is periodic, but PETSc does not know its periods.
    """
    if not _is_plain(mesh):
        return _on_polygon(mesh, lambda straight: refined(straight, marked))
    is_localised = mesh.comm.allreduce(int(mesh.topology_dm.getCoordinatesLocalized())) > 0
    if is_periodic(mesh) != is_localised:
        raise ValueError(
            "a periodic mesh cannot be refined if it was loaded from a checkpoint, or if its "
            "coordinates were given in another space: make the mesh anew"
        )
    if is_periodic(mesh):
        return _moved_like(mesh, refining.uniformly_refined(mesh))
    with refining.at_present_coordinates(mesh):
        marks = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        marks.dat.data[:] = marked
        return _balanced(mesh.refine_marked_elements(marks))


def halved(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return a mesh in which every edge is halved, and each triangle gives four similar ones.

    `refined` would bisect the cells, and the change of their shapes would bias an observed order.
    """
    if not _is_plain(mesh):
        return _on_polygon(mesh, halved)
    if is_periodic(mesh) or mesh.comm.allreduce(int(mesh.topology_dm.getCoordinatesLocalized())):
        return refined(mesh, np.ones(owned_cells(mesh), dtype=int))
    with refining.at_present_coordinates(mesh):
        return _balanced(refining.uniformly_refined(mesh))


def _is_plain(mesh: fd.MeshGeometry) -> bool:
    """Return whether Firedrake's refinement keeps the domain.

    It straightens curved cells, and it moves a mesh from Netgen onto the geometry from which that
    was made, even if the user has moved the mesh since.
    """
    return not (is_curved(mesh) or hasattr(mesh, "netgen_mesh"))


def _on_polygon(
    mesh: fd.MeshGeometry, refine: Callable[[fd.MeshGeometry], fd.MeshGeometry]
) -> fd.MeshGeometry:
    """Refine the straight cells between the vertices of `mesh`, and bend them as `mesh` is bent.

    The map of each new cell is then a restriction of the map of its parent.
    """
    fine = refine(straight := polygon(mesh))
    if not is_curved(mesh):
        return fine
    element = mesh.ufl_coordinate_element()
    bulge = fd.Function(fd.FunctionSpace(straight, element)).interpolate(straight.coordinates)
    bulge.dat.data[:] = mesh.coordinates.dat.data_ro - bulge.dat.data_ro
    bent = fd.SpatialCoordinate(fine) + interpolated(bulge, fine)
    return fd.Mesh(fd.Function(fd.FunctionSpace(fine, element)).interpolate(bent))


def _balanced(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Partition the mesh anew if it is uneven, since new cells stay on the rank of their parent."""
    counts = mesh.comm.allgather(owned_cells(mesh))
    partitioner = next(filter(PETSc.Sys.hasExternalPackage, ("ptscotch", "parmetis")), None)
    if max(counts) <= _MOST_IMBALANCE * np.mean(counts) or not partitioner:
        return mesh
    return refining.repartitioned(mesh, partitioner)


def _moved_like(mesh: fd.MeshGeometry, fine: fd.MeshGeometry) -> fd.MeshGeometry:
    """Move `fine` as the user has moved the periodic `mesh` that it refines, and return it.

    PETSc stores the periods too, so it cannot simply be given the present coordinates.
    """
    unmoved = refining.at_stored_coordinates(mesh)
    motion = fd.Function(unmoved.coordinates.function_space())
    motion.dat.data[:] = mesh.coordinates.dat.data_ro - unmoved.coordinates.dat.data_ro
    if mesh.comm.allreduce(int(motion.dat.data_ro.any())):
        carried = fd.Function(fine.coordinates.function_space()).interpolate(
            interpolated(motion, fine)
        )
        fine.coordinates.dat.data[:] += carried.dat.data_ro
    return fine
