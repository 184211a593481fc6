"""Where Newton's method begins: boundary values spread into the domain, and no slack."""

import math
from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import grad, inner

from ..assembly.assemblers import matrix, vector_of
from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Energy
from ..failure import Failure
from ..fem.evaluation import interpolate
from ..fem.spaces import owned_cells
from ..linear.direct import has_mumps
from ..linear.system import System
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR, volume
from ..method.stiffness import Springs
from ..optimise.iterate import Iterate
from ..optimise.objective import LEAST_SHIFT
from ..petsc_options import Options, cause_of
from ..statuses import Status
from .controls import Controls
from .corrector import Corrector

_ACCURACY = 1e-5  # of a linear solve for the start
_SLACK = 1e-3  # internal forces below this share of the loads mean that the body is still slack
_SMALL = 10_000  # unknowns up to which a factorisation is as fast as multigrid
_SLIGHT = 1e-6  # of the lowest stiffness of a held body
_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
_MULTIGRID = {"ksp_type": "cg", "ksp_rtol": 1e-5, "pc_type": "gamg"}
_NO_START = "the linear solve that spreads the boundary values into the domain failed"


def harmonic_extension(energy: Energy, x: PETSc.Vec, iterative: bool) -> PETSc.Vec:
    """Of what `x` lacks to meet the boundary values.

    In the same space: on a thin cell, even the error of interpolated data is a large strain.
    """
    discretisation, problem = energy.discretisation, energy.problem
    is_conforming, u = discretisation.functional.conforming, discretisation.function(x)
    extension = _misfit_at_nodes(energy, x)
    if is_conforming and not discretisation.functional.oblique:
        if extension.norm() <= 1e-13 * x.norm():
            return extension
        if not problem.skeleton.partly_held:
            values = discretisation.function(extension)
            _extend(values, energy)
            return vector_of(values)

    misfit = {marker: data - u for marker, data in problem.held.items()}
    W = inner(problem.F, problem.F)
    unloaded = replace(problem, growth=2, W=W, held=misfit, potentials={}, traction={}, load=None)
    method = Method("conforming" if is_conforming else "projected", discretisation.method.degree)
    laplace = Energy.of(discretisation_of(unloaded, method), energy.data.values).at(
        alpha=SAFETY_FACTOR, springs=Springs(np.ones(owned_cells(problem.mesh)))
    )
    forces, change = -laplace.gradient(extension), x.duplicate()
    if not math.isfinite(forces.norm()):
        raise ValueError("the Dirichlet data are not finite")

    def solve(system: System) -> None:
        system.update(laplace, extension)
        shift = LEAST_SHIFT if laplace.is_floating else 0.0
        if not (system.prepare(shift) and system.solve(forces, change, _ACCURACY)):
            raise Failure(Status.LINEAR_SOLVER, _NO_START)

    Corrector(laplace, Controls(), iterative=iterative).with_system(solve)
    return extension + change


def _misfit_at_nodes(energy: Energy, x: PETSc.Vec) -> PETSc.Vec:
    """The data less `x` at the unknowns that they fix, and zero elsewhere."""
    discretisation = energy.discretisation
    misfit, target = discretisation.zero(), fd.Function(discretisation.space)
    for marker, entries in discretisation.constraints.entries.items():
        # Away from this boundary the data need not be finite. Assigning needs no kernel.
        if isinstance(data := energy.problem.held[marker], fd.Constant):
            target.assign(data)
        else:
            interpolate(target, data)
        misfit.array[entries] = target.dat.data_ro.ravel()[entries] - x.array_r[entries]
    if not math.isfinite(misfit.norm()):
        raise ValueError("the Dirichlet data are not finite")
    return misfit


def take_up_slack(energy: Energy, x: PETSc.Vec, system: System) -> None:
    """If nothing bears the loads yet, move `x` along the solution of Poisson's equation.

    At ∇u = 0 the Hessian of |F|^p is zero or infinite, and says nothing about the step.
    """
    point = Iterate(energy, x, 0.0)
    gradient, loads = point.gradient(), energy.restricted(energy.external_forces(x))
    if (gradient + loads).norm() >= _SLACK * loads.norm():
        return
    direction = gradient.duplicate()
    system.update(energy, x, blank=True)
    if system.prepare(1.0) and system.solve(-gradient, direction, 1e-2**2):
        point.search(direction, gradient.dot(direction))
        point.require_bounded()


def _extend(values: fd.Function, energy: Energy) -> None:
    """From the fixed nodes: one component after the other, with one scalar matrix."""
    mesh, components = energy.discretisation.space.mesh(), energy.discretisation.space.block_size
    space = fd.FunctionSpace(mesh, "CG", values.ufl_element().degree())
    form = inner(grad(fd.TrialFunction(space)), grad(fd.TestFunction(space))) * fd.dx
    if energy.data.loose_parts:  # on which the matrix would be singular
        weight = fd.Constant(_SLIGHT / volume(mesh) ** (2 / mesh.geometric_dimension))
        form += weight * fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx
    laplace, fixed = matrix(form)(), energy.data.fixed[::components] // components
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
