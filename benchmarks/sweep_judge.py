"""This module solves one seeded problem with the library, and measures its true errors.

The truth is a closed form or a solve in plain Firedrake, and never a solve by the library.
"""

import math
import time
from contextlib import suppress

import firedrake as fd
import numpy as np
from sweep_meshes import LEFT, RIGHT
from sweep_outcome import Outcome
from sweep_problems import Case, draw
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from paper_repro import AccuracyError, Method, MinimisationError, Result, minimise, reaction, stress
from paper_repro.dg.accuracy.distances import RigidFit
from paper_repro.dg.fem.mass import Mass
from paper_repro.dg.fem.spaces import Space, modal_space
from paper_repro.dg.fem.transfer import interpolated
from paper_repro.dg.problem.problem import Problem, on_finer_mesh, statement_of

# A closed form has no polynomial degree, so it gets a rule of this high degree, chosen empirically.
_CLOSED_FORM_QUADRATURE = 14


def errors(case: Case, result: Result) -> dict[str, float]:
    """Return the true relative errors of a result, by name.

    "u" is the L² error relative to the motion less its mean, as one would judge a deflection.
    "error.u" is the stricter measure that the library estimates, which subtracts a rotation too.
    "energy" is the error in the energy norm, and "stress" is the L² error of the stress. A body
    with two supports also has the error of its "reaction".

    Raises:
        fd.ConvergenceError: If the reference solve fails, or ends with an inverted point.
    """
    problem, solution = case.problem, case.solution(result.method.degree)
    u, given_stress = result.u, stress(problem, result)
    if (mesh := extract_unique_domain(solution)) is not problem.mesh:
        problem = on_finer_mesh(problem, mesh, problem.shape)
        u, given_stress = interpolated(u, mesh), interpolated(given_stress, mesh)
    shape, is_deformation = fd.grad(u).ufl_shape, isinstance(case.rest, fd.SpatialCoordinate)
    rest = fd.Constant(np.eye(*shape) if is_deformation else np.zeros(shape))
    degree = max((f.ufl_element().degree() for f in extract_coefficients(solution)), default=0)
    dx = fd.dx(mesh, degree=2 * degree or _CLOSED_FORM_QUADRATURE)
    if is_deformation and _is_inverted(solution, degree):
        raise fd.ConvergenceError("the comparison solve has ended with an inverted point")

    def stress_at(F: Expr) -> Expr:
        # For p < 2 the formula of a stress is 0 · ∞ at F = 0.
        F = fd.variable(F)
        return fd.conditional(fd.inner(F, F) > 0, fd.diff(problem.density(F), F), 0 * F)

    def distance(F: Expr, G: Expr) -> float:
        """Return ∫ |(S(F) - S(G)) : (F - G)|, the squared distance in the energy norm."""
        return fd.assemble(abs(fd.inner(stress_at(F) - stress_at(G), F - G)) * dx)

    def norm(field: Expr) -> float:
        return math.sqrt(fd.assemble(fd.inner(field, field) * dx))

    def mean(field: Expr) -> fd.Constant:
        parts = [fd.assemble(part * dx) for part in (field if problem.shape else [field])]
        return fd.Constant(np.reshape(parts, problem.shape) / fd.assemble(1 * dx))

    rigid, gradient = RigidFit(problem.mesh, solution, rest), fd.grad(solution)
    cell = fd.TestFunction(fd.VectorFunctionSpace(problem.mesh, "DG", 0, dim=len(rigid.moments)))
    rigid.fit(fd.assemble(fd.inner(fd.as_vector(rigid.moments), cell) * dx).dat.data_ro)
    S, motion = stress_at(gradient), solution - fd.dot(rest, fd.SpatialCoordinate(mesh))
    if degree:
        # A computed solution balances only this projection of its stress.
        S = _projected(S, modal_space(mesh, degree - 1, shape), dx)
    found = {
        "u": norm(u - solution) / norm(motion - mean(motion)),
        "error.u": norm(u - solution) / norm(motion - rigid.motion),
        "energy": math.sqrt(distance(fd.grad(u), gradient) / distance(gradient, rest)),
        "stress": norm(given_stress - S) / norm(S),
    }
    if case.stress:
        true_stress = case.stress()
        on_finer = interpolated(given_stress, extract_unique_domain(true_stress))
        found["stress"] = fd.norm(on_finer - true_stress) / fd.norm(true_stress)
    # The reaction of a single support is the total load, whatever the error of u.
    if {*problem.dirichlet, *problem.sliding} == {LEFT, RIGHT}:
        true = np.array([_true_reaction(problem, solution, S, side, dx) for side in (LEFT, RIGHT)])
        given = np.array([np.ravel(reaction(case.problem, result, side)) for side in (LEFT, RIGHT)])
        found["reaction"] = float(np.linalg.norm(given - true) / np.linalg.norm(true))
    return found


