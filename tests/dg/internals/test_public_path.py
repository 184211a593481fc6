"""When the internals are used, and what the public path may not do."""

import re
from contextlib import contextmanager
from importlib import metadata

import firedrake as fd
import numpy as np
import pytest

from paper_repro import Problem, minimise, power_density
from paper_repro.dg import internals
from paper_repro.dg.assembly.assemblers import Vector
from paper_repro.harness.running import doctor


@pytest.fixture
def pretend_version(monkeypatch):
    def pretend(version):
        def lookup(name):
            if version is None:
                raise metadata.PackageNotFoundError(name)
            return version

        monkeypatch.setattr(metadata, "version", lookup)
        internals.are_usable.cache_clear()

    monkeypatch.delenv("PAPER_REPRO_INTERNALS", raising=False)
    yield pretend
    internals.are_usable.cache_clear()


@pytest.mark.parametrize("version", ["2026.10.0", "2026.10.2.post1"])
def test_a_tested_release_uses_the_internals(pretend_version, version):
    pretend_version(version)
    assert internals.are_usable()


@pytest.mark.parametrize(
    ("version", "cause"),
    [
        ("2027.4.0", "not among the tested"),
        ("2026.5.0", "not among the tested"),
        ("2026.10.1.dev0", "not a release"),
        ("2026.10.0rc1", "not a release"),
        ("2026.10.0+g59bedfb", "not a release"),
        ("main", "not a release"),
        (None, "unknown"),
    ],
)
def test_any_other_firedrake_does_not(pretend_version, version, cause):
    pretend_version(version)
    assert not internals.are_usable()
    assert cause in internals.why_unusable()


def test_doctor_says_which_path_and_why(pretend_version, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "_trial_solve", lambda: "skipped")
    for version, words in (
        ("2026.10.0", "PyOP2's loops, since .* is tested"),
        ("2026.10.1.dev0", "public .* 2026.10.1.dev0 is not a release"),
    ):
        pretend_version(version)
        assert doctor.doctor() == 0
        assert re.search(f"assembly +{words}", capsys.readouterr().out)


@pytest.fixture
def strict_vec_ro(monkeypatch):
    """As in pyop3, its state may not change. And what it lends is spoilt after the block."""
    kind = type(fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(1), "DG", 0)).dat)
    real = kind.vec_ro.fget

    @contextmanager
    def lend(dat):
        with real(dat) as vector:
            lent = vector.copy()
        state = lent.stateGet()
        yield lent
        assert lent.stateGet() == state
        lent.set(np.nan)

    monkeypatch.setattr(kind, "vec_ro", property(lend))


@pytest.mark.usefixtures("strict_vec_ro")
@pytest.mark.parametrize("version", ["2026.10.0", "2026.5.0.dev0"])
def test_a_vector_has_the_norm_of_its_last_call(pretend_version, version):
    pretend_version(version)
    space, load = fd.VectorFunctionSpace(fd.UnitIntervalMesh(4), "DG", 0, dim=2), fd.Constant(0)
    assemble = Vector(load * fd.TestFunction(space)[1] * fd.dx, space)
    for value in (1, 3, 0, 2):
        load.assign(value)
        assert assemble().norm() == pytest.approx(value / 2)
    assert assemble().getBlockSize() == 2
    assert Vector(0, space)().norm() == 0


@pytest.mark.usefixtures("strict_vec_ro")
def test_a_public_solve_only_borrows_vectors(pretend_version):
    pretend_version("2026.5.0.dev0")
    problem = Problem(fd.UnitIntervalMesh(32), power_density(2, 0.5), 2, {"on_boundary": 0}, 1)
    assert minimise(problem).energy == pytest.approx(-1 / 24, rel=2e-3)
