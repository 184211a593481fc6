"""The examples of the gallery, as scripts, as notebooks and in docs/gallery.md.

Each script asserts its own agreement with an independent value, so running it is a test.
"""

import ast
import re
import runpy
import shutil
from pathlib import Path

import firedrake as fd
import jupytext
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from helpers import ROOT

from paper_repro import Method, minimise, reaction

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples"
NAMES = sorted({path.stem for path in EXAMPLES.glob("*.py")} - {"plain_firedrake"})


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def check_l_shape(found):
    l_shape, published = found["l_shape"], {5: -7.942969, 6: -7.954564, 7: -7.958292}
    continuous = {5: found["continuous"]} | {
        level: minimise(l_shape(level), Method("conforming", 1), estimate=False).energy
        for level in (6, 7)
    }
    assert continuous == pytest.approx(published, abs=5e-7)
    assert minimise(l_shape(5), Method(degree=2)).energy == pytest.approx(-7.960275, abs=2e-3)
    # The script's check would also pass for bounds that are uselessly far apart.
    assert found["lower"] < -7.960275 < found["upper"] < found["lower"] + 2e-4


def check_two_wells(found):
    energies = [result.energy for result in found["results"].values()]
    assert np.diff([*energies, 0.1078148]).max() < 0


def check_relaxed_wells(found):
    assert found["minimum"] == pytest.approx(0.1078148, abs=5e-8)


def check_checkerboard(found):
    # The script's tolerances come from its own results, so we make sure that they show the gap.
    for name, published in {"discontinuous": 17.83, "continuous": 18.87}.items():
        assert found["results"][name][-1].energy == pytest.approx(published, rel=0.005)


def check_cooks_membrane(found):
    assert found["displacement"] == pytest.approx(14.74, abs=0.02)


def check_twisted_bar(found):
    # Saint-Venant's torsion of a square bar, μ 0.141 θ² / 2L, is what small strains give.
    saint_venant = 0.141 * (3.1416 / 2) ** 2 / (2 * 4)
    assert saint_venant < found["result"].energy < 2 * saint_venant
    assert fd.assemble(fd.det(fd.grad(found["result"].u)) * fd.dx) == pytest.approx(4, rel=0.02)
    assert Path("twisted_bar.pvd").exists()


def check_inclusion(found):
    problem, result = found["problem"], found["result"]
    assert np.diff(found["forces"]).min() > 0
    assert 2 * found["path"].forces() == pytest.approx(found["forces"])
    assert reaction(problem, result, ("base", "grip", "symmetry")) == pytest.approx(
        [0, 0.2], abs=1e-9
    )
    found["path"].plot("inclusion_force.png")
    assert Path("inclusion_force.png").exists()
    written = next(Path().rglob("*.vtu")).read_bytes()
    assert b'Name="displacement"' in written
    assert b'Name="stress"' in written

    # The force is the slope of the energy, and the picture has the grip where it went.
    found["lift"].assign(0.801)
    slope = (minimise(problem, initial=result.u).energy - result.energy) / 1e-3
    assert 2 * slope == pytest.approx(found["forces"][-1], rel=0.01)
    (cells,) = result.plot(problem=problem, scale=2).axes[0].collections
    top = max(path.vertices[:, 1].max() for path in cells.get_paths())
    assert top == pytest.approx(2 + 2 * 0.8, abs=0.01)


FURTHER_CHECKS = {
    "l_shape": check_l_shape,
    "two_wells": check_two_wells,
    "relaxed_wells": check_relaxed_wells,
    "checkerboard": check_checkerboard,
    "cooks_membrane": check_cooks_membrane,
    "twisted_bar": check_twisted_bar,
    "inclusion": check_inclusion,
}


@pytest.mark.parametrize("name", NAMES)
def test_an_example_passes_its_check_and_writes_one_picture(name):
    found = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    assert list(Path().glob("*.png")) == [Path(f"{name}.png")]
    assert plt.imread(f"{name}.png")[..., :3].std() > 0.05  # it is not blank
    if name in FURTHER_CHECKS:
        FURTHER_CHECKS[name](found)


def notebook(name):
    jupytext.write(jupytext.read(EXAMPLES / f"{name}.py"), f"{name}.ipynb")
    return nbformat.read(f"{name}.ipynb", as_version=4)


@pytest.mark.parametrize("name", NAMES)
def test_an_example_is_a_notebook_with_a_title_equations_and_a_check(name):
    nbformat.validate(converted := notebook(name))
    first, *_, last = converted.cells
    assert first.cell_type == "markdown"
    assert first.source.startswith("# ")
    assert "$$" in first.source
    assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(last.source)))

    # Each cell is complete by itself, and needs neither a script's name nor our internal modules.
    cells = [ast.parse(cell.source) for cell in converted.cells if cell.cell_type == "code"]
    nodes = [node for cell in cells for node in ast.walk(cell)]
    assert "__file__" not in {node.id for node in nodes if isinstance(node, ast.Name)}
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert [module for module in modules if module.startswith("paper_repro.")] == []


def test_a_notebook_finds_the_gmsh_file_beside_it():
    shutil.copy(EXAMPLES / "inclusion.msh", ".")
    first = next(cell for cell in notebook("inclusion").cells if cell.cell_type == "code")
    exec(first.source, names := {})
    assert fd.assemble(1 * fd.dx(names["mesh"])) == pytest.approx(2)


def test_the_gallery_shows_every_example_with_its_picture():
    page = (ROOT / "docs" / "gallery.md").read_text()
    shown = []
    for section in page.split("\n## ")[1:]:
        pictures = re.findall(r"!\[[^]]+\]\(images/(\w+)\.png\)", section)
        assert pictures == re.findall(r"\]\(\.\./examples/(\w+)\.py\)", section)
        shown += pictures
    assert sorted(shown) == NAMES
    assert set(FURTHER_CHECKS) <= set(NAMES)
    assert [name for name in NAMES if not (ROOT / "docs/images" / f"{name}.png").exists()] == []
