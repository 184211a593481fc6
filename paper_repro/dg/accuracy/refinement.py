"""Which cells to refine, and a finer mesh with the same shape, markers and names."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from ..assembly.parameters import Cells
from ..fem.evaluation import interpolate
from ..fem.spaces import cell_count, corners_by_cell, is_periodic, owned_cells
from ..fem.transfer import interpolated
from ..internals import refining
from ..method.stability import maximum

_STEPS_PER_OCTAVE = 4  # of the threshold: cells that differ only by rounding are marked alike
_OCTAVES = 60
_LAST_DIGITS = 1e-9  # of its coordinates: a smaller cell has too few digits in its gradients
_SMALLEST = 1e-30  # of the largest cell, so that powers of a volume stay in the range of numbers
_FEW_CELLS = 500  # cost less than the set-up of one more mesh
_UNEVEN = 1.15  # times the mean: the cells of the fullest rank


def bulk(indicator: fd.Function, share: float) -> Cells:
    """Dörfler's marking: the largest indicators, whose squares hold this `share` of their sum."""
    values, comm, largest = indicator.dat.data_ro, indicator.comm, maximum(indicator)
    if largest in (0, np.inf):
        return np.array(values == largest)
    octaves = -np.log2((values / largest).clip(2.0**-_OCTAVES))
    classes = np.rint(_STEPS_PER_OCTAVE * octaves).astype(int)
    sums = np.bincount(classes, (values / largest) ** 2, 1 + _STEPS_PER_OCTAVE * _OCTAVES)
    held = comm.allreduce(sums.astype(float)).cumsum()
    return np.array(classes <= np.searchsorted(held, share * held[-1]))


def twice(indicator: fd.Function, marked: Cells, excess: float, degree: int) -> Cells:
    """Those of `marked` that need two refinements at once, for an error `excess` times as small.

    They would on the best mesh for a smooth u, and a singularity only asks for more. There are
    none if they would double the mesh: where it has locked, one refinement may gain far more.
    """
    values, comm, largest = indicator.dat.data_ro, indicator.comm, maximum(indicator)
    mesh, none = indicator.function_space().mesh(), np.zeros_like(marked)
    if largest in (0, np.inf):
        return none
    # That mesh has the same error in all cells, and m parts of a cell have m^(-2q/d) of its square.
    dimension, values = mesh.topological_dimension, values / largest
    power = 2 * dimension / (2 * degree + dimension)
    shares, squares = comm.allreduce(np.array([(values**power).sum(), (values**2).sum()]))
    parts = values**power * (shares * excess**2 / squares) ** (dimension / (2 * degree))
    cells = marked & (parts >= 4**dimension)
    new = 4**dimension * comm.allreduce(int(cells.sum()))
    return cells if new <= max(cell_count(mesh), _FEW_CELLS) else none


def can_be_halved(mesh: fd.MeshGeometry, marked: Cells) -> bool:
    """In floating point."""
    corners = corners_by_cell(mesh)
    sizes = np.ptp(corners, axis=1).max(axis=1)
    largest = mesh.comm.allreduce(sizes.max(initial=0.0), op=MPI.MAX)
    least = np.maximum(_LAST_DIGITS * np.abs(corners).max(axis=(1, 2)), _SMALLEST * largest)
    return not mesh.comm.allreduce(int((sizes < least)[marked].any()))


def refined(mesh: fd.MeshGeometry, marked: Cells | NDArray[np.int_]) -> fd.MeshGeometry:
    """Each cell as many times as it is `marked`. Where Firedrake cannot choose, all are refined
    once: if periodic, and before 2026.10.

    PETSc refines by its own coordinates, which know nothing of a mesh that was moved.
    """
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


def _balanced(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Firedrake leaves new cells on the rank of their parent."""
    counts = mesh.comm.allgather(owned_cells(mesh))
    partitioner = next(filter(PETSc.Sys.hasExternalPackage, ("ptscotch", "parmetis")), None)
    # A new mesh would not know Netgen's geometry.
    if max(counts) <= _UNEVEN * np.mean(counts) or not partitioner or hasattr(mesh, "netgen_mesh"):
        return mesh
    return refining.repartitioned(mesh, partitioner)


def _moved_like(mesh: fd.MeshGeometry, fine: fd.MeshGeometry) -> fd.MeshGeometry:
    """For periodic meshes, of which PETSc keeps the periods too."""
    unmoved = refining.at_stored_coordinates(mesh)
    motion = fd.Function(unmoved.coordinates.function_space())
    motion.dat.data[:] = mesh.coordinates.dat.data_ro - unmoved.coordinates.dat.data_ro
    if mesh.comm.allreduce(int(motion.dat.data_ro.any())):
        carried = interpolate(
            fd.Function(fine.coordinates.function_space()), interpolated(motion, fine)
        )
        fine.coordinates.dat.data[:] += carried.dat.data_ro
    return fine