def _is_inverted(deformation: Expr, degree: int) -> bool:
    """Return whether det ∇y ≤ 0 at one of the equispaced nodes of this degree in any cell.

    The density keeps the determinant positive only at the quadrature points of the solve. These
    nodes lie between those points and on the facets, where a polynomial overshoots first.
    """
    space = fd.FunctionSpace(extract_unique_domain(deformation), "DG", degree, variant="equispaced")
    with fd.Function(space).interpolate(fd.det(fd.grad(deformation))).dat.vec_ro as determinants:
        return determinants.min()[1] <= 0


def _projected(field: Expr, modal: Space, dx: fd.Measure) -> fd.Function:
    """Return the L² projection of a field on a DG space with an orthogonal basis."""
    moments = fd.assemble(fd.inner(field, fd.TestFunction(modal)) * dx).dat.data_ro
    mass = Mass(modal.mesh(), modal.ufl_element().degree())
    return fd.Function(modal, val=mass.projection(moments).copy())


def _true_reaction(
    problem: Problem, solution: Expr, S: Expr, side: int, dx: fd.Measure
) -> list[float]:
    """Return the force on one side, as the virtual work of translating that side.

    The virtual displacement falls to zero within one layer of cells.
    """
    shape = problem.shape
    hat = fd.Function(fd.FunctionSpace(problem.mesh, "CG", 1))
    fd.DirichletBC(hat.function_space(), 1, side).apply(hat)
    v = hat * (direction := fd.Constant(np.zeros(shape)))
    work = fd.inner(S, fd.grad(v)) * dx
    for place, force in statement_of(problem).forces(solution).items():
        work -= fd.inner(force, v) * (dx if place is None else fd.ds(place, degree=12))
    forces = []
    for unit in np.eye(math.prod(shape)):
        direction.assign(unit.reshape(shape))
        forces.append(fd.assemble(work))
    return forces


def judge(seed: int, method: Method | None = None) -> Outcome:
    """Solve the problem of this seed, print a line about it, and return the outcome."""
    case, began, status = draw(seed), time.perf_counter(), "converged"
    try:
        result = minimise(case.problem, method)
    except MinimisationError as failure:
        result = failure.result
        status = "inaccurate" if isinstance(failure, AccuracyError) else result.status
    seconds, true, estimates = time.perf_counter() - began, {}, {}
    if result.error:
        estimates = {name: getattr(result.error, name) for name in ("u", "energy", "stress")}
        with suppress(fd.ConvergenceError):
            true = errors(case, result)
    listed = (f"{name} {true[name]:.1e} for {estimates.get(name, math.nan):.1e}" for name in true)
    print(
        f"{seed}: {status}, degree {result.method.degree}, {', '.join(listed)}: {case.family}, "
        f"{case.details}, {case.problem.mesh.num_cells()} cells, {seconds:.1f} s",
        flush=True,
    )
    return Outcome(case.family, status, result.method.degree, true, estimates)
