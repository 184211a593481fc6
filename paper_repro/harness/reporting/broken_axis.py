"""A logarithmic axis that leaves out the decades in which there are no data."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EMPTY_DECADES = 3  # fewer are not worth a break
_STRIP, _BREAK = 0.17, 0.08  # shares of the data's height: what lies below the break, and itself


def fit_broken_log_axis(axes: Axes, values: Iterable[float], top: float = 1.0) -> None:
    """The vertical one. The values get its height up to the share `top`."""
    from matplotlib.ticker import LogFormatterMathtext, NullFormatter

    parts = _parts(sorted(math.log10(value) for value in values if value > 0) or [-3.0, 0.0])
    heights = [0.0, _STRIP, _STRIP + _BREAK, 1.0] if len(parts) > 1 else [0.0, 1.0]
    knots = [exponent for part in parts for exponent in part]
    # The scale goes on above the data, at the same pace.
    knots.append(knots[-1] + (1 / top - 1 + 1e-9) * (knots[-1] - knots[-2]) / (1 - heights[-2]))
    heights.append(1 / top + 1e-9)
    axes.set_yscale(
        "function",
        functions=(
            lambda y: np.interp(np.log10(np.maximum(y, 1e-300)), knots, heights),
            lambda height: 10 ** np.interp(height, heights, knots),
        ),
    )
    axes.set_ylim(10 ** knots[0], 10 ** knots[-1])

    low, high = parts[-1]
    decades = [*range(math.ceil(low), math.floor(high) + 1)]
    between = [k * 10.0**e for e in range(math.floor(low), math.ceil(high)) for k in range(2, 10)]
    ticks = decades[:: 1 + len(decades) // 8]
    axes.set_yticks([10.0**e for e in (*(parts[0] if len(parts) > 1 else ()), *ticks)])
    axes.set_yticks(
        [y for y in between if low < math.log10(y) < high and ticks == decades], minor=True
    )
    axes.yaxis.set_major_formatter(LogFormatterMathtext())
    axes.yaxis.set_minor_formatter(NullFormatter())
    if len(parts) > 1:
        _mark_break(axes, top * (_STRIP + _BREAK / 2))


def _parts(exponents: list[float]) -> list[tuple[float, float]]:
    """The range, or the two on either side of the widest gap. Each spans two labelled decades."""
    below, above = max(pairwise(exponents), key=lambda pair: pair[1] - pair[0], default=(0, 0))
    is_broken = above - below > _EMPTY_DECADES
    low, high = (above if is_broken else exponents[0]) - 0.15, exponents[-1] + 0.15
    if math.floor(high) <= math.ceil(low):
        low = min(low, math.floor(high) - 1.1)
    strip = (math.floor(exponents[0]), math.floor(below) + 1)
    return [strip, (low, high)] if is_broken else [(low, high)]


def _mark_break(axes: Axes, height: float) -> None:
    line = partial(axes.plot, transform=axes.transAxes, clip_on=False, zorder=3)
    line([-0.01, 1.01], [height, height], color="w", lw=3.5, solid_capstyle="butt")
    for side in (0, 1):
        for middle in (height - 0.012, height + 0.012):
            line([side - 0.018, side + 0.018], [middle - 0.01, middle + 0.01], color="k", lw=0.6)
