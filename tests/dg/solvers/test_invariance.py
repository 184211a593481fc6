"""A problem that is only written differently has the same minimiser, to the same accuracy."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import pytest

from paper_repro import Method, Problem, lebesgue_norm, minimise, reaction

IDENTITY = fd.Constant(np.eye(2))


def rubber(H):
    F = H + IDENTITY
    return fd.inner(F, F) / 2 - 1 - fd.ln(fd.det(F)) + 2 * fd.ln(fd.det(F)) ** 2


def hardening(H):
    return fd.inner(H, H) ** 2 / 4 + fd.inner(H, H) / 2


@dataclass(frozen=True)
class Writing:
    """The numbers are `Constant`s, so that all writings share their kernels."""

    stress: float = 1
    length: float = 1
    translation: tuple = (0, 0)
    constant: float = 0
    linear: tuple = ((0, 0), (0, 0))
    identity: float = 0
    """1 for a deformation."""


def solved(density, growth, strain, writing, method=None, **options):
    """The displacement and the reaction of a loaded cantilever, in the plain writing."""
    stress, length, translation, constant, linear, identity = (
        fd.Constant(np.array(value, dtype=float)) for value in vars(writing).values()
    )
    mesh = fd.RectangleMesh(8, 4, 2 * writing.length, writing.length)
    rest = identity * fd.SpatialCoordinate(mesh) + length * translation

    def written(F):
        H = F - identity * IDENTITY
        return stress * (density(H) + constant + fd.inner(linear, H))

    problem = Problem(
        mesh,
        written,
        growth,
        {1: rest},
        load=stress / length * fd.Constant((0, -strain)),
        traction={(2, 3, 4): stress * linear * fd.FacetNormal(mesh)},
        unknown="deformation" if writing.identity else "displacement",
    )
    result = minimise(problem, method, estimate=False, **options)
    u = fd.Function(result.u.function_space()).interpolate((result.u - rest) / length)
    force = reaction(problem, result, 1) / writing.stress / writing.length
    return u.dat.data_ro, force + np.array(writing.linear)[:, 0]


def rewritings(seed, strain):
    """As far from the plain one as leaves six digits of the strain."""
    random = np.random.default_rng(seed)
    large = 1e7 * strain
    yield Writing(stress=10 ** random.uniform(-40, 40), length=10 ** random.uniform(-9, 9))
    yield Writing(translation=large * random.uniform(-1, 1, 2))
    yield Writing(constant=10 ** random.uniform(0, 14) * random.choice([-1, 1]))
    yield Writing(linear=large * random.uniform(-1, 1, (2, 2)))
    yield Writing(identity=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("density", "growth", "strain"),
    [(rubber, 2, 0.05), (rubber, 2, 1e-7), (hardening, 4, 1)],
)
@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
def test_the_writing_does_not_matter(density, growth, strain, seed, linear_solver):
    u, force = solved(density, growth, strain, Writing(), linear_solver=linear_solver)
    assert force == pytest.approx([0, 2 * strain], abs=1e-5 * strain)
    for writing in rewritings(seed, strain):
        other, other_force = solved(density, growth, strain, writing, linear_solver=linear_solver)
        assert abs(other - u).max() < 1e-5 * abs(u).max(), writing
        assert other_force == pytest.approx(force, abs=1e-4 * strain), writing


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), Method("conforming"), Method("incomplete")])
@pytest.mark.parametrize("heat", [1e-9, 0.01])
def test_a_clamped_plate_that_is_heated_stays_at_rest(method, heat):
    """All its stress is a linear term in W."""
    swelling = fd.Constant(heat) * IDENTITY
    problem = Problem(
        fd.UnitSquareMesh(8, 8), lambda H: hardening(H - swelling), 4, {"on_boundary": (0, 0)}
    )
    result = minimise(problem, method)
    assert lebesgue_norm(result.u) < 1e-12 * heat
    if method.scheme != "incomplete":
        assert result.energy == pytest.approx(heat**4 + heat**2, rel=1e-12, abs=0)
