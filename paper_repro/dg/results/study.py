"""This module defines what `convergence` returns, which is also the form of `Result.history`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from ...display import plots
from ...display.grids import Grid, latex_table, text_table
from ...display.markup import Verbatim
from ..common.arguments import require_choice
from ..common.collective import on_first_rank
from ..common.failure import Status
from ..fem.spaces import cell_count, corners_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .result import Result

Row = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Convergence:
    """This is a table of errors and observed orders, with a row for each method and mesh.

    `convergence` returns one, and `result.history` is one. It prints as a table, and it is the same
    on all ranks. The order of an error e between two meshes with N₁ and N₂ cells in d dimensions is

        d log(e₁ / e₂) / log(N₂ / N₁),

    which is log₂(e₁ / e₂) for a uniform refinement. There is no order if one of the two solves has
    failed, if one of the errors is at the level of rounding, or if the degrees differ.

    Attributes:
        title: A sentence that says how the errors were measured.
        norms: The name of each norm, with its heading. `convergence` has the norms "l2" and "w1p".
            A history has "l2", "energy_norm" and "stress".
        rows: A dictionary for each solve, in the order of the solves. Its keys are "method" (the
            label), "degree", "alpha", "h" (the largest diameter of a cell), "cells", "unknowns",
            "status", "failure" (the message of a failed solve) and "energy". Each norm adds three
            keys, such as "l2_error", "l2_order" and "l2_is_rounding". A missing value is None.
        results: For each label, the `Result` on the finest mesh on which its solve converged. It is
            empty in a history, which holds only numbers.
    """

    title: str
    norms: Mapping[str, str]
    _comm: MPI.Comm = field(compare=False)
    _is_adaptive: bool = False
    rows: list[Row] = field(default_factory=list)
    results: dict[str, Result] = field(default_factory=dict, compare=False)

    def column(self, name: str, method: object = None) -> list[Any]:
        """Return the values of one key of the `rows`, from the coarsest mesh to the finest.

        Args:
            name: The key, such as "h", "l2_error" or "w1p_order".
            method: The label of a method. It may be left out if there is only one.

        Raises:
            ValueError: The key or the label is unknown, or a label is needed.
        """
        labels = tuple(series := self._series())
        if method is None and len(labels) > 1:
            raise ValueError(f"this study has several methods, so name one of {labels}")
        label = labels[0] if method is None else str(method)
        require_choice("method", label, labels)
        require_choice("column", name, tuple(self.rows[0]))
        return [row[name] for row in series[label]]

    def __repr__(self) -> str:
        return text_table(self._grid(), self.title)

    def to_latex(self, path: str | Path | None = None) -> str:
        """Return the table in LaTeX. It needs no package, and fits a page of the class `article`.

        Args:
            path: A file to which rank 0 writes the table, for `input`. Every rank then has to call.

        Raises:
            OSError: The file cannot be written.
        """
        text = latex_table(self._grid(self.title), self.title)
        if path is not None:
            on_first_rank(self._comm, lambda: Path(path).write_text(text, encoding="utf-8"))
        return text

    def plot(self, path: str | Path | None = None) -> Figure:
        """Draw each error against h on logarithmic axes, or for a history against the unknowns.

        A failed solve is a cross at the top of the panel. Against h, each panel lists the last
        observed orders. In a history, each degree has its own curve.

        Args:
            path: A file in which rank 0 saves the figure. Its ending chooses the format. Every rank
                then has to call.

        Returns:
            The matplotlib figure, with a panel for each norm.

        Raises:
            OSError: The file cannot be written.
            ValueError: matplotlib does not know the format.
        """
        from . import pictures

        with plots.our_style():
            x, series = "h", self._series()
            if self._is_adaptive:
                runs = groupby(self.rows, lambda row: f"degree {row['degree']}")
                x, series = "unknowns", {label: list(rows) for label, rows in runs}
            figure = pictures.draw_errors(series, x, self.norms, self.title)
            if path is not None:
                suffix = Path(path).suffix[1:].lower() or "png"
                on_first_rank(self._comm, lambda: plots.save(figure, Path(path), suffix))
        return figure

    def _series(self) -> dict[str, list[Row]]:
        """Return the rows of each method, by its label."""
        labels = dict.fromkeys(row["method"] for row in self.rows)
        return {label: [row for row in self.rows if row["method"] == label] for label in labels}

    def _grid(self, *notes: str) -> Grid:
        def shown(value: float | None, style: str) -> str:
            return "" if value is None or math.isnan(value) else format(value, style)

        def line(row: Row) -> list[str]:
            cells = [Verbatim(row["method"]), str(row["degree"])]
            cells += [] if self._is_adaptive else [f"{row['h']:.3g}", str(row["cells"])]
            cells.append(str(row["unknowns"]))
            status = row["status"].replace("_", " ")
            cells.append(f"{status}*" if row["failure"] else shown(row["energy"], "#.8g"))
            for norm in self.norms:
                error = shown(row[f"{norm}_error"], ".3e")
                cells.append(f"({error})" if row[f"{norm}_is_rounding"] else error)
                cells.append(shown(row[f"{norm}_order"], ".2f"))
            return cells

        # The size of an adaptive mesh is its number of unknowns.
        sizes = [] if self._is_adaptive else ["$h$", "Cells"]
        header = ["Method", "$q$", *sizes, "Unknowns", "Energy"]
        header += [text for heading in self.norms.values() for text in (heading, "Order")]
        if any(row["failure"] for row in self.rows):
            notes += ("* The solve failed with this status.",)
        if any(row[f"{norm}_is_rounding"] for row in self.rows for norm in self.norms):
            notes += (
                "A value in brackets may be only rounding or solver error, so it has no order.",
            )
        lines = [line(row) for rows in self._series().values() for row in rows]
        return Grid(header, lines, notes, key_count=3, has_sections=True)


def add_row(study: Convergence, label: str, result: Result, failure: str | None = None) -> Row:
    """Append the row of a solve, which has no errors yet, and return it. The call is collective."""
    space, method = result.u.function_space(), result.method
    corners = corners_of(space.mesh())
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1).max(initial=0.0)
    row: Row = {
        "method": label,
        "degree": method.degree,
        "alpha": None if method.scheme == "conforming" or method.alpha == "auto" else method.alpha,
        "h": study._comm.allreduce(float(longest), op=MPI.MAX),
        "cells": cell_count(space.mesh()),
        "unknowns": int(space.dim()),
        "status": result.status,
        "failure": failure,
        "energy": float(result.energy) if result.status == Status.CONVERGED else None,
    }
    for norm in study.norms:
        row |= {f"{norm}_error": None, f"{norm}_order": None, f"{norm}_is_rounding": False}
    study.rows.append(row)
    return row


def set_error(
    study: Convergence, row: Row, norm: str, error: float, rounding: float, dimension: int
) -> None:
    """Give `row` its error in one norm, and the order against the row before it of its method.

    An error of at most `rounding` gives no order.
    """
    key, is_rounding = f"{norm}_error", f"{norm}_is_rounding"
    row[key], row[is_rounding] = float(error), bool(error <= rounding)
    series = study._series()[row["method"]]
    if not (index := series.index(row)):
        return
    coarse = series[index - 1]
    have_errors = all(r[key] and r[key] < math.inf and not r[is_rounding] for r in (coarse, row))
    if have_errors and coarse["degree"] == row["degree"] and coarse["cells"] < row["cells"]:
        gain, cost = coarse[key] / row[key], row["cells"] / coarse["cells"]
        row[f"{norm}_order"] = dimension * math.log(gain) / math.log(cost)
