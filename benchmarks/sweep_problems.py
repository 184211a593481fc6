"""Seeded problems for the sweep, each with a solution that owes nothing to the library."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from numpy.random import Generator
from scipy.spatial import Delaunay
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from paper_repro import Problem, linear_elasticity, neo_hookean, power_density
from paper_repro.dg.accuracy.refinement import refined
from paper_repro.dg.problem.problem import on_finer_mesh

MESH_KINDS = ("structured", "unstructured", "graded", "stretched")
POISSON_RATIOS = (0.0, 0.3, 0.45, 0.49, 0.499, 0.4999)
LEFT, RIGHT = 1, 2
GRADINGS = 4
WITH_TERMS_FROM, HARD_FROM, PERIOD = 360, 480, 720


@dataclass(frozen=True)
class Case:
    family: str
    details: str
    problem: Problem
    degree: int
    """The size of the mesh suits this degree. The sweep itself names none."""
    solution: Callable[[int], Expr]
    """The minimiser, accurate enough to judge a result of the given degree."""
    rest: Expr | int = 0
    """What is subtracted before errors are made relative: x, for a deformation."""


def draw(seed: int) -> Case:
    """Of each 720 seeds, the first 360 are powers of |∇u| and solids, two to one.

    The next 120 have further terms, and the last 240 are hard for degree 1.
    """
    generator = np.random.default_rng(seed)
    if seed % PERIOD >= HARD_FROM:
        from sweep_hard import FAMILIES

        return FAMILIES[seed % len(FAMILIES)](generator)
    if seed % PERIOD >= WITH_TERMS_FROM:
        from sweep_terms import on_walls, with_potentials

        return (on_walls if seed % 2 else with_potentials)(generator)
    return (_solid if seed % 3 == 2 else _power)(generator)


def log_uniform(generator: Generator, low: float, high: float) -> float:
    return float(f"{math.exp(generator.uniform(math.log(low), math.log(high))):.3g}")


def random_mesh(generator: Generator, dimension: int, n: int, kind: str) -> fd.MeshGeometry:
    """The unit interval, square or cube, with about n cells along an edge."""
    if dimension == 2 and kind == "unstructured":
        return _delaunay(generator, n)
    counts = [n] * dimension
    if kind == "stretched" and dimension > 1:
        aspect = int(generator.choice([2, 3] if dimension == 3 else [2, 3, 5]))
        counts[:2] = generator.permutation([n * aspect, max(n // aspect, 2)]).tolist()
    if dimension == 2:
        diagonals = ["left", "right", "crossed"][: 3 if n < 50 else 2]
        mesh = fd.UnitSquareMesh(*counts, diagonal=generator.choice(diagonals))
    else:
        mesh = (fd.UnitIntervalMesh if dimension == 1 else fd.UnitCubeMesh)(*counts)
    points = mesh.coordinates.dat.data
    if kind == "graded":
        points **= generator.uniform(1.5, 2.5)
    elif kind == "unstructured":
        _jitter(generator, points, 0.15 / n)
    return mesh


def _jitter(generator: Generator, points: np.ndarray, reach: float) -> None:
    is_free = (points > 1e-9) & (points < 1 - 1e-9)
    points += is_free * generator.uniform(-reach, reach, points.shape)


def _delaunay(generator: Generator, n: int) -> fd.MeshGeometry:
    points = np.mgrid[: n + 1, : n + 1].reshape(2, -1).T / n
    _jitter(generator, points, 0.4 / n)
    cells = Delaunay(points).simplices.astype(np.int32)
    mesh = fd.Mesh(plex_from_cell_list(2, cells, points, fd.COMM_WORLD))
    x, side = fd.SpatialCoordinate(mesh)[0], fd.Constant(0.0)
    facets, ends = fd.FunctionSpace(mesh, "HDiv Trace", 0), []
    for position in (0, 1):
        side.assign(position)
        ends.append(fd.Function(facets).interpolate(fd.conditional(abs(x - side) < 1e-9, 1, 0)))
    return fd.RelabeledMesh(mesh, ends, [LEFT, RIGHT])


def _power(generator: Generator) -> Case:
    """c |∇u|^p / p, with closed forms. Some are large enough for multigrid."""
    dimension = int(generator.choice([1, 2, 3], p=[0.1, 0.7, 0.2]))
    degree, kind = int(generator.integers(1, 4)), str(generator.choice(MESH_KINDS))
    largest = {1: 200, 2: 32 // degree, 3: 8 // degree}[dimension]
    n = round(log_uniform(generator, 8 if dimension == 1 else 2, largest))
    if dimension > 1 and generator.random() < 1 / (4 * degree**2):
        n = {2: (64, 84, 96), 3: (7, 7, 7)}[dimension][degree - 1]
    mesh = random_mesh(generator, dimension, n, kind)
    p = float(np.clip(log_uniform(generator, 1.0, 35), 1.1, 30))
    stiffness, load = log_uniform(generator, 1e-3, 1e3), log_uniform(generator, 0.3, 10)
    family = str(generator.choice(["radial load", "strip", "p-harmonic"][: 2 + (dimension > 1)]))

    x, power = fd.SpatialCoordinate(mesh), p / (p - 1)
    if family == "strip":  # zero data, so the solve starts from a zero gradient
        height = fd.Constant((load / 2) ** (power - 1) / (2 * power))
        exact = height * (1 - abs(2 * x[0] - 1) ** fd.Constant(power))
        dirichlet = {(LEFT, RIGHT): 0}
    else:
        if family == "radial load":
            centre = generator.uniform(0.2, 0.8, dimension)
            height = -((load / dimension) ** (power - 1)) / power
        else:  # the fundamental solution, with its pole outside
            centre, load = -generator.uniform(0.1, 0.5, dimension), 0.0
            p += 0.05 * (p == dimension)
            height, power = 1.0, (p - dimension) / (p - 1)
        offset = x - fd.Constant(centre)
        exact = fd.Constant(height) * fd.inner(offset, offset) ** fd.Constant(power / 2)
        dirichlet = {"on_boundary": exact}
    density = power_density(p, fd.Constant(stiffness / p))
    problem = Problem(mesh, density, p, dirichlet, load=stiffness * load)
    return Case(family, f"p = {p:g}, {dimension}D {kind}", problem, degree, lambda _: exact)


def mooney_rivlin(mu: Expr, kappa: Expr) -> Callable[[Expr], Expr]:
    def density(F: Expr) -> Expr:
        C, J, missing = F.T * F, fd.det(F), 3 - F.ufl_shape[0]
        first = fd.tr(C) + missing
        second = (first**2 - fd.inner(C, C) - missing) / 2
        shear = 0.4 * (J ** (-2 / 3) * first - 3) + 0.1 * (J ** (-4 / 3) * second - 3)
        return mu * shear + kappa / 2 * (J - 1) ** 2

    return density


def saint_venant(mu: Expr, lmbda: Expr) -> Callable[[Expr], Expr]:
    def density(F: Expr) -> Expr:
        strain = (F.T * F - fd.Identity(F.ufl_shape[0])) / 2
        return mu * fd.inner(strain, strain) + lmbda / 2 * fd.tr(strain) ** 2

    return density


def logarithmic(mu: Expr, lmbda: Expr) -> Callable[[Expr], Expr]:
    def density(F: Expr) -> Expr:
        volume = fd.ln(fd.det(F))
        return mu / 2 * (fd.inner(F, F) - F.ufl_shape[0]) - mu * volume + lmbda / 2 * volume**2

    return density


# The density, its growth, and the share of μ that turns λ into its second modulus.
SOLIDS = {
    "linear elasticity": (linear_elasticity, 2, 0),
    "neo-Hookean": (neo_hookean, 2, 2 / 3),
    "neo-Hookean with ln J": (logarithmic, 2, 0),
    "Mooney-Rivlin": (mooney_rivlin, 4, 2 / 3),
    "Saint Venant-Kirchhoff": (saint_venant, 4, 0),
}


def _solid(generator: Generator) -> Case:
    """A tapered block, clamped on the left. Its right end is loaded, or else moved."""
    dimension = 3 if generator.random() < 0.15 else 2
    family = str(generator.choice(list(SOLIDS)[: 2 if dimension == 3 else None]))
    degree = int(generator.integers(1, 4 if dimension == 2 else 3))
    kind, nu = str(generator.choice(MESH_KINDS)), float(generator.choice(POISSON_RATIOS))
    n = round(log_uniform(generator, 2, 16 // degree if dimension == 2 else 4 - degree))
    if dimension == 2 and degree == 1 and generator.random() < 1 / 7:
        n = 42
    mesh = random_mesh(generator, dimension, n, kind)
    length, taper = generator.uniform(1, 3), generator.uniform(0, 0.5)
    points = mesh.coordinates.dat.data
    points[:, 1] *= 1 - taper * points[:, 0]
    points[:, 0] *= length

    make, growth, share = SOLIDS[family]
    mu = log_uniform(generator, 1e-2, 1e6)
    density = make(fd.Constant(mu), fd.Constant(mu * (2 * nu / (1 - 2 * nu) + share)))
    x = fd.SpatialCoordinate(mesh)
    rest = fd.Constant(np.zeros(dimension)) if family == "linear elasticity" else x
    # Along and across the block. Saint Venant's material is unstable beyond small strains.
    size = log_uniform(generator, 0.03, 0.3 if family.startswith("Saint") else 1)
    push = size * generator.uniform([-0.1, -0.4, -0.4], [0.4, 0.4, 0.4])[:dimension]
    factor = fd.Constant(1.0)
    if is_moved := generator.random() < 0.5:
        moved = rest + factor * fd.Constant(push * length)
        problem = Problem(mesh, density, growth, {LEFT: rest, RIGHT: moved})
    else:
        traction = {RIGHT: factor * fd.Constant(push * mu / length)}
        problem = Problem(mesh, density, growth, {LEFT: rest}, traction=traction)
    details = f"ν = {nu}, {dimension}D {kind}, {'moved' if is_moved else 'loaded'}"
    return Case(
        family, details, problem, degree, lambda q: plain_on_graded(problem, q, rest, factor), rest
    )


def reference_degree(degree: int, mesh: fd.MeshGeometry) -> int:
    """Above the degree of the result. Below 4, continuous elements would lock."""
    if mesh.geometric_dimension == 3:
        return 5 if degree < 4 else 6
    return 8 if degree > 4 else max(degree + 2, 6 if mesh.num_cells() <= 2500 else 4)


def plain_on_graded(problem: Problem, degree: int, rest: Expr, factor: fd.Constant) -> fd.Function:
    """In 2D, on a mesh that is refined towards the ends of the clamps, where u is singular."""
    for _ in range(GRADINGS if problem.mesh.geometric_dimension == 2 else 0):
        mesh, linear = problem.mesh, fd.FunctionSpace(problem.mesh, "CG", 1)
        at_ends, heights = fd.Function(linear), mesh.coordinates.dat.data_ro[:, 1]
        for marker in problem.dirichlet:
            nodes = fd.DirichletBC(linear, 0, marker).nodes
            at_ends.dat.data[nodes[[heights[nodes].argmin(), heights[nodes].argmax()]]] = 1
        touches = (
            fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(at_ends).dat.data_ro > 0.1
        )
        problem = on_finer_mesh(problem, refined(mesh, touches.astype(int)), problem.shape)
    rest = fd.SpatialCoordinate(problem.mesh) if isinstance(rest, fd.SpatialCoordinate) else rest
    return plain(problem, degree, rest, factor)


def plain(problem: Problem, degree: int, rest: Expr, factor: fd.Constant) -> fd.Function:
    """In continuous elements, for comparison with a result of this degree."""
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


def in_steps(
    residual: fd.Form, u: fd.Function, bcs: list[fd.DirichletBC], factor: fd.Constant
) -> fd.Function:
    """Firedrake's own Newton method, with `factor` raised from 0 to 1."""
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
    done, step = 0.0, 1.0 if _is_linear(residual, u) else 0.25
    while done < 1:
        before = u.copy(deepcopy=True)
        factor.assign(min(done + step, 1.0))
        try:
            solver.solve()
            done, step = done + step, min(1.5 * step, 0.25)
        except fd.ConvergenceError:
            if (step := step / 3) < 1e-3:
                raise
            u.assign(before)
            solver = fd.NonlinearVariationalSolver(equations, **options)
    return u


def _is_linear(residual: fd.Form, u: fd.Function) -> bool:
    return u not in expand_derivatives(fd.derivative(residual, u)).coefficients()
