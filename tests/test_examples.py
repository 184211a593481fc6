"""The examples, and the code in the README and the docs."""

import re
import runpy

import firedrake as fd
import numpy as np
import pytest
from helpers import ROOT

from paper_repro import Method, Problem, discrete_energy, minimise, power_density, reaction


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_library_has_the_energy_of_plain_firedrake():
    found = example("plain_firedrake")
    assert "paper_repro" not in (ROOT / "examples" / "plain_firedrake.py").read_text()
    mesh, x, y = found["mesh"], found["x"], found["y"]
    problem = Problem(mesh, power_density(4), 4, {"on_boundary": found["y0"]})
    methods = {
        equation: Method(penalty=name, alpha=20, boundary="penalty")
        for equation, name in (("(3.4)", "linear"), ("(3.6)", "quadratic"))
    }
    ours = minimise(problem, methods["(3.6)"], x)
    assert found["minimum"] == pytest.approx(ours.energy, rel=1e-8)
    assert fd.errornorm(ours.u, y) < 1e-4

    y.dat.data[:] += 0.02 * np.random.default_rng(0).standard_normal(y.dat.data.shape)
    for equation, method in methods.items():
        expected = found["energy"](equation)
        assert discrete_energy(problem, method, y) == pytest.approx(expected, rel=1e-12)


def test_l_shape():
    found = example("l_shape")
    published = {5: -7.942969, 6: -7.954564, 7: -7.958292}
    assert found["continuous"] == pytest.approx(published, abs=5e-7)
    assert found["broken"] == pytest.approx(-7.960275, abs=2e-3)


def test_cooks_membrane():
    assert example("cooks_membrane")["displacement"] == pytest.approx(14.74, abs=0.02)


def test_twisted_bar(tmp_path):
    found = example("twisted_bar")
    # Saint-Venant's torsion of a square bar, μ 0.141 θ² / 2L, is what small strains give.
    saint_venant = 0.141 * (3.1416 / 2) ** 2 / (2 * 4)
    assert saint_venant < found["result"].energy < 2 * saint_venant
    assert found["volume"] == pytest.approx(4, rel=0.02)
    assert (tmp_path / "twisted_bar.pvd").exists()


def test_inclusion(tmp_path):
    found = example("inclusion")
    problem, result = found["problem"], found["result"]
    assert np.diff(found["forces"]).min() > 0
    assert 2 * found["path"].forces() == pytest.approx(found["forces"])
    assert reaction(problem, result, ("base", "grip", "symmetry")) == pytest.approx(
        [0, 0.2], abs=1e-9
    )
    assert {"inclusion.png", "inclusion_force.png"} <= {path.name for path in tmp_path.iterdir()}
    written = next(tmp_path.rglob("*.vtu")).read_bytes()
    assert b'Name="displacement"' in written
    assert b'Name="stress"' in written

    # The force is the slope of the energy, and the picture has the grip where it went.
    found["lift"].assign(0.801)
    slope = (minimise(problem, initial=result.u).energy - result.energy) / 1e-3
    assert 2 * slope == pytest.approx(found["forces"][-1], rel=0.01)
    (cells,) = result.plot(problem=problem, scale=2).axes[0].collections
    top = max(path.vertices[:, 1].max() for path in cells.get_paths())
    assert top == pytest.approx(2 + 2 * 0.8, abs=0.01)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/api.md"])
def test_code_in_docs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["result"].status == "converged"


def test_api_reference_has_every_public_name():
    import paper_repro

    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in paper_repro.__all__ if f"`{name}" not in text] == []
    assert all(callable(getattr(paper_repro, name)) for name in paper_repro.__all__)
