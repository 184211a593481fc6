"""Assembly of a DG matrix in blocks of one cell.

Firedrake inserts one block for each pair of nodes. Giving its kernels a map from cells to
cell-sized blocks inserts four blocks for a facet, stores one index for each, and makes
PETSc's point smoothers exact on a cell.
"""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2 import op2

from ..fem.kinds import Space
from ..fem.spaces import cell_size
from .kernels import SplitKernel
from .loops import KeptMatrix
from .sharing import shared_loops


def has_cell_blocks(space: Space) -> bool:
    """Whether the unknowns of each cell are numbered one after another."""
    if not space.finat_element.is_dg():
        return False
    nodes = space.cell_node_map().values_with_halo
    cells = fd.FunctionSpace(space.mesh(), "DG", 0).cell_node_map().values_with_halo
    in_order = np.array_equal(nodes, cells * nodes.shape[1] + np.arange(nodes.shape[1]))
    return bool(space.comm.allreduce(in_order, op=MPI.LAND))


def cell_block_matrix(form: ufl.Form) -> KeptMatrix:
    """For a space that `has_cell_blocks`."""
    space = form.arguments()[0].function_space()
    size = cell_size(space)
    blocks = fd.VectorFunctionSpace(space.mesh(), "DG", 0, dim=size)
    maps = {
        "cell": _copy(blocks.cell_node_map()),
        "interior_facet": _copy(blocks.interior_facet_node_map()),
        "exterior_facet": _copy(blocks.exterior_facet_node_map()),
    }
    pattern = [(maps[kind], maps[kind], None) for kind in ("cell", "interior_facet")]
    matrix = op2.Mat(op2.Sparsity((blocks.dof_dset, blocks.dof_dset), pattern, block_sparse=True))

    loops = []
    for kind, loop in shared_loops(form, SimpleNamespace(M=matrix), mat_type="aij"):
        cells = maps[kind]
        layout = op2.MatKernelArg((((size, size),),), 2 * (op2.MapKernelArg(cells.arity),))
        wrapper = SplitKernel(
            loop.local_kernel,
            [layout, *loop.global_kernel.arguments[1:]],
            subset=isinstance(loop.iterset, op2.Subset),
        )
        arguments = [op2.MatParloopArg(matrix, (cells, cells)), *loop.arguments[1:]]
        loops.append(op2.Parloop(wrapper, loop.iterset, arguments))
    return KeptMatrix(matrix, loops)


def neighbours(cells: Space) -> NDArray[np.int32]:
    """The two nodes of a piecewise constant space at each interior facet."""
    pairs = cells.interior_facet_node_map().values_with_halo
    return pairs[(pairs >= 0).all(axis=1)]  # -1 beyond the halo


def _copy(shared: op2.Map) -> op2.Map:
    """A map of our own: PyOP2 would merge it with the equal map of a cellwise coefficient."""
    return op2.Map(shared.iterset, shared.toset, shared.arity, shared.values_with_halo.copy())
