"""This module is multigrid for a nearly incompressible solid.

The soft motions of such a solid are those that keep its volume. They are sums of motions that each
live on a vertex star, which is the set of cells around one vertex. So the smoother solves exactly
on each star. The coarse space must have such motions too, so it is discontinuous. It is the space
of the same degree on the coarser mesh of a hierarchy, or else that of degree 1 on the same mesh.
All calls that involve a PETSc object or a mesh are collective.
"""

from collections import defaultdict
from itertools import pairwise

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from petsctools import inserted_options

from ..assembly.assemblers import for_each_component
from ..assembly.discretisation import Discretisation
from ..assembly.energy import Energy
from ..common.collective import all_or_none
from ..common.petsc import as_failure, set_options
from ..common.rounding import NOISE
from ..fem.kinds import Space
from ..fem.spaces import (
    function_space,
    in_modal_basis,
    modal_space,
    nodes_by_cell,
    numbered,
    owned_nodes,
)
from ..fem.transfer import coarser_mesh
from .direct import PETSC_FACTORS, factorise, factoriser, negative_pivots
from .system import CONJUGATE_GRADIENTS, KRYLOV_LIMITS, KrylovSystem

# The coarsest level may have so many unknowns, by dimension. Up to there, its factorisation costs
# less than the steps that a further level would add. The values are empirical choices.
_FACTORISED_UP_TO = {2: 150_000, 3: 80_000}

# Two neighbouring cells lie in d + 2 stars, which bounds the eigenvalues of the smoother. So it is
# stable with any damping below 2 / (d + 2). This number replaces the 2, to leave a margin.
_SMOOTHER_STEP = 1.6

# The last preconditioner is reused while the change v of x has v · H v below this share of the
# energy's scale, so that the strains have changed by about 1%.
_REUSE_WITHIN = 1e-4

_MULTIGRID = {
    "pc_type": "mg",
    "pc_mg_galerkin": "pmat",
    "pc_use_amat": False,
    "pc_mg_cycle_type": "w",  # Each Galerkin product doubles the penalty, which slows a V-cycle.
}

# The smoother is one step of the additive Schwarz method, with exact solves on the stars.
_STARS = {
    "ksp_type": "richardson",
    "ksp_max_it": 1,
    "pc_type": "asm",
    "pc_asm_type": "basic",
    "pc_asm_overlap": 0,
    "sub_pc_type": "cholesky",
    **{f"sub_{key}": value for key, value in PETSC_FACTORS.items()},
}


