"""The stored tables: their columns, and how far a recomputed value may lie from a stored one.

docs/regression.md gives the reason for each tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..statuses import Status

Row = dict[str, Any]
Tables = dict[str, list[Row]]

TABLE_FORMAT = 1

_TEXT = {"penalty", "status", "facet_size", "boundary", "start", "panel", "scheme", "identity"}
_TEXT |= {"inequality", "test"}
_INTEGER = {"n", "triangles", "cell", "degree", "p", "level", "unknowns", "iterations"}
WORDS = {
    "penalty": ("linear", "quadratic", "local", "none"),
    "status": tuple(status.value for status in Status),
}
"""Figures and verdicts select rows by these, and would pass over a misspelt one."""


def kind_of(column: str) -> type:
    return str if column in _TEXT else int if column in _INTEGER else float


@dataclass(frozen=True)
class Tolerance:
    relative: float = 0.0
    absolute: float = 0.0

    def allowed(self, stored: float) -> float:
        return self.absolute + self.relative * abs(stored)


def unique_minimiser(row: Row, column: str) -> Tolerance:
    special = {
        "energy": Tolerance(1e-8),
        "order": Tolerance(absolute=1e-3),
        "iterations": Tolerance(absolute=3),
        "distance": Tolerance(1e-5, 1e-9),
    }
    exact = kind_of(column) is int
    return special.get(column, Tolerance() if exact else Tolerance(1e-5, 1e-11))


def paper_penalty(row: Row, column: str) -> Tolerance:
    """For p > 2, where (3.6) has many minima whose spread shrinks like 1 / α."""
    if row["penalty"] != "quadratic":
        return unique_minimiser(row, column)
    spread = 20 / row["alpha"]
    loose = {
        "energy": Tolerance(5e-4 * spread),
        "l1_error": Tolerance(0.1),
        "w11_error": Tolerance(0.3),
        "w12_error": Tolerance(0.3 * min(spread, 1)),
        "order": Tolerance(absolute=0.4 * min(spread, 1)),
        "distance": Tolerance(0.1),
    }
    if column.startswith("det") or column == "largest_gradient":
        return Tolerance(absolute=0.15 * spread)
    return loose.get(column, unique_minimiser(row, column))


def patch_test(row: Row, column: str) -> Tolerance:
    """With (3.4) the errors are zero up to the solver's accuracy."""
    exact = {
        "energy": Tolerance(2e-7),
        "l1_error": Tolerance(1e-4, 1e-9),
        "w11_error": Tolerance(1e-4, 1e-8),
    }
    if row["penalty"] != "quadratic" and column in exact:
        return exact[column]
    if row.get("boundary") == "nitsche" and column.endswith("_error"):
        return Tolerance(absolute=1e-4)
    return paper_penalty(row, column)


def _area_ratio(row: Row, column: str) -> Tolerance:
    return patch_test(row, column) if column == "det" else Tolerance(absolute=1e-9)


def _rounding(row: Row, column: str) -> Tolerance:
    return Tolerance(1e-5, 1e-11)


def _search(row: Row, column: str) -> Tolerance:
    return Tolerance(0.1) if column == "lower_bound" else unique_minimiser(row, column)


