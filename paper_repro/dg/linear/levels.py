"""What multigrid needs to know of a DG space: its vertex stars, and its part of a finer one."""

from collections import defaultdict
from itertools import pairwise

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..assembly.assemblers import for_each_component
from ..fem.evaluation import interpolate
from ..fem.kinds import Space
from ..fem.spaces import function_space, modal_space, nodes_by_cell, owned_nodes


def vertex_stars(space: Space) -> list[PETSc.IS]:
    """The unknowns of the cells around each of this rank's vertices, in a few groups.

    No facet joins two stars of a group, so one sparse factorisation serves them all. Firedrake's
    `ASMStarPC` has a solver for each star, or groups whose stars a DG matrix couples.
    """
    mesh = space.mesh()
    vertices = fd.FunctionSpace(mesh, "CG", 1)
    corners = _numbered(vertices).dat.data_ro_with_halos[nodes_by_cell(vertices)]
    incidence = _matrix(corners, np.ones(corners.shape), vertices)
    stars = incidence.transpose(PETSc.Mat())
    colours = _colours(*stars.matMult(incidence).getValuesCSR()[:2])
    starts, cells, _ = stars.getValuesCSR()
    colours, size = np.repeat(colours, np.diff(starts)), space.dim() // incidence.size[0]
    unknowns = cells[:, None] * size + np.arange(size, dtype=cells.dtype)
    # PETSc wants a group also on a rank without vertices.
    groups = (unknowns[colours == colour].ravel() for colour in range(colours.max(initial=0) + 1))
    return [PETSc.IS().createGeneral(group, PETSc.COMM_SELF) for group in groups]


def prolongation(coarse: Space, fine: Space) -> PETSc.Mat:
    """The inclusion of a modal space in that on the next mesh of a hierarchy."""
    meshes, degree = (coarse.mesh(), fine.mesh()), fine.ufl_element().degree()
    scalars = [modal_space(mesh, degree, ()) for mesh in meshes]
    nodes = nodes_by_cell(scalars[0])
    count = nodes.shape[1]
    basis = fd.Function(modal_space(meshes[0], degree, (count,)))
    basis.dat.data[nodes] = np.eye(count)
    at_points = fd.Function(function_space(meshes[1], "DG", degree, (count,)))
    parents = fd.Function(modal_space(meshes[1], 0, ()))
    fd.prolong(basis, at_points)
    fd.prolong(_numbered(modal_space(meshes[0], 0, ())), parents)
    entries = interpolate(fd.Function(modal_space(meshes[1], degree, (count,))), at_points)
    columns = np.repeat(np.rint(parents.dat.data_ro), count)[:, None] * count + np.arange(count)
    return for_each_component(_matrix(columns, entries.dat.data_ro, scalars[0]), fine.block_size)


def _numbered(space: Space) -> fd.Function:
    """Each node's number among those of all ranks."""
    numbers = fd.Function(space)
    with numbers.dat.vec_wo as vector:
        vector.array[:] = np.arange(*vector.owner_range)
    return numbers


def _matrix(columns: NDArray[np.float64], entries: NDArray[np.float64], of: Space) -> PETSc.Mat:
    """With equally many entries in each of this rank's rows, and a column for each node."""
    rows, width = columns.shape
    starts = width * np.arange(rows + 1, dtype=PETSc.IntType)
    csr = (starts, columns.astype(PETSc.IntType).ravel(), entries.ravel())
    return PETSc.Mat().createAIJ(((rows, None), (owned_nodes(of), None)), csr=csr, comm=of.comm)


def _colours(starts: NDArray[np.int32], columns: NDArray[np.int32]) -> NDArray[np.int64]:
    """Greedily, for the rows of a pattern: two of one colour share no column."""
    seen: defaultdict[int, int] = defaultdict(int)  # a bit for each colour
    colours, listed = [], columns.tolist()
    for start, end in pairwise(starts.tolist()):
        taken = 0
        for column in listed[start:end]:
            taken |= seen[column]
        free = ~taken & (taken + 1)
        for column in listed[start:end]:
            seen[column] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours, dtype=np.int64)
