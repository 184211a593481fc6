"""This module draws the sweep's problems from seeds, each with an independent solution.

The solution is a closed form, or comes from sweep_reference.py. The numbers in each family are only
the ranges from which it draws, and the meshes are as large as a sweep can afford. Any change to the
calls of a generator, or to their order, changes the problems of the seeds. The tables in the docs
and the seeds in the tests would then be out of date.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import firedrake as fd
import numpy as np
from numpy.random import Generator
from sweep_meshes import LEFT, MESH_KINDS, RIGHT, fan, log_uniform, random_mesh
from sweep_reference import in_steps, plain_on_graded, reference_degree, taylor_hood_stress
from ufl.core.expr import Expr

from paper_repro import Problem, linear_elasticity, neo_hookean, power_density

# These range from a compressible solid to a nearly incompressible one.
POISSON_RATIOS = (0.0, 0.3, 0.45, 0.49, 0.499, 0.4999)
# The remainder of a seed modulo `PERIOD` decides its group of families, as `draw` describes.
WITH_TERMS_FROM, HARD_FROM, PERIOD = 360, 480, 720


@dataclass(frozen=True)
class Case:
    """A `Case` is one problem of the sweep, with the means to find its true solution.

    Attributes:
        family: The kind of problem, by which the sweep's table is grouped.
        details: A few words on the parameters that were drawn.
        problem: What the library gets to solve.
        degree: The degree that the size of the mesh suits. The sweep lets the library choose.
        solution: A function that returns the minimiser, accurately enough to judge a result of
            the degree that it is given.
        rest: The state at rest, which is x for a deformation and 0 otherwise.
        stress: A function that returns the true stress, if that of `solution` is not good enough.
    """

    family: str
    details: str
    problem: Problem
    degree: int
    solution: Callable[[int], Expr]
    rest: Expr | int = 0
    stress: Callable[[], Expr] | None = None


def draw(seed: int) -> Case:
    """Return the problem of a seed.

    Of each 720 seeds, the first 360 are powers of |∇u| and solids, in the ratio two to one. The
    next 120 have potentials, rollers or sliding walls, and the last 240 are hard for degree 1.
    """
    generator = np.random.default_rng(seed)
    if seed % PERIOD >= HARD_FROM:
        return HARD_FAMILIES[seed % len(HARD_FAMILIES)](generator)
    if seed % PERIOD >= WITH_TERMS_FROM:
        return (on_walls if seed % 2 else with_potentials)(generator)
    return (tapered_block if seed % 3 == 2 else power_law)(generator)


def _degree(generator: Generator, highest: int = 3) -> int:
    return min(int(generator.choice([1, 2, 3], p=[0.6, 0.3, 0.1])), highest)


def _diagonal(generator: Generator) -> str:
    return str(generator.choice(["left", "right", "crossed"]))


def _lame(nu: float) -> float:
    """Return the ratio λ / μ of the Lamé parameters for the Poisson ratio ν."""
    return 2 * nu / (1 - 2 * nu)


def _in_cells(mesh: fd.MeshGeometry, values: Expr) -> fd.Function:
    return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(values)


def _against_plain(
    family: str, details: str, problem: Problem, degree: int, factor: fd.Constant, rest: Expr
) -> Case:
    """Return a case whose solution comes from plain Firedrake."""
    return Case(
        family, details, problem, degree, lambda q: plain_on_graded(problem, q, rest, factor), rest
    )


# Powers of |∇u|, and solids


def power_law(generator: Generator) -> Case:
    """Draw a problem with W = c |∇u|^p / p and a solution in closed form.

    Some of the meshes are large enough for multigrid.
    """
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
    if family == "strip":  # The boundary values are zero, so the first gradient is zero too.
        height = fd.Constant((load / 2) ** (power - 1) / (2 * power))
        exact = height * (1 - abs(2 * x[0] - 1) ** fd.Constant(power))
        dirichlet = {(LEFT, RIGHT): 0}
    else:
        if family == "radial load":
            centre = generator.uniform(0.2, 0.8, dimension)
            height = -((load / dimension) ** (power - 1)) / power
        else:  # This is the fundamental solution, with its pole outside the domain.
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
    """Return the density of Mooney and Rivlin, which in 2D is that of plane strain."""

    def density(F: Expr) -> Expr:
        C, J, missing = F.T * F, fd.det(F), 3 - F.ufl_shape[0]
        first = fd.tr(C) + missing
        second = (first**2 - fd.inner(C, C) - missing) / 2
        shear = 0.4 * (J ** (-2 / 3) * first - 3) + 0.1 * (J ** (-4 / 3) * second - 3)
        return mu * shear + kappa / 2 * (J - 1) ** 2

    return density


def saint_venant(mu: Expr, lmbda: Expr) -> Callable[[Expr], Expr]:
    """Return W = μ |E|² + λ/2 (tr E)², with the Green strain E = (FᵀF - I) / 2."""

    def density(F: Expr) -> Expr:
        strain = (F.T * F - fd.Identity(F.ufl_shape[0])) / 2
        return mu * fd.inner(strain, strain) + lmbda / 2 * fd.tr(strain) ** 2

    return density


def logarithmic(mu: Expr, lmbda: Expr) -> Callable[[Expr], Expr]:
    """Return the neo-Hookean density W = μ/2 (|F|² - d) - μ ln J + λ/2 (ln J)², in d dimensions."""

    def density(F: Expr) -> Expr:
        volume = fd.ln(fd.det(F))
        return mu / 2 * (fd.inner(F, F) - F.ufl_shape[0]) - mu * volume + lmbda / 2 * volume**2

    return density


# For each solid, this lists the function that makes its density from two moduli, its growth, and a
# share s. The second modulus is λ + s μ, which is the bulk modulus for s = 2/3.
SOLIDS = {
    "linear elasticity": (linear_elasticity, 2, 0),
    "neo-Hookean": (neo_hookean, 2, 2 / 3),
    "neo-Hookean with ln J": (logarithmic, 2, 0),
    "Mooney-Rivlin": (mooney_rivlin, 4, 2 / 3),
    "Saint Venant-Kirchhoff": (saint_venant, 4, 0),
}


def tapered_block(generator: Generator) -> Case:
    """Draw a tapered block that is clamped on the left, and loaded or moved on the right."""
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
    density = make(fd.Constant(mu), fd.Constant(mu * (_lame(nu) + share)))
    x = fd.SpatialCoordinate(mesh)
    rest = fd.Constant(np.zeros(dimension)) if family == "linear elasticity" else x
    # The push has components along and across the block. It is smaller for the material of Saint
    # Venant and Kirchhoff, which is unstable beyond small strains.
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
    case = _against_plain(family, details, problem, degree, factor, rest)
    if (family, dimension) == ("linear elasticity", 3) and nu > 0.49:
        return replace(case, stress=partial(taylor_hood_stress, problem, mu, mu * _lame(nu)))
    return case


# Problems with potentials, rollers and sliding walls


def with_potentials(generator: Generator) -> Case:
    """Draw a power of |∇u| plus a convex potential, with loads that make a wave the minimiser."""
    dimension = int(generator.choice([1, 2, 3], p=[0.15, 0.75, 0.1]))
    degree = int(generator.integers(1, 4 if dimension < 3 else 2))
    kind = str(generator.choice(MESH_KINDS))
    n = round(log_uniform(generator, 3, {1: 100, 2: 32 // degree, 3: 8}[dimension]))
    if dimension == 2 and degree == 1 and generator.random() < 1 / 4:
        n = 64
    mesh, p = random_mesh(generator, dimension, n, kind), log_uniform(generator, 1.3, 8)
    stiffness = log_uniform(generator, 1e-3, 1e3)
    linear, cubic, spring = (
        fd.Constant(stiffness * log_uniform(generator, 1e-3, 1e3)) for _ in range(3)
    )
    density = power_density(p, fd.Constant(stiffness / p))

    x, phase = fd.SpatialCoordinate(mesh), fd.Constant(generator.uniform(0, 6))
    exact = x[0] + 0.3 * fd.sin(fd.dot(fd.Constant(generator.uniform(-2, 2, dimension)), x) + phase)
    F = fd.variable(fd.grad(exact))
    S = fd.diff(density(F), F)
    flux = fd.dot(S, fd.FacetNormal(mesh))
    is_held = generator.random() < 0.5
    problem = Problem(
        mesh,
        density,
        p,
        {"on_boundary": exact} if is_held else None,
        load=linear * exact + cubic * exact**3 - fd.div(S),
        potential=lambda u: linear * u**2 / 2 + cubic * u**4 / 4,
        boundary_potential=(
            None if is_held else {"on_boundary": lambda u: spring * (u - exact) ** 2 / 2 - flux * u}
        ),
    )
    details = f"p = {p:g}, {dimension}D {kind}, {'held' if is_held else 'on springs'}"
    return Case("power with potentials", details, problem, degree, lambda _: exact)


def on_walls(generator: Generator) -> Case:
    """Draw a block that slides between two walls, of which one moves.

    An elastic foundation holds the block against a load. The walls are oblique, or else lie along
    the axes and are stated as rollers.
    """
    dimension = 3 if generator.random() < 0.1 else 2
    family = str(generator.choice(list(SOLIDS)[:2]))
    degree = int(generator.integers(1, 3 if dimension == 2 else 2))
    kind, nu = str(generator.choice(MESH_KINDS)), float(generator.choice(POISSON_RATIOS))
    n = round(log_uniform(generator, 2, 16 // degree if dimension == 2 else 3))
    if dimension == 2 and degree == 1 and generator.random() < 1 / 5:
        n = 42
    mesh = random_mesh(generator, dimension, n, kind)
    is_oblique, Q = generator.random() < 0.6, np.eye(dimension)
    if is_oblique:
        Q = np.linalg.qr(generator.standard_normal((dimension, dimension)))[0]
        Q[:, 0] *= np.linalg.det(Q)
    points = mesh.coordinates.dat.data
    points[:, 1] *= 1 - generator.uniform(0, 0.5) * points[:, 0]
    points[:] = points @ Q.T

    make, growth, share = SOLIDS[family]
    mu = log_uniform(generator, 1e-2, 1e6)
    density = make(fd.Constant(mu), fd.Constant(mu * (_lame(nu) + share)))
    x, factor = fd.SpatialCoordinate(mesh), fd.Constant(1.0)
    rest = fd.Constant(np.zeros(dimension)) if family == "linear elasticity" else x
    size = log_uniform(generator, 0.03, 1)
    foundation = fd.Constant(mu * log_uniform(generator, 0.1, 10))
    moved = rest + factor * fd.Constant(size * generator.uniform(-0.1, 0.3) * Q[:, 0])
    load = factor * fd.Constant(size * mu * generator.uniform(-0.4, 0.4, dimension))

    def potential(u: Expr) -> Expr:
        return foundation / 2 * fd.inner(u - rest, u - rest)

    walls = {LEFT: rest, RIGHT: moved}
    rollers = {side: (data[0], *[None] * (dimension - 1)) for side, data in walls.items()}
    supports = {"sliding": walls} if is_oblique else {"dirichlet": rollers}
    problem = Problem(mesh, density, growth, load=load, potential=potential, **supports)

    def solution(degree: int) -> Expr:
        """Solve for the components along the block's own axes, of which the walls fix one."""
        space = fd.VectorFunctionSpace(mesh, "CG", reference_degree(degree, mesh))
        axes = fd.Constant(Q)
        w = fd.Function(space).interpolate(fd.dot(rest, axes))
        u = fd.dot(axes, w)
        energy = density(fd.grad(u)) + potential(u) - fd.inner(load, u)
        bcs = [
            fd.DirichletBC(space.sub(0), fd.dot(data, axes)[0], side)
            for side, data in walls.items()
        ]
        residual = fd.derivative(energy * fd.dx(degree=2 * space.ufl_element().degree()), w)
        in_steps(residual, w, bcs, factor)
        return u

    name = "solid on oblique walls" if is_oblique else "solid on rollers"
    return Case(name, f"{family}, ν = {nu}, {dimension}D {kind}", problem, degree, solution, rest)


