"""This module computes reference solutions in plain Firedrake, for problems with no closed form.

They have continuous elements of a high degree, and use Firedrake's own Newton method. The library
only holds the problem's data and refines its mesh. In each function, `degree` is that of the result
that is to be judged, `rest` is the state at rest, and `factor` is the `Constant` that multiplies
the loads and the motion of the supports. The functions are for serial runs only.
"""

import firedrake as fd
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from paper_repro import Problem
from paper_repro.dg.accuracy.refinement import halved, refined
from paper_repro.dg.problem.problem import on_finer_mesh

# The cells at the ends of a clamp are refined this many times, which is an empirical choice.
GRADINGS = 4
# A nonlinear problem gets at least four load steps, and fails if even the smallest one diverges.
# Both sizes are empirical.
_LARGEST_STEP, _SMALLEST_STEP = 0.25, 1e-3


def reference_degree(degree: int, mesh: fd.MeshGeometry) -> int:
    """Return the degree of the reference solution for a result of the given degree.

    It is at least 4, because continuous elements of a lower degree lock in a nearly incompressible
    solid. Large meshes and three dimensions get lower degrees, to keep the solve affordable.
    """
    if mesh.geometric_dimension == 3:
        return 5 if degree < 4 else 6
    return 8 if degree > 4 else max(degree + 2, 6 if mesh.num_cells() <= 2500 else 4)


def plain_on_graded(problem: Problem, degree: int, rest: Expr, factor: fd.Constant) -> fd.Function:
    """Return the reference solution, in 2D on a mesh that is refined at the clamps' ends.

    The solution is singular at those points.
    """
    for _ in range(GRADINGS if problem.mesh.geometric_dimension == 2 else 0):
        mesh, linear = problem.mesh, fd.FunctionSpace(problem.mesh, "CG", 1)
        at_ends, heights = fd.Function(linear), mesh.coordinates.dat.data_ro[:, 1]
        for marker in problem.dirichlet:
            nodes = fd.DirichletBC(linear, 0, marker).nodes
            at_ends.dat.data[nodes[[heights[nodes].argmin(), heights[nodes].argmax()]]] = 1
        # A cell with such an end as a vertex has the value 1/3 at its centroid, and any other 0.
        touches = (
            fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(at_ends).dat.data_ro > 0.1
        )
        problem = on_finer_mesh(problem, refined(mesh, touches.astype(int)), problem.shape)
    rest = fd.SpatialCoordinate(problem.mesh) if isinstance(rest, fd.SpatialCoordinate) else rest
    return plain(problem, degree, rest, factor)


def plain(problem: Problem, degree: int, rest: Expr, factor: fd.Constant) -> fd.Function:
    """Return the reference solution on the problem's own mesh."""
    mesh, higher = problem.mesh, reference_degree(degree, problem.mesh)
    space = (fd.VectorFunctionSpace if problem.shape else fd.FunctionSpace)(mesh, "CG", higher)
    u, v = fd.Function(space).interpolate(rest), fd.TestFunction(space)
    residual = fd.derivative(problem.density(fd.grad(u)) * fd.dx(degree=2 * higher), u, v)
    if problem.load is not None:
        residual -= fd.inner(problem.load, v) * fd.dx
    for marker, traction in problem.traction.items():
        residual -= fd.inner(traction, v) * fd.ds(marker)
    bcs = [fd.DirichletBC(space, data, marker) for marker, data in problem.dirichlet.items()]
    return in_steps(residual, u, bcs, factor)


def taylor_hood_stress(problem: Problem, mu: float, lmbda: float) -> Expr:
    """Return the stress of linear elasticity by Taylor-Hood elements, on the halved mesh.

    In a nearly incompressible solid in 3D, `plain` has false pressures, even at degree 6.
    """
    problem = on_finer_mesh(problem, halved(problem.mesh), problem.shape)
    space = fd.VectorFunctionSpace(problem.mesh, "CG", 4) * fd.FunctionSpace(problem.mesh, "CG", 3)
    u, p = fd.split(both := fd.Function(space))
    strain, mu, lmbda = fd.sym(fd.grad(u)), fd.Constant(mu), fd.Constant(lmbda)
    lagrangian = (mu * fd.inner(strain, strain) + p * fd.div(u) - p**2 / (2 * lmbda)) * fd.dx
    for marker, traction in problem.traction.items():
        lagrangian -= fd.inner(traction, u) * fd.ds(marker)
    bcs = [fd.DirichletBC(space.sub(0), data, marker) for marker, data in problem.dirichlet.items()]
    settings = {"snes_type": "ksponly", "pc_type": "cholesky", "mat_mumps_icntl_14": 200}
    settings["pc_factor_mat_solver_type"] = "mumps"
    fd.solve(fd.derivative(lagrangian, both) == 0, both, bcs, solver_parameters=settings)
    return 2 * mu * strain + p * fd.Identity(problem.mesh.geometric_dimension)


def in_steps(
    residual: fd.Form, u: fd.Function, bcs: list[fd.DirichletBC], factor: fd.Constant
) -> fd.Function:
    """Solve residual = 0 for u in place, while `factor` rises from 0 to 1, and return u.

    A step that fails is repeated at a third of its size, and a step that succeeds lengthens the
    next.

    Raises:
        fd.ConvergenceError: If the smallest step fails.
    """
    settings = {
        "snes_linesearch_type": "basic",
        "snes_max_it": 15,
        "snes_rtol": 1e-9,
        "snes_stol": 1e-7,
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
    }
    equations = fd.NonlinearVariationalProblem(residual, u, bcs)
    options = {"solver_parameters": settings, "pre_apply_bcs": False}
    solver = fd.NonlinearVariationalSolver(equations, **options)
    done, step = 0.0, 1.0 if _is_linear(residual, u) else _LARGEST_STEP
    while done < 1:
        before = u.copy(deepcopy=True)
        factor.assign(min(done + step, 1.0))
        try:
            solver.solve()
            done, step = done + step, min(1.5 * step, _LARGEST_STEP)
        except fd.ConvergenceError:
            if (step := step / 3) < _SMALLEST_STEP:
                raise
            u.assign(before)
            solver = fd.NonlinearVariationalSolver(equations, **options)
    return u


def _is_linear(residual: fd.Form, u: fd.Function) -> bool:
    return u not in expand_derivatives(fd.derivative(residual, u)).coefficients()