@dataclass(frozen=True)
class Table:
    name: str
    experiment: str
    title: str
    keys: tuple[str, ...]
    values: tuple[str, ...]
    tolerance: Callable[[Row, str], Tolerance] = unique_minimiser
    for_reading: bool = True
    """Whether it is also written as Markdown and LaTeX."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.keys + self.values

    def key(self, row: Row) -> tuple[Any, ...]:
        return tuple(row[column] for column in self.keys)

    def describe(self, row: Row) -> str:
        given = ((column, row.get(column)) for column in self.keys)
        return " ".join(
            f"{column}={value:g}" if isinstance(value, float) else f"{column}={value}"
            for column, value in given
            if value is not None
        )

    def sorted(self, rows: list[Row]) -> list[Row]:
        return sorted(rows, key=lambda row: [0 if v is None else v for v in self.key(row)])


def _table(name: str, experiment: str, title: str, columns: str, **options: Any) -> Table:
    keys, values = columns.split("|")
    return Table(name, experiment, title, tuple(keys.split()), tuple(values.split()), **options)


_PATCH = "triangles status energy exact_energy l1_error w11_error det_min det_max largest_gradient"
_READING = "penalty facet_size boundary start n alpha"
_ERROR = "h status energy w12_error order"

TABLES = {
    table.name: table
    for table in (
        _table(
            "patch_tension",
            "patch_tension",
            "Patch test in tension, W = |F|^4: the data of Figure 1 (a, b)",
            f"penalty n alpha | {_PATCH}",
            tolerance=patch_test,
        ),
        _table(
            "tension_readings",
            "patch_tension",
            "Tension under other readings of the paper",
            f"{_READING} | {_PATCH}",
            tolerance=patch_test,
        ),
        _table(
            "area_ratios",
            "patch_tension",
            "Area ratio of each triangle in tension: the data of Figure 2",
            "panel penalty alpha n cell | status x1 y1 x2 y2 x3 y3 det",
            tolerance=_area_ratio,
            for_reading=False,
        ),
        _table(
            "patch_compression",
            "patch_compression",
            "Patch test in compression, W = |F|^6: the data of Figure 1 (c, d)",
            f"penalty n alpha | {_PATCH}",
            tolerance=patch_test,
        ),
        _table(
            "compression_readings",
            "patch_compression",
            "Compression under other readings of the paper",
            f"{_READING} | {_PATCH}",
            tolerance=patch_test,
        ),
        _table(
            "manufactured_p2",
            "manufactured_p2",
            "Table 1: broken W^(1,2) error and experimental order for p = 2",
            f"penalty alpha n | {_ERROR}",
        ),
        _table(
            "manufactured_p4",
            "manufactured_p4",
            "Table 2: broken W^(1,2) error and experimental order for p = 4",
            f"penalty alpha n | {_ERROR}",
            tolerance=paper_penalty,
        ),
        _table(
            "manufactured_readings",
            "manufactured_p4",
            "The case p = 4 under other readings of the paper",
            f"penalty facet_size boundary alpha n | {_ERROR}",
            tolerance=paper_penalty,
        ),
        _table(
            "affine_residuals",
            "consistency",
            "Relative size of the first variation at an affine map, on a periodic mesh",
            "scheme degree | residual",
            tolerance=_rounding,
        ),
        _table(
            "identities",
            "consistency",
            "Relative difference between the two sides of an identity",
            "identity degree | difference",
            tolerance=_rounding,
        ),
        _table(
            "constants",
            "inequalities",
            "Constants of the inequalities of Section 3: sharp at p = 2, sampled at p = 4",
            "inequality p degree n | constant",
        ),
        _table(
            "l_shape",
            "l_shape",
            "The 3-Laplacian on an L-shape: energy, and L^3 distance to the conforming minimiser",
            "penalty level | alpha status energy distance",
            tolerance=paper_penalty,
        ),
        _table(
            "orders",
            "error_estimates",
            "Broken H^1 error in the setting of Section 4",
            "boundary degree n | h alpha status w12_error order",
        ),
        _table(
            "inf_sup",
            "error_estimates",
            "Discrete inf-sup constant of the equations linearised at their solution",
            "boundary degree n | constant",
        ),
        _table(
            "schemes",
            "schemes",
            "All schemes on the manufactured problem with p = 4, with the default penalty",
            "scheme degree n | h unknowns status iterations w12_error order",
        ),
        _table(
            "thresholds",
            "thresholds",
            "Bounds on the smallest α for which the patch tests' energy is bounded below",
            "test penalty n | lower_bound upper_bound auto_alpha",
            tolerance=_search,
        ),
    )
}