class StarSystem(KrylovSystem):
    """This system preconditions by a W-cycle whose smoother solves on vertex stars.

    It needs a `coarser_mesh` or a degree above 1. Call `reset` before the first use.
    """

    is_expensive = False  # A set-up costs ten cycles, so quasi-Newton steps with one cycle pay.

    def __init__(self, discretisation: Discretisation) -> None:
        super().__init__(discretisation, {})
        spaces = _levels(discretisation.space)
        self._stars = [vertex_stars(space) for space in spaces[1:]]
        self._prolongations = [prolongation(*pair) for pair in pairwise(spaces)]
        step = _SMOOTHER_STEP / (discretisation.space.mesh().geometric_dimension + 2)
        smoother = _STARS | {"ksp_richardson_scale": step}
        self._options = (
            {"pc_mg_levels": len(spaces), **_MULTIGRID}
            | {f"mg_levels_{key}": value for key, value in smoother.items()}
            | {f"mg_coarse_{key}": value for key, value in factoriser(True).items()}
            | KRYLOV_LIMITS
            | CONJUGATE_GRADIENTS
        )

    def reset(self) -> None:
        super().reset()
        # These are the energy, the shift and the point of the last set-up.
        self._made_at: tuple[Energy, float, PETSc.Vec] | None = None

    def precondition(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.iterations += 1
        self.ksp.pc.apply(b, x)

    def _set_up(self, shift: float) -> bool:
        if not self._take_diagonal(self.hessian.sparse, shift):
            return False
        if not self._is_near_last(shift):
            self._made_at = None
            if not self._factorise():
                return False
            self._made_at = (self._energy, shift, self._x.copy())
        return True

    def _is_near_last(self, shift: float) -> bool:
        """Return whether the last set-up still serves for the present Hessian and `shift`."""
        if self._made_at is None or self._made_at[:2] != (self._energy, shift):
            return False
        moved, scale = self._x - self._made_at[2], self._energy.scales(self._x).energy
        return bool(abs(moved.dot(self._copy * moved)) < _REUSE_WITHIN * scale)

    def _factorise(self) -> bool:
        """Factorise the stars and the coarsest level, and return whether all pivots are positive.

        Each of these matrices is the Hessian on a subspace, so a negative pivot shows that the
        Hessian is indefinite. Without one, the preconditioner is definite, and cannot hide a
        negative eigenvalue from conjugate gradients.
        """
        # The preconditioner is built on a copy, so that it stays as it is when the Hessian changes.
        sparse = self.hessian.sparse.convert("aij", self._copy)
        comm = self.discretisation.space.comm
        if self.ksp is None:
            self.ksp = self._create(sparse)
        pc = self.ksp.pc
        self.ksp.setOperators(self.hessian.sparse, sparse)
        with inserted_options(self.ksp):
            self.ksp.setUp()
        solvers = [pc.getMGCoarseSolve()]
        for level in range(1, pc.getMGLevels()):
            solvers += pc.getMGSmoother(level).pc.getASMSubKSP()
        # The coarse solver is collective, and comes first. Each star belongs to one rank.
        with all_or_none(comm), as_failure(), inserted_options(self.ksp):
            is_regular = all(map(factorise, solvers))
        if not comm.allreduce(is_regular, op=MPI.LAND):
            self.ksp.destroy()  # It would remember the zero pivot in several places.
            self.ksp = None
            return False
        return not comm.allreduce(sum(map(negative_pivots, solvers)))

    def _create(self, sparse: PETSc.Mat) -> PETSc.KSP:
        """Return a Krylov solver for `sparse`, whose preconditioner is yet to be set up."""
        ksp = PETSc.KSP().create(sparse.comm)
        ksp.setOperators(sparse)
        set_options(ksp, self._options)
        for level, (matrix, stars) in enumerate(zip(self._prolongations, self._stars, strict=True)):
            ksp.pc.setMGInterpolation(level + 1, matrix)
            smoother = ksp.pc.getMGSmoother(level + 1).pc
            smoother.setType("asm")
            smoother.setASMLocalSubdomains(len(stars), stars)
        return ksp


def _levels(space: Space) -> list[Space]:
    """Return the spaces of the cycle, from the coarsest that is needed up to `space`."""
    spaces, largest = [space], _FACTORISED_UP_TO[space.mesh().geometric_dimension]
    while len(spaces) == 1 or spaces[0].dim() > largest:
        mesh, degree = spaces[0].mesh(), spaces[0].ufl_element().degree()
        if (coarser := coarser_mesh(mesh)) is not None:
            spaces.insert(0, modal_space(coarser, degree, space.value_shape))
        elif degree > 1:
            spaces.insert(0, modal_space(mesh, 1, space.value_shape))
        else:
            break
    return spaces


def vertex_stars(space: Space) -> list[PETSc.IS]:
    """Return the global unknowns of the stars of this rank's vertices, in a few groups.

    No facet joins two stars of a group, so one sparse factorisation serves them all. Firedrake's
    `ASMStarPC` has a solver for each star, or groups whose stars a DG matrix couples.
    """
    mesh = space.mesh()
    vertices = fd.FunctionSpace(mesh, "CG", 1)
    corners = numbered(vertices).dat.data_ro_with_halos[nodes_by_cell(vertices)]
    # This matrix has a row for each cell, with ones in the columns of its vertices.
    incidence = _matrix(corners, np.ones(corners.shape), vertices)
    stars = incidence.transpose(PETSc.Mat())
    # Stars of one colour share no vertex, and so no facet.
    colours = _colours(*stars.matMult(incidence).getValuesCSR()[:2])
    starts, cells, _ = stars.getValuesCSR()
    colours, size = np.repeat(colours, np.diff(starts)), space.dim() // incidence.size[0]
    unknowns = cells[:, None] * size + np.arange(size, dtype=cells.dtype)
    # PETSc wants a group also on a rank without vertices.
    groups = (unknowns[colours == colour].ravel() for colour in range(colours.max(initial=0) + 1))
    return [PETSc.IS().createGeneral(group, PETSc.COMM_SELF) for group in groups]


def prolongation(coarse: Space, fine: Space) -> PETSc.Mat:
    """Return the matrix that takes a modal DG space into the next one of `_levels`."""
    meshes, degree = (coarse.mesh(), fine.mesh()), fine.ufl_element().degree()
    if meshes[0] is meshes[1]:
        linear = modal_space(meshes[0], 1, ())
        block, nodes = in_modal_basis(linear, degree), nodes_by_cell(linear)
        block[abs(block) < NOISE] = 0.0
        columns = numbered(linear).dat.data_ro[nodes].repeat(len(block), axis=0)
        scalar = _matrix(columns, np.tile(block, (len(nodes), 1)), linear)
        return for_each_component(scalar, fine.block_size)
    scalars = [modal_space(mesh, degree, ()) for mesh in meshes]
    nodes = nodes_by_cell(scalars[0])
    count = nodes.shape[1]
    # In every coarse cell, component k of this function is the k-th basis function. So a single
    # prolongation gives all the entries of the matrix.
    basis = fd.Function(modal_space(meshes[0], degree, (count,)))
    basis.dat.data[nodes] = np.eye(count)
    at_points = fd.Function(function_space(meshes[1], "DG", degree, (count,)))
    parents = fd.Function(modal_space(meshes[1], 0, ()))
    fd.prolong(basis, at_points)
    fd.prolong(numbered(modal_space(meshes[0], 0, ())), parents)
    entries = fd.Function(modal_space(meshes[1], degree, (count,))).interpolate(at_points)
    columns = np.repeat(np.rint(parents.dat.data_ro), count)[:, None] * count + np.arange(count)
    return for_each_component(_matrix(columns, entries.dat.data_ro, scalars[0]), fine.block_size)


def _matrix(columns: NDArray[np.float64], entries: NDArray[np.float64], of: Space) -> PETSc.Mat:
    """Return a sparse matrix that has a column for each node of the space `of`.

    `columns` and `entries` have the shape (this rank's rows, entries in a row).
    """
    rows, width = columns.shape
    starts = width * np.arange(rows + 1, dtype=PETSc.IntType)
    csr = (starts, columns.astype(PETSc.IntType).ravel(), entries.ravel())
    return PETSc.Mat().createAIJ(((rows, None), (owned_nodes(of), None)), csr=csr, comm=of.comm)


def _colours(starts: NDArray[np.int32], columns: NDArray[np.int32]) -> NDArray[np.int64]:
    """Colour the rows of a CSR pattern greedily, so that rows of one colour share no column."""
    seen: defaultdict[int, int] = defaultdict(int)  # Each column has a bit for each colour.
    colours, listed = [], columns.tolist()
    for start, end in pairwise(starts.tolist()):
        taken = 0
        for column in listed[start:end]:
            taken |= seen[column]
        free = ~taken & (taken + 1)  # This is the lowest bit that is not set.
        for column in listed[start:end]:
            seen[column] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours, dtype=np.int64)
