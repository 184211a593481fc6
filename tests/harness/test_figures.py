"""The figures show all their data, and can be read in print."""

import numpy as np
import pytest
from helpers import CONTENTS, ROOT, read_tables
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text

from paper_repro.harness.reporting.drawing import fit_broken_log_axis
from paper_repro.harness.reporting.tables import select

COMMITTED = read_tables(ROOT / "tables")
DRAWINGS = {drawing.name: drawing for drawing in CONTENTS.figures}


def panels(name, tables=COMMITTED):
    return [axes for axes in DRAWINGS[name].draw(tables).axes if axes.get_label() != "<colorbar>"]


def curves(axes):
    return [line for line in axes.lines if line.get_transform() == axes.transData]


def heights(axes, values):
    """Return the heights at which the values are drawn, as shares of the panel's height."""
    return (axes.transScale + axes.transLimits).transform([(1, y) for y in values])[:, 1]


def values_in(axes):
    return [y for line in curves(axes) for y in line.get_ydata() if y == y]


@pytest.mark.parametrize("name", DRAWINGS)
def test_every_panel_shows_its_data(name):
    found = panels(name)
    assert len(found) >= (1 if name == "lavrentiev" else 2)
    for axes in found:
        (low, high), values = axes.get_ylim(), values_in(axes)
        assert axes.collections or (values and low <= min(values) and max(values) <= high)


def test_figure_1_spends_its_height_on_data():
    for axes in panels("figure1"):
        assert np.diff(np.sort(heights(axes, values_in(axes)))).max() < 1 / 3


def test_figure_2_darkens_with_the_distance_from_the_exact_ratio():
    cell = COMMITTED["area_ratios"][0]
    for ratios in (np.linspace(1.1, 0.8, 400), np.linspace(1.1, 1.2, 400)):
        first, *_ = panels("figure2", {"area_ratios": [cell | {"det": det} for det in ratios]})
        grey = first.collections[0].get_facecolor()[:, :3] @ (0.299, 0.587, 0.114)
        assert np.all(np.diff(grey) <= 0)
        assert grey[0] - grey[-1] > 0.4


def test_the_colour_bar_of_figure_2_has_true_steps():
    for name in ("figure2", "figure2_cell_size"):
        figure = DRAWINGS[name].draw(COMMITTED)
        figure.draw_without_rendering()
        bar = figure.axes[-1]
        axis, ticks = (1, bar.get_yticks()) if name == "figure2" else (0, bar.get_xticks())
        places = bar.transData.transform(np.transpose([ticks, ticks]))[:, axis]
        assert np.diff(ticks) == pytest.approx(ticks[1] - ticks[0])
        assert np.diff(places) == pytest.approx(places[1] - places[0])


def test_figure_3_has_two_panels_with_a_slope_and_labelled_orders():
    for p, axes in zip((2, 4), panels("figure3"), strict=True):
        *series, slope = curves(axes)
        assert len(series) == 11
        (rise,), (run,) = (np.diff(np.log(data)) for data in (slope.get_ydata(), slope.get_xdata()))
        assert rise / run == pytest.approx(1)
        (row,) = select(COMMITTED[f"manufactured_p{p}"], penalty="quadratic", alpha=20, n=64)
        texts = {text.get_text() for text in axes.texts}
        assert texts > {"order 1", "Order of the last refinement", f"{row['order']:.2f}"}


@pytest.mark.slow
@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(st.lists(st.integers(-1700, 300), min_size=1, max_size=6), st.sampled_from([0.85, 1]))
def test_a_broken_axis_keeps_all_values_and_their_order(hundredths, top):
    values, axes = [10 ** (k / 100) for k in sorted(set(hundredths))], Figure().subplots()
    fit_broken_log_axis(axes, [0, *values], top)
    assert np.all(np.diff([-1e-6, *heights(axes, values), top]) > 0)
    assert sum(0 <= height <= 1 for height in heights(axes, axes.get_yticks()) + 1e-9) >= 2


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["figure1", "figure3"])
def test_one_mesh_and_one_alpha_whose_cases_all_failed(name):
    tables = {
        table: [row | {"status": "stalled"} for row in select(COMMITTED[table], n=16, alpha=20)]
        for table in DRAWINGS[name].tables
    }
    figure = DRAWINGS[name].draw(tables)
    figure.draw_without_rendering()
    assert any("stalled" in text.get_text() for text in figure.findobj(Text))
