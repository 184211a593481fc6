"""Convergence studies, the history of an adaptive solve, and the options of a picture."""

import json
import math
import re
import shutil
import sys

import firedrake as fd
import numpy as np
import pytest
from helpers import DATA, SUPPORT, mpiexec, run, succeed

from paper_repro import (
    AccuracyError,
    Method,
    Penalty,
    Problem,
    Result,
    broken_norm,
    convergence,
    lebesgue_norm,
    minimise,
    power_density,
    read_mesh,
)
from paper_repro.dg import studying
from paper_repro.dg.accuracy.refinement import halved

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # also an AccuracyWarning
LINEAR = Method(degree=1)


def wave(x):
    return math.prod(fd.sin(fd.pi * x_i) for x_i in x)


def poisson(mesh, solution=wave):
    exact = solution(fd.SpatialCoordinate(mesh))
    load = -fd.div(fd.grad(exact))
    return Problem(mesh, lambda F: fd.inner(F, F) / 2, 2, {"on_boundary": exact}, load=load)


def rod():
    return poisson(fd.UnitIntervalMesh(4))


@pytest.mark.slow
@pytest.mark.parametrize("exact", [wave, None])
def test_the_orders_are_those_of_the_theory(exact):
    methods = {1: LINEAR, 2: Method(), "continuous": Method("conforming", 1)}
    study = convergence(poisson(fd.UnitSquareMesh(4, 4)), methods, 3, exact)
    last = -1 if exact else -2
    for label, q in {1: 1, 2: 2, "continuous": 1}.items():
        assert study.column("degree", label) == [q] * 4
        assert study.column("l2_order", label)[last] == pytest.approx(q + 1, abs=0.07)
        assert study.column("w1p_order", label)[last] == pytest.approx(q, abs=0.05)
        assert (study.column("l2_error", label)[-1] is None) == (exact is None)
    assert study.column("energy", 2)[-1] == pytest.approx(-(np.pi**2) / 4, rel=1e-6)
    assert ("next finer mesh" in str(study)) == (exact is None)


