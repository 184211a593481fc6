"""The sweep's problems on which degree 1 is known to be poor, or the solution singular."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import plex_from_cell_list
from numpy.random import Generator
from sweep_problems import LEFT, POISSON_RATIOS, RIGHT, SOLIDS, Case, log_uniform, plain_on_graded
from ufl.core.expr import Expr

from paper_repro import Problem, linear_elasticity, power_density


def _degree(generator: Generator, highest: int = 3) -> int:
    return min(int(generator.choice([1, 2, 3], p=[0.6, 0.3, 0.1])), highest)


def _diagonal(generator: Generator) -> str:
    return str(generator.choice(["left", "right", "crossed"]))


def _lame(nu: float) -> float:
    return 2 * nu / (1 - 2 * nu)


def _against_plain(
    family: str, details: str, problem: Problem, degree: int, factor: fd.Constant, rest: Expr
) -> Case:
    return Case(
        family, details, problem, degree, lambda q: plain_on_graded(problem, q, rest, factor), rest
    )


def thin_beam(generator: Generator) -> Case:
    """A cantilever whose end sinks by up to a third of its length."""
    length, nu = log_uniform(generator, 8, 100), float(generator.choice(POISSON_RATIOS))
    degree, across = _degree(generator), int(generator.choice([1, 2, 4]))
    along = round(log_uniform(generator, 8, 200 if degree == 1 else 100 / across))
    mesh = fd.RectangleMesh(along, across, length, 1, diagonal=_diagonal(generator))
    name = str(generator.choice(list(SOLIDS)[:2]))
    make, growth, share = SOLIDS[name]
    rest = fd.Constant((0, 0)) if name == "linear elasticity" else fd.SpatialCoordinate(mesh)
    factor, weight = (
        fd.Constant(1.0),
        log_uniform(generator, 0.01, 0.3) / (2 * (1 - nu) * length**2),
    )
    traction = {RIGHT: factor * fd.Constant((0, -weight))}
    density = make(fd.Constant(1), fd.Constant(_lame(nu) + share))
    problem = Problem(mesh, density, growth, {LEFT: rest}, traction=traction)
    details = f"{name}, ν = {nu}, {length:g} × 1 in {along} × {across}"
    return _against_plain("thin beam", details, problem, degree, factor, rest)


def thin_plate(generator: Generator) -> Case:
    """Under its weight, clamped on one side or on four."""
    width, nu = log_uniform(generator, 4, 40), float(generator.choice(POISSON_RATIOS[:4]))
    degree = _degree(generator, 2)
    n, layers = int(generator.integers(3, 8)), int(generator.integers(1, 3))
    n, layers = (n, layers) if degree == 1 else (3, 1)  # for which the reference is affordable
    mesh, rest = fd.BoxMesh(n, n, layers, width, width, 1), fd.Constant((0, 0, 0))
    clamped = (1, 2, 3, 4) if generator.random() < 0.5 else (1,)
    density, load = linear_elasticity(1, _lame(nu)), (0, 0, -1)
    problem = Problem(mesh, density, 2, {clamped: rest}, load=load)
    details = f"ν = {nu}, {width:g} wide in {n} × {n} × {layers}, {len(clamped)} sides clamped"
    return _against_plain("thin plate", details, problem, degree, fd.Constant(1.0), rest)


def thin_cells(generator: Generator) -> Case:
    """A layer with cells of aspect up to 1000, and the loads that make a wave its minimiser."""
    aspect, degree = log_uniform(generator, 5, 1000), _degree(generator)
    n = round(log_uniform(generator, 4, 32 // degree))
    mesh = fd.RectangleMesh(n, n, 1, aspect, diagonal=_diagonal(generator))
    x = fd.SpatialCoordinate(mesh)

    def wave() -> Expr:
        numbers = fd.Constant(generator.uniform(1, 3, 2) / (1, aspect))
        return x[0] + 0.3 * fd.sin(fd.dot(numbers, x) + fd.Constant(generator.uniform(0, 6)))

    if generator.random() < 0.5:
        p = log_uniform(generator, 1.5, 6)
        density, exact, details = power_density(p), wave(), f"p = {p:g}"
    else:
        p, nu = 2, float(generator.choice(POISSON_RATIOS[:4]))
        density, exact = linear_elasticity(1, _lame(nu)), fd.as_vector([wave(), wave()])
        details = f"ν = {nu}"
    F = fd.variable(fd.grad(exact))
    S = fd.diff(density(F), F)
    traction = {(3, 4): fd.dot(S, fd.FacetNormal(mesh))}
    problem = Problem(mesh, density, p, {(LEFT, RIGHT): exact}, -fd.div(S), traction)
    rest = fd.Constant(np.zeros(exact.ufl_shape))
    return Case(
        "thin cells", f"{details}, aspect {aspect:g}", problem, degree, lambda _: exact, rest
    )


def fibres(generator: Generator) -> Case:
    degree, stiffness = _degree(generator), log_uniform(generator, 10, 1e4)
    n, angle = round(log_uniform(generator, 3, 20 // degree)), generator.uniform(0, np.pi)
    mesh = fd.RectangleMesh(2 * n, n, 2, 1, diagonal=_diagonal(generator))
    fibre, modulus = fd.Constant((np.cos(angle), np.sin(angle))), fd.Constant(stiffness)
    matrix, rest = linear_elasticity(1, 1.5), fd.Constant((0, 0))

    def density(F: Expr) -> Expr:
        return matrix(F) + modulus / 2 * fd.dot(fibre, F * fibre) ** 2

    traction = {RIGHT: generator.uniform(-1, 1, 2)}
    problem = Problem(mesh, density, 2, {LEFT: rest}, traction=traction)
    details = f"{stiffness:g} times as stiff, at {np.degrees(angle):.0f}°"
    return _against_plain("fibres", details, problem, degree, fd.Constant(1.0), rest)


def contrast(generator: Generator) -> Case:
    """Four square inclusions, stiff or soft, or else Kellogg's checkerboard."""
    degree, kind = _degree(generator), generator.choice(["checkerboard", "scalar", "solid"])
    if kind == "checkerboard":
        return _checkerboard(generator, degree)
    n = 5 * round(log_uniform(generator, 1, 6 // degree))
    mesh = fd.UnitSquareMesh(n, n, diagonal=_diagonal(generator))
    ratio = log_uniform(generator, 10, 1e6) ** int(generator.choice([-1, 1]))
    inside = fd.And(*(fd.sin(5 * fd.pi * x) < 0 for x in fd.SpatialCoordinate(mesh)))
    modulus = _in_cells(mesh, fd.conditional(inside, fd.Constant(ratio), 1))
    density, rest, load = power_density(2, modulus), fd.Constant(0), 1
    if kind == "solid":
        density, rest, load = linear_elasticity(modulus, 1.5 * modulus), fd.Constant((0, 0)), (0, 1)
    problem = Problem(mesh, density, 2, {LEFT: rest}, load=load)
    details = f"{kind}, inclusions {ratio:.3g} times as stiff"
    return _against_plain("contrast", details, problem, degree, fd.Constant(1.0), rest)


def _checkerboard(generator: Generator, degree: int) -> Case:
    """u grows like r^γ from the centre, where the contrast is cot²(γπ/4)."""
    gamma, n = generator.uniform(0.1, 0.8), 2 * round(log_uniform(generator, 2, 16 // degree))
    mesh = fd.RectangleMesh(n, n, 1, 1, -1, -1, diagonal=_diagonal(generator))
    x, y = fd.SpatialCoordinate(mesh)
    power, tangent = fd.Constant(gamma), fd.Constant(np.tan(gamma * np.pi / 4))
    angle = power * (fd.atan2(abs(y), abs(x)) - fd.pi / 4)  # from the quadrant's diagonal
    stiff = tangent * fd.cos(angle) * fd.sign(x + y)
    soft = fd.sin(angle) * fd.sign(y - x)
    exact = (x**2 + y**2) ** (power / 2) * fd.conditional(x * y > 0, stiff, soft)
    modulus = _in_cells(mesh, fd.conditional(x * y > 0, 1 / tangent**2, 1))
    problem = Problem(mesh, power_density(2, modulus), 2, {"on_boundary": exact})
    return Case("checkerboard", f"γ = {gamma:.2f}", problem, degree, lambda _: exact)


def corner(generator: Generator) -> Case:
    problem, degree, gamma, _, exact = corner_problem(generator)
    return Case("corner", f"γ = {gamma:.2f}", problem, degree, lambda _: exact)


def corner_problem(generator: Generator) -> tuple[Problem, int, float, float, Expr]:
    """A fan of up to 350°, whose last side is held or free, with u = r^γ sin γθ.

    Returns also a degree, γ, the fan's angle and u.
    """
    degree, opening = _degree(generator), np.radians(generator.uniform(190, 350))
    mesh = _fan(opening, round(log_uniform(generator, 2, 16 // degree)))
    x, y = fd.SpatialCoordinate(mesh)
    c, s, half = map(fd.Constant, (np.cos(opening / 2), np.sin(opening / 2), opening / 2))
    angle = half + fd.atan2(c * y - s * x, c * x + s * y)
    is_free = generator.random() < 0.5
    gamma = np.pi / opening / (2 if is_free else 1)
    exact = (x**2 + y**2) ** fd.Constant(gamma / 2) * fd.sin(fd.Constant(gamma) * angle)
    problem = Problem(mesh, power_density(2), 2, {1 if is_free else "on_boundary": exact})
    return problem, degree, gamma, opening, exact


def _fan(opening: float, n: int) -> fd.MeshGeometry:
    """Five sectors of n² triangles. The marker 1 has the boundary but for the last side."""
    angles = np.linspace(0, opening, 6)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) / n
    steps = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(n) for j in range(n - i)]
    steps += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(n) for j in range(n - i - 1)]
    corners = np.concatenate([np.array(steps) @ rays[k : k + 2] for k in range(5)]).reshape(-1, 2)
    _, first, cells = np.unique(
        corners.round(9) + 0, axis=0, return_index=True, return_inverse=True
    )
    plex = plex_from_cell_list(2, cells.reshape(-1, 3), corners[first], fd.COMM_WORLD)
    mesh = fd.Mesh(plex)
    x, last = fd.SpatialCoordinate(mesh), fd.Constant(n * rays[-1])
    is_held = fd.sqrt(fd.dot(x, x)) - fd.dot(x, last) > 1e-9
    held = fd.assemble(
        fd.conditional(is_held, 1, 0) * fd.TestFunction(_facets(mesh)) * fd.ds(degree=0)
    )
    return fd.RelabeledMesh(mesh, [fd.Function(_facets(mesh), val=1.0 * (held.dat.data > 0))], [1])


def _facets(mesh: fd.MeshGeometry) -> WithGeometry:
    return fd.FunctionSpace(mesh, "HDiv Trace", 0)


def _in_cells(mesh: fd.MeshGeometry, values: Expr) -> fd.Function:
    return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(values)


FAMILIES: tuple[Callable[[Generator], Case], ...] = (
    thin_beam,
    thin_plate,
    thin_cells,
    fibres,
    contrast,
    corner,
)
