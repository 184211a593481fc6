"""How Figures 1 and 3 tell the two penalties apart: by circles and squares, as the paper does."""

from __future__ import annotations

from typing import TYPE_CHECKING

from paper_repro.experiments.columns import PENALTY
from paper_repro.reporting.columns import Row, has_minimiser
from paper_repro.reporting.drawing import legend_entry

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

STYLES = {"linear": "o-", "quadratic": "s--"}


def penalty_handles(rows: list[Row]) -> list[Line2D]:
    """For the legend, with a cross if one of the rows has failed."""
    names = {penalty: f"penalty {PENALTY.shown(penalty)}" for penalty in STYLES}
    handles = [
        legend_entry(names[penalty], "k", marker=style[0], ls=style[1:], mfc="none")
        for penalty, style in STYLES.items()
    ]
    if failed := sorted({row["penalty"] for row in rows if not has_minimiser(row)}):
        label = f"no minimiser, {' and '.join(map(PENALTY.shown, failed))}"
        handles.append(legend_entry(label, "k", marker="x", mew=1.4, ls=""))
    return handles