# Problems on which degree 1 is known to be poor, or whose solution is singular


def thin_beam(generator: Generator) -> Case:
    """Draw a slender cantilever whose end sinks by up to a third of its length."""
    length, nu = log_uniform(generator, 8, 100), float(generator.choice(POISSON_RATIOS))
    degree, across = _degree(generator), int(generator.choice([1, 2, 4]))
    along = round(log_uniform(generator, 8, 200 if degree == 1 else 100 / across))
    mesh = fd.RectangleMesh(along, across, length, 1, diagonal=_diagonal(generator))
    name = str(generator.choice(list(SOLIDS)[:2]))
    make, growth, share = SOLIDS[name]
    rest = fd.Constant((0, 0)) if name == "linear elasticity" else fd.SpatialCoordinate(mesh)
    factor = fd.Constant(1.0)
    weight = log_uniform(generator, 0.01, 0.3) / (2 * (1 - nu) * length**2)
    traction = {RIGHT: factor * fd.Constant((0, -weight))}
    density = make(fd.Constant(1), fd.Constant(_lame(nu) + share))
    problem = Problem(mesh, density, growth, {LEFT: rest}, traction=traction)
    details = f"{name}, ν = {nu}, {length:g} × 1 in {along} × {across}"
    return _against_plain("thin beam", details, problem, degree, factor, rest)