@pytest.mark.slow
def test_a_row_is_what_a_loop_over_meshes_gives():
    def stated(n):
        x, y = fd.SpatialCoordinate(mesh := fd.UnitSquareMesh(n, n))
        exact = 2 * x + 0.3 * fd.sin(x + y)
        load = -fd.div(4 * fd.inner(fd.grad(exact), fd.grad(exact)) * fd.grad(exact))
        return Problem(mesh, power_density(4), 4, {"on_boundary": exact}, load=load), exact

    (coarse, on_coarse), (fine, on_fine) = stated(2), stated(8)
    study = convergence(coarse, LINEAR, 2, on_coarse)
    result = minimise(fine, LINEAR, estimate=False)
    expected = {
        "h": 2**0.5 / 8,
        "cells": 128,
        "unknowns": 384,
        "energy": result.energy,
        "l2_error": lebesgue_norm(result.u - on_fine),
        "w1p_error": broken_norm(result.u - on_fine, 4),
    }
    assert {name: study.rows[-1][name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert study.results["projected, degree 1"].energy == study.rows[-1]["energy"]


def test_errors_and_differences_in_closed_form():
    """Linear elements interpolate x(1 - x), so the error is s(h - s) in each cell."""
    problem = poisson(fd.UnitIntervalMesh(2), lambda x: x[0] * (1 - x[0]))
    method, h = Method("conforming", 1), np.array([1 / 2, 1 / 4, 1 / 8])
    study = convergence(problem, method, 2, lambda x: x[0] * (1 - x[0]))
    assert study.column("h") == pytest.approx(h)
    assert study.column("l2_error") == pytest.approx(h**2 / 30**0.5)
    assert study.column("w1p_error") == pytest.approx((h**4 / 30 + h**2 / 3) ** 0.5)
    # The difference of two levels is a hat of the height h²/4 in each coarse cell.
    study = convergence(problem, method, 2)
    assert study.column("l2_error")[:2] == pytest.approx(h[:2] ** 2 / 4 / 3**0.5)
    assert study.column("l2_order") == [None, pytest.approx(2), None]


@pytest.mark.slow
@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_rounding_gives_no_order_in_any_units(size, linear_solver):
    scale, mesh = fd.Constant(size), fd.UnitSquareMesh(2, 2)

    def bowl(x):
        return scale * fd.inner(x, x)

    methods = {"exact": Method(degree=2), "inexact": LINEAR}
    study = convergence(poisson(mesh, bowl), methods, 2, bowl, linear_solver=linear_solver)
    assert study.column("l2_order", "exact") == study.column("w1p_order", "exact") == [None] * 3
    assert study.column("w1p_order", "inexact")[-1] == pytest.approx(1, abs=0.1)
    assert "rounding" in str(study)
    first, second = study.plot().axes[1].get_legend().get_texts()
    assert first.get_text() == "rounding error"
    assert second.get_text() == f"order {study.column('w1p_order', 'inexact')[-1]:.2f}"


def befalling(monkeypatch, cells, solve):
    def usually(problem, *arguments, **options):
        chosen = solve if problem.mesh.num_cells() == cells else minimise
        return chosen(problem, *arguments, **options)

    monkeypatch.setattr(studying, "minimise", usually)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exact", "has_error", "has_order"),
    [(wave, [1, 1, 0, 1, 1], [0, 1, 0, 0, 1]), (None, [1, 0, 0, 1, 0], [0] * 5)],
)
def test_a_failed_solve_keeps_its_row_and_gives_no_numbers(
    exact, has_error, has_order, monkeypatch
):
    def too_short(*arguments, **options):
        return minimise(*arguments, **options, solver="ncg", max_iterations=1)

    befalling(monkeypatch, 16, too_short)
    with pytest.warns(UserWarning, match="on 16 cells ended as max_iterations"):
        study = convergence(rod(), Method(), 4, exact)
    assert [error is not None for error in study.column("l2_error")] == has_error
    assert [order is not None for order in study.column("l2_order")] == has_order
    assert study.rows[2]["energy"] is None
    assert "max iterations*" in str(study)
    assert study.plot().legends[0].get_texts()[-1].get_text() == "failed solve"


def test_a_study_in_which_every_solve_fails_can_be_shown(tmp_path):
    with pytest.warns(UserWarning, match="max_iterations"):
        study = convergence(rod(), Method(), 1, wave, solver="ncg", max_iterations=1)
    assert study.to_latex().count("max iterations*") == 2
    low, high = study.plot(tmp_path / "failed.svg").axes[0].get_xlim()
    assert low < 1 / 8 < 1 / 4 < high


def test_an_interrupt_keeps_the_finished_rows(monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    befalling(monkeypatch, 16, interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        convergence(rod(), LINEAR, 3, wave)
    assert caught.value.study.column("cells") == [4, 8]


@pytest.mark.parametrize(
    ("changes", "kind", "cause"),
    [
        ({"problem": None}, TypeError, "must be a Problem"),
        ({"methods": "projected"}, TypeError, "methods must be a Method"),
        ({"methods": [LINEAR, 2]}, TypeError, "must be a Method, not int"),
        ({"methods": []}, ValueError, "empty"),
        ({"methods": {1: LINEAR, "1": LINEAR}}, ValueError, "must be distinct"),
        ({"methods": {"a\nb": LINEAR}}, ValueError, "one line"),
        ({"methods": [LINEAR, Method(degree=99)]}, ValueError, "at most 30"),
        ({"refinements": 0}, ValueError, "at least 1"),
        ({"refinements": 2.0}, ValueError, "integer"),
        ({"refinements": 64}, ValueError, "fit the memory"),
        ({"refinements": 10**400}, ValueError, "fit the memory"),
        ({"exact": (0, 0)}, ValueError, r"exact has shape \(2,\)"),
        ({"exact": "sin(x)"}, TypeError, "exact must be"),
        ({"exact": lambda x, y: x}, TypeError, "one argument"),
        ({"accuracy": 0.01}, TypeError, "takes no accuracy"),
    ],
)
def test_bad_input_is_refused_before_any_solve(changes, kind, cause, monkeypatch):
    monkeypatch.delattr(studying, "minimise")
    with pytest.raises(kind, match=cause):
        convergence(**{"problem": rod(), "methods": LINEAR, "refinements": 1} | changes)


def test_an_undefined_exact_solution_is_refused():
    with pytest.raises(ValueError, match="exact or its gradient is undefined"):
        convergence(rod(), LINEAR, 1, lambda x: fd.sqrt(x[0] - 0.5))


@pytest.mark.slow
def test_penalties_of_ones_own_reach_the_finer_meshes_and_get_distinct_labels():
    problem = rod()
    weight = 1 + fd.SpatialCoordinate(problem.mesh)[0]
    method = Method(penalty=Penalty(lambda jump, h: weight * jump**2 / h), alpha=20)
    study = convergence(problem, [method, method], 2, wave)
    first, second = study.results
    assert study.column("l2_error", first) == pytest.approx(study.column("l2_error", second))
    assert study.column("l2_order", first)[-1] == pytest.approx(2, abs=0.1)
    with pytest.raises(ValueError, match="several methods"):
        study.column("h")


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: fd.UnitCubeMesh(1, 1, 1),
        lambda: fd.PeriodicUnitSquareMesh(3, 3, direction="x"),
        lambda: read_mesh(DATA / "gmsh" / "text_4.1.msh"),
    ],
    ids=["cube", "periodic", "gmsh"],
)
def test_halving_keeps_the_markers_of_a_moved_mesh(make):
    def measures(mesh):
        sides = sorted(coarse.exterior_facets.unique_markers)
        return [fd.assemble(1 * part) for part in (fd.dx(mesh), *(fd.ds(mesh)(m) for m in sides))]

    coarse = make()
    coarse.coordinates.dat.data[:, 1] *= 3
    before, fine = measures(coarse), halved(halved(coarse))
    assert fine.num_cells() == 4**coarse.geometric_dimension * coarse.num_cells()
    assert measures(fine) == pytest.approx(before)
    assert measures(coarse) == before


LABELS = [r"_a $\nonsense$ 5% & #1 {", "[α = 20, λ ≤ Ω] ~^<é>", r"\input{missing}", "P₂"]


def test_labels_stay_text_in_a_terminal_and_in_a_figure(tmp_path):
    study = convergence(rod(), dict.fromkeys(LABELS, LINEAR), 1, wave)
    assert all(label in str(study) for label in LABELS)
    figure = study.plot(tmp_path / "orders.pdf")  # matplotlib would refuse to typeset \nonsense
    assert [text.get_text() for text in figure.legends[0].get_texts()] == LABELS
    for axes, name in zip(figure.axes, ("l2_error", "w1p_error"), strict=True):
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
        assert list(axes.lines[0].get_ydata()) == study.column(name, LABELS[0])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_and_fits_an_article(tmp_path):
    greek = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
    symbols = 'ℙ₁ ℓ′ ϵ = 10⁻⁴ -- "q"'
    study = convergence(rod(), dict.fromkeys([*LABELS, greek, symbols], LINEAR), 2, wave)
    assert r"P\textsubscript{1}" in study.to_latex()
    assert f"{study.rows[-1]['l2_error']:.3e}" in study.to_latex(tmp_path / "study.tex")
    history = minimise(rod(), accuracy=1e-3).history.to_latex(tmp_path / "history.tex")
    assert history.count(r"\begin{tabular}") == 1
    body = r"\input{study}\input{history}"
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = run("pdflatex", "-interaction=nonstopmode", "all.tex", cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    assert not re.search("Overfull|too large", done.stdout)


@pytest.mark.slow
def test_two_ranks_have_the_numbers_of_one_and_write_once(tmp_path):
    for ranks in (1, 2):
        (folder := tmp_path / str(ranks)).mkdir()
        succeed(*mpiexec(ranks), sys.executable, SUPPORT / "mpi_convergence.py", folder)
    serial, first, second = (
        json.loads((tmp_path / name).read_text())
        for name in ("1/rows_0.json", "2/rows_0.json", "2/rows_1.json")
    )
    assert first == second
    for found, expected in zip(first[:2], serial[:2], strict=True):
        assert found == [pytest.approx(row) for row in expected]
    written = {path.name for path in folder.iterdir() if path.suffix != ".json"}
    assert written == {"table_0.tex", "figure_0.png"}


@pytest.mark.slow
def test_an_adaptive_solve_keeps_its_history(tmp_path):
    result = minimise(rod(), LINEAR, accuracy=0.01)
    history, last = result.history, result.history.rows[-1]
    assert history.column("cells")[0] == 4
    assert min(history.column("energy_norm_error")[:-1]) > 0.01
    assert (last["energy"], last["l2_error"], last["energy_norm_error"], last["unknowns"]) == (
        result.energy,
        result.error.u,
        result.error.energy,
        result.u.function_space().dim(),
    )
    assert np.mean(history.column("energy_norm_order")[1:]) == pytest.approx(1, abs=0.3)
    assert json.loads(json.dumps(history.rows)) == history.rows
    assert not history.results
    assert list(history.plot().axes[0].lines[0].get_xdata()) == history.column("unknowns")
    result.save(tmp_path / "result.h5")
    assert Result.load(tmp_path / "result.h5").history is None
    assert minimise(rod()).history is None


def test_an_accuracy_error_has_the_history_too():
    with pytest.raises(AccuracyError) as caught:
        minimise(rod(), LINEAR, accuracy=1e-4, max_unknowns=200)
    unknowns = caught.value.result.history.column("unknowns")
    assert unknowns[0] < unknowns[-1] <= 200


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "is_deformed"), [(1, 0), (2, 0), (2, 1), (3, 0)])
def test_a_picture_takes_a_label_a_colour_map_and_limits(dimension, is_deformed, tmp_path):
    mesh = (fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh)[dimension - 1]
    problem = poisson(mesh(*[1] * dimension), (lambda x: x * x[0]) if is_deformed else wave)
    result = minimise(problem, Method("conforming", 2), estimate=False)
    options = {"label": r"$\nonsense$", "cmap": "magma", "limits": (-2, 5)}
    figure = result.plot(tmp_path / "u.png", problem if is_deformed else None, **options)
    assert figure.axes[-1].get_ylim() == (-2, 5)
    assert "nonsense" in figure.axes[-1].get_ylabel()
    assert dimension == 1 or figure.axes[0].collections[0].get_cmap().name == "magma"
    for bad in ((1, 1), (0, math.inf), (math.nan, 1), 3, ("a", "b")):
        with pytest.raises(ValueError, match="limits must be"):
            result.plot(limits=bad)
    with pytest.raises(ValueError, match="magmaa"):
        result.plot(cmap="magmaa")


@pytest.mark.parametrize("as_function", [False, True])
def test_a_picture_of_the_error_is_not_reduced_to_the_degree_of_u(as_function):
    """Linear elements interpolate x(1 - x), so the error is 0 at a node and -h²/4 between two."""
    problem = poisson(fd.UnitIntervalMesh(4), lambda x: x[0] * (1 - x[0]))
    result = minimise(problem, Method("conforming", 1), estimate=False)
    error = result.u - problem.dirichlet["on_boundary"]
    if as_function:
        error = fd.Function(fd.FunctionSpace(problem.mesh, "CG", 2)).interpolate(error)
    (curve,) = result.plot(field=error).axes[0].collections
    drawn = curve.get_paths()[0].get_extents()
    assert (drawn.y0, drawn.y1) == pytest.approx((-1 / 64, 0), abs=1e-6)
