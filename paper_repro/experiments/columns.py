"""This module defines the columns that several tables have, and their tolerances.

A tolerance says how far `paper-repro check` lets a recomputed value lie from the stored one. Each
function below returns it for one row and one column. The values are empirical, and
docs/regression.md gives the reason for each.
"""

from paper_repro.harness.reporting.readings import NITSCHE, Reading
from paper_repro.harness.reporting.schema import (
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    Tolerance,
    always,
    never,
    unique_minimiser,
)

PENALTY = Column(
    "penalty",
    "Penalty",
    words={"linear": "(3.4)", "quadratic": "(3.6)", "local": "local", "none": "continuous"},
)
ALPHA = Column(
    "alpha",
    r"$\alpha$",
    style="g",
    is_required=lambda row: row.get("penalty") != "none",
    is_positive=True,
    is_exact=True,
)
DEGREE = Column("degree", "Degree", int)
N = Column("n", "$n$", int, is_positive=True)
H = Column("h", "$h$", is_required=always, is_positive=True, is_exact=True, is_shown=False)
TRIANGLES = Column(
    "triangles", "Triangles", int, is_required=always, is_positive=True, is_shown=False
)

ENERGY = Column("energy", "Energy", style=".6f")
EXACT_ENERGY = Column(
    "exact_energy", "$W(F_0)$", style=".6f", is_required=always, is_exact=True, is_shown=False
)
L1_ERROR = Column("l1_error", "$L^1$ error", style=".2e", is_error=True)
W11_ERROR = Column("w11_error", "$W^{1,1}$ error", style=".2e", is_error=True)
W12_ERROR = Column("w12_error", "$W^{1,2}$ error", style=".3e", is_error=True)
ORDER = Column("order", "Order", style=".2f", is_required=never)
DET_MIN = Column("det_min", "Min det", style=".3f")
DET_MAX = Column("det_max", "Max det", style=".3f")
LARGEST_GRADIENT = Column("largest_gradient", r"Max $|\nabla y|$", is_shown=False)
# The coordinates of the three corners of a triangle.
CORNERS = tuple(
    Column(f"{axis}{i}", f"${axis}_{i}$", is_exact=True) for i in (1, 2, 3) for axis in "xy"
)

PATCH_VALUES = (
    *(TRIANGLES, STATUS, ENERGY, EXACT_ENERGY, L1_ERROR, W11_ERROR),
    *(DET_MIN, DET_MAX, LARGEST_GRADIENT, STOPPED_AT),
)


def convex_energy(row: Row, column: Column) -> Tolerance:
    """Return the tolerance for a unique minimiser, which is wider for conjugate gradients."""
    if Reading.of(row).solver != "ncg" or column.is_exact or column.kind is int:
        return unique_minimiser(row, column)
    loose = {"energy": Tolerance(1e-6), "order": Tolerance(absolute=0.02)}
    return loose.get(column.name, Tolerance(1e-2, 1e-9))


def many_minima(row: Row, column: Column) -> Tolerance:
    """Return the tolerance for p > 2, where (3.6) has many minima and rounding picks one.

    The spread of those minima shrinks like 1 / α, and so do most of the tolerances.
    """
    if row["penalty"] != "quadratic":
        return convex_energy(row, column)
    spread = 20 / row["alpha"]  # relative to that at the smallest α of the experiments
    loose = {
        "energy": Tolerance(5e-4 * spread),
        "l1_error": Tolerance(0.1),
        "w11_error": Tolerance(0.3),
        "w12_error": Tolerance(0.3 * min(spread, 1)),
        "order": Tolerance(absolute=0.4 * min(spread, 1)),
    }
    if column.name.startswith("det") or column is LARGEST_GRADIENT:
        return Tolerance(absolute=0.15 * spread)
    return loose.get(column.name, convex_energy(row, column))


def runs_off_by_chance(row: Row) -> bool:
    """Return whether rounding decides if a case in compression stops at a local minimum.

    In this one case, a change in the last digits of α makes the solver run off to infinity.
    """
    return (row["penalty"], Reading.of(row), row["alpha"]) == ("linear", NITSCHE, 20)


def patch_test(row: Row, column: Column) -> Tolerance:
    """Return the tolerance for a patch test.

    Where the method is exact, the stored errors are the solver's noise, and the tolerance is
    absolute.
    """
    exact = {
        "energy": Tolerance(2e-7),
        "l1_error": Tolerance(1e-4, 1e-9),
        "w11_error": Tolerance(1e-4, 1e-8),
    }
    if row["penalty"] != "quadratic" and Reading.of(row).solver != "ncg" and column.name in exact:
        return exact[column.name]
    tolerance = many_minima(row, column)
    if Reading.of(row).boundary == "nitsche" and column.is_error:
        return Tolerance(tolerance.relative, 1e-4)
    return tolerance
