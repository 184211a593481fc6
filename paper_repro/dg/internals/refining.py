"""These steps of mesh refinement need private parts of Firedrake, and have no public substitute.

A Firedrake mesh has two sets of coordinates. `mesh.coordinates` are the present ones, which a user
may have moved. PETSc's DMPlex stores those with which the mesh was made, and refines by them.
All calls are collective.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd


def repartitioned(mesh: fd.MeshGeometry, partitioner: str) -> fd.MeshGeometry:
    """Return a copy of the mesh whose cells are distributed anew by one of PETSc's partitioners."""
    plex = fd.mg.mesh.make_unoverlapped_dm(mesh.topology_dm)
    anew = {"partition": True, "partitioner_type": partitioner}
    return fd.Mesh(plex, distribution_parameters=anew, comm=mesh.comm)


def uniformly_refined(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return the mesh with every cell refined once, at the coordinates that PETSc stores.

    `MeshHierarchy` would do the same, but would take the user's mesh out of its own hierarchy.
    """
    mesh.topology_dm.setRefinementUniform(True)
    fine = mesh.topology_dm.refine()
    # Firedrake classifies the points of a new mesh only if they lack these labels.
    for stale in ("pyop2_core", "pyop2_owned", "pyop2_ghost"):
        fine.removeLabel(stale)
    # The halo has been refined with the rest, so the new mesh needs no further overlap.
    as_it_is = {"partition": False, "overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}
    finer = fd.Mesh(fine, distribution_parameters=as_it_is, comm=mesh.comm)
    finer._distribution_parameters = mesh._distribution_parameters
    return finer


def at_stored_coordinates(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return a mesh with the same topology, and with the coordinates that PETSc stores."""
    stored = fd.mesh.coordinates_from_topology(mesh.topology, mesh.ufl_coordinate_element())
    return fd.Mesh(fd.Function(mesh.coordinates.function_space(), val=stored.dat))


@contextmanager
def at_present_coordinates(mesh: fd.MeshGeometry) -> Iterator[None]:
    """Give PETSc the present coordinates of a mesh that is not periodic, until the block ends."""
    stored = mesh.topology_dm.getCoordinatesLocal().array.reshape(-1, mesh.geometric_dimension)
    before = stored.copy()
    try:
        stored[_stored_rows(mesh)] = mesh.coordinates.dat.data_ro_with_halos.reshape(stored.shape)
        yield
    finally:
        stored[:] = before


def _stored_rows(mesh: fd.MeshGeometry) -> list[int]:
    """Return the row among PETSc's coordinates of each vertex, in Firedrake's order."""
    plex, dimension = mesh.topology_dm, mesh.geometric_dimension
    present = mesh.coordinates.function_space().dm.getLocalSection()
    stored = plex.getCoordinateSection()
    vertices = sorted(range(*plex.getDepthStratum(0)), key=present.getOffset)
    return [stored.getOffset(vertex) // dimension for vertex in vertices]
