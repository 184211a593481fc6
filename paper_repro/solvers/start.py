"""Where a solve begins: the state of rest, and boundary values spread into the domain."""

import math

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import grad, inner
from ufl.core.expr import Expr

from ..assembly.assemblers import matrix, vector_of
from ..assembly.energy import Energy
from ..failure import Failure
from ..fem.evaluation import interpolate
from ..fem.spaces import is_periodic
from ..linear.direct import has_mumps
from ..method.stability import volume
from ..petsc_options import Options, cause_of
from ..statuses import Status

_SMALL = 10_000  # unknowns up to which a factorisation is as fast as multigrid
_SLIGHT = 1e-6  # of the lowest stiffness of a held body
_MUCH = 0.3  # a smaller share costs Newton's method less than the linear solve that removes it
_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
_MULTIGRID = {"ksp_type": "cg", "ksp_rtol": 1e-5, "pc_type": "gamg"}
_NO_START = "the linear solve that spreads the boundary values into the domain failed"


def state_of_rest(energy: Energy) -> fd.Function:
    """u = 0 or u = x, whichever stores less energy: a displacement or a deformation."""
    functional = energy.functional
    mesh, shape = functional.problem.mesh, functional.problem.shape
    candidates = [fd.Function(energy.space)]
    if math.prod(shape) == mesh.geometric_dimension and not is_periodic(mesh):
        x = fd.SpatialCoordinate(mesh)
        candidates.append(interpolate(fd.Function(energy.space), x if shape else x[0]))

    def stored(u: Expr) -> float:
        functional.origin.assign(u)  # so that no boundary penalty counts
        energy.move_to(vector_of(u))
        return energy.stored()

    energy.set(load_factor=0.0)
    rest = min(candidates, key=stored)
    energy.set(load_factor=1.0)
    return rest


def is_strained_by_jumps(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the jumps of `x`, as against the boundary data, add much to its stored energy."""
    assert energy.sampled is not None
    energy.move_to(x)
    added = energy.stored() - energy.sampled.value_of_first()
    # The scale rises with the jumps too, but only by the factor p.
    return not added <= _MUCH * energy.sampled.scale() / energy.functional.problem.growth < math.inf


def fixed_values(energy: Energy) -> PETSc.Vec:
    """The data at the unknowns that they fix, and zero elsewhere."""
    values, target = energy.new_vector(), fd.Function(energy.space)
    for marker, entries in energy.constraints.entries.items():
        interpolate(target, energy.functional.problem._held[marker])
        values.array[entries] = target.dat.data_ro.ravel()[entries]
    return values


def boundary_correction(energy: Energy, u: fd.Function) -> fd.Function:
    """The harmonic function that takes the continuous `u` to its boundary values."""
    space = energy.space
    target, correction = fd.Function(space), fd.Function(space)
    bcs = []
    for marker, data in energy.functional.problem.dirichlet.items():
        bcs.append(fd.DirichletBC(space, correction, marker))
        # Away from this boundary the data need not be finite. Assigning needs no kernel.
        if isinstance(data, fd.Constant):
            target.assign(data)
        else:
            interpolate(target, data)
        bcs[-1].set(correction, fd.Function(space).assign(target - u))
    mismatch = vector_of(correction).norm()
    if not math.isfinite(mismatch):
        raise ValueError("the Dirichlet data are not finite")
    if mismatch > 1e-13 * vector_of(u).norm():
        _extend(correction, energy)
    return correction


def _extend(values: fd.Function, energy: Energy) -> None:
    """From the fixed nodes: one component after the other, with one scalar matrix."""
    mesh, components = energy.space.mesh(), energy.space.block_size
    space = fd.FunctionSpace(mesh, "CG", values.ufl_element().degree())
    form = inner(grad(fd.TrialFunction(space)), grad(fd.TestFunction(space))) * fd.dx
    if energy.loose_parts:  # on which the matrix would be singular
        weight = fd.Constant(_SLIGHT / volume(mesh) ** (2 / mesh.geometric_dimension))
        form += weight * fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx
    laplace, fixed = matrix(form)(), energy.fixed[::components] // components
    columns, extension = values.dat.data.reshape(-1, components).T, laplace.createVecRight()
    forces = []
    for column in columns:
        extension.array[:] = -column
        forces.append(laplace * extension)
        forces[-1].array[fixed] = 0.0
    laplace.zeroRowsColumns((laplace.owner_range[0] + fixed).astype(PETSc.IntType))

    options = Options(_DIRECT if has_mumps() and space.dim() < _SMALL else _MULTIGRID)
    solver = PETSc.KSP().create(mesh.comm)
    options.configure(solver)
    solver.setOperators(laplace)
    for column, force in zip(columns, forces, strict=True):
        try:
            solver.solve(force, extension)
        except PETSc.Error as error:
            raise Failure(Status.LINEAR_SOLVER, f"{_NO_START}: {cause_of(error)}") from error
        if not solver.is_converged:
            raise Failure(Status.LINEAR_SOLVER, _NO_START)
        extension.array[fixed] = 0.0
        column += extension.array_r
