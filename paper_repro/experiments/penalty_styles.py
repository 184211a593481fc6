"""How the figures tell the two penalties apart: by circles and squares, as the paper does."""

from __future__ import annotations

from typing import TYPE_CHECKING

from paper_repro.experiments.columns import PENALTY
from paper_repro.harness.reporting.drawing import legend_entry

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

MARKERS = {"linear": "o", "quadratic": "s"}


def penalty_handles() -> list[Line2D]:
    return [
        legend_entry(f"penalty {PENALTY.shown(penalty)}", "k", marker=marker, ls="", mfc="none")
        for penalty, marker in MARKERS.items()
    ]
