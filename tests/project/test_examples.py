"""The examples, and the code in the README and the docs."""

import re
import runpy

import firedrake as fd
import numpy as np
import pytest
from helpers import CONTENTS, ROOT, read_tables

from paper_repro import Method, Problem, discrete_energy, minimise, power_density
from paper_repro.experiments import PAPER
from paper_repro.harness.reporting.tables import select

PENALTY_NAMES = {"(3.4)": "linear", "(3.6)": "quadratic"}

PAGES_WITH_CODE = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text()
]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.fixture(scope="module")
def plain():
    return example("plain_firedrake")


def test_plain_firedrake_gives_a_row_of_each_of_the_four_tables(plain):
    assert "paper_repro" not in (ROOT / "examples" / "plain_firedrake.py").read_text()
    committed = read_tables(ROOT / "tables")
    assert tuple(plain["rows"]) == PAPER
    for name, (_, _, equation, alpha, n) in plain["CASES"].items():
        (stored,) = select(committed[name], penalty=PENALTY_NAMES[equation], alpha=alpha, n=n)
        found, table = plain["rows"][name], CONTENTS.tables[name]
        compared = [column for column in table.values if column.name in found]
        assert len(compared) >= 2
        for column in compared:
            # The check's own tolerance allows for other local minima; these rows need far less.
            value = stored[column.name]
            allowed = min(table.tolerance(stored, column).allowed(value), 0.05 * value)
            assert found[column.name] == pytest.approx(value, abs=allowed), (name, column.name)


def test_the_library_has_the_energy_of_plain_firedrake(plain):
    mesh = fd.UnitSquareMesh(4, 4, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    y, y0 = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1)).interpolate(x), plain["tension"](x)
    problem = Problem(mesh, power_density(4), 4, {"on_boundary": y0})
    methods = {
        equation: Method(penalty=name, alpha=20, boundary="penalty")
        for equation, name in PENALTY_NAMES.items()
    }
    ours = minimise(problem, methods["(3.6)"], x)
    assert plain["minimise"](y, y0, 4, "(3.6)", 20) == pytest.approx(ours.energy, rel=1e-8)
    assert fd.errornorm(ours.u, y) < 1e-4

    y.dat.data[:] += 0.02 * np.random.default_rng(0).standard_normal(y.dat.data.shape)
    A, N, J = map(fd.assemble, plain["integrals"](y, y0, 4))
    for equation, method in methods.items():
        expected = A + 20 * plain["PENALTIES"][equation](N, J, 4)
        assert discrete_energy(problem, method, y) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.name)
def test_code_in_docs(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["result"].status == "converged"


def test_api_reference_has_every_public_name():
    import paper_repro

    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in paper_repro.__all__ if text.count(f":: {name}\n") != 1] == []
    assert [name for name in paper_repro.__all__ if f"`{name}`" not in text] == []
    assert all(callable(getattr(paper_repro, name)) for name in paper_repro.__all__)