def thin_plate(generator: Generator) -> Case:
    """Draw a plate under its own weight, which is clamped on one side or on all four."""
    width, nu = log_uniform(generator, 4, 40), float(generator.choice(POISSON_RATIOS[:4]))
    degree = _degree(generator, 2)
    n, layers = int(generator.integers(3, 8)), int(generator.integers(1, 3))
    # At degree 2, only the coarsest mesh has an affordable reference solution.
    n, layers = (n, layers) if degree == 1 else (3, 1)
    mesh, rest = fd.BoxMesh(n, n, layers, width, width, 1), fd.Constant((0, 0, 0))
    clamped = (1, 2, 3, 4) if generator.random() < 0.5 else (1,)
    density, load = linear_elasticity(1, _lame(nu)), (0, 0, -1)
    problem = Problem(mesh, density, 2, {clamped: rest}, load=load)
    details = f"ν = {nu}, {width:g} wide in {n} × {n} × {layers}, {len(clamped)} sides clamped"
    return _against_plain("thin plate", details, problem, degree, fd.Constant(1.0), rest)


def thin_cells(generator: Generator) -> Case:
    """Draw a mesh with an aspect ratio of up to 1000, and loads that make a wave the minimiser."""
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
    """Draw an elastic block with stiff fibres in one direction, clamped on the left."""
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
    """Draw a square with four stiff or soft inclusions, or else Kellogg's checkerboard."""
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
    """Draw Kellogg's checkerboard, where u grows like r^γ and the contrast is cot²(γπ/4)."""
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
    """Draw Laplace's equation on a fan of up to 350°, with the solution u = r^γ sin γθ.

    The fan's last side is held or free. Return the problem, a degree that suits its mesh, γ, the
    fan's angle and u.
    """
    degree, opening = _degree(generator), np.radians(generator.uniform(190, 350))
    mesh = fan(opening, round(log_uniform(generator, 2, 16 // degree)))
    x, y = fd.SpatialCoordinate(mesh)
    c, s, half = map(fd.Constant, (np.cos(opening / 2), np.sin(opening / 2), opening / 2))
    angle = half + fd.atan2(c * y - s * x, c * x + s * y)
    is_free = generator.random() < 0.5
    gamma = np.pi / opening / (2 if is_free else 1)
    exact = (x**2 + y**2) ** fd.Constant(gamma / 2) * fd.sin(fd.Constant(gamma) * angle)
    problem = Problem(mesh, power_density(2), 2, {1 if is_free else "on_boundary": exact})
    return problem, degree, gamma, opening, exact


HARD_FAMILIES: tuple[Callable[[Generator], Case], ...] = (
    thin_beam,
    thin_plate,
    thin_cells,
    fibres,
    contrast,
    corner,
)
