"""Where a solve begins: the state of rest, and boundary values spread into the domain."""

import math

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import grad, inner
from ufl.core.expr import Expr

from ..assembly.assemblers import vector_of
from ..assembly.energy import Energy
from ..linear.direct import has_mumps
from ..method.evaluation import interpolate
from ..method.skeleton import Marker
from ..method.spaces import is_periodic
from ..method.stability import volume

_SMALL = 10_000  # unknowns up to which a factorisation is as fast as multigrid
_SLIGHT = 1e-6  # of the lowest stiffness of a held body
_MUCH = 0.3  # a smaller share costs Newton's method less than the linear solve that removes it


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
        _extend(correction, list(energy.functional.dirichlet), bool(energy.loose_parts))
    return correction


def _extend(values: fd.Function, markers: list[Marker], has_loose_parts: bool) -> None:
    """One component after the other, with one scalar matrix."""
    mesh, degree = values.function_space().mesh(), values.ufl_element().degree()
    space = fd.FunctionSpace(mesh, "CG", degree)
    given, extension = fd.Function(space), fd.Function(space)
    bcs = [fd.DirichletBC(space, given, marker) for marker in markers]
    laplace = inner(grad(fd.TrialFunction(space)), grad(fd.TestFunction(space))) * fd.dx
    if has_loose_parts:  # on which the matrix would be singular
        weight = fd.Constant(_SLIGHT / volume(mesh) ** (2 / mesh.geometric_dimension))
        laplace += weight * fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx
    settings: dict[str, str | float] = {"ksp_type": "cg", "ksp_rtol": 1e-5, "pc_type": "gamg"}
    if has_mumps() and space.dim() < _SMALL:
        settings = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    equation = fd.LinearVariationalProblem(laplace, 0, extension, bcs, constant_jacobian=True)
    solver = fd.LinearVariationalSolver(equation, solver_parameters=settings)
    for component in values.dat.data.reshape(-1, values.function_space().block_size).T:
        given.dat.data[:] = component
        extension.zero()
        solver.solve()
        for bc in bcs:
            bc.set(extension, given)
        component[:] = extension.dat.data_ro
