"""Statements of Sections 2 to 4, for which the paper has no experiment."""

from functools import partial
from itertools import pairwise

from .schema import Tables
from .tables import select
from .verdicts import (
    Claim,
    Finding,
    add_claim,
    column_span,
    finding,
    finest,
    holds,
    need,
    rows_of,
    series,
)

CLAIMS: list[Claim] = []
claim = partial(add_claim, CLAIMS)

_ROUNDING = 1e-11
_L_SHAPE_LIMIT = -7.9602  # extrapolated from the energies of Béreš and Valdman (docs/studies.md)
_BOUNDED = "For each p and degree, the last refinement raises the constant by less than 5%."


@claim(
    "Section 2",
    "On a periodic mesh, affine maps are critical points of the consistent schemes.",
    f"The first variation, relative to that of the cell terms alone, is below {_ROUNDING}.",
    "affine_residuals",
)
def affine_maps_critical(tables: Tables) -> Finding:
    rows = [row for row in rows_of(tables, "affine_residuals") if row["scheme"] != "jumps_only"]
    outcomes = holds(rows, lambda row: row["residual"] < _ROUNDING)
    return finding(outcomes, f"It is {column_span(rows, 'residual')}.")


@claim(
    "Section 2",
    "Without the consistency term they are not.",
    "The same ratio exceeds 0.1 for jumps_only.",
    "affine_residuals",
)
def jumps_only_inconsistent(tables: Tables) -> Finding:
    rows = rows_of(tables, "affine_residuals", scheme="jumps_only")
    outcomes = holds(rows, lambda row: row["residual"] > 0.1)
    return finding(outcomes, f"It is {column_span(rows, 'residual', '.2f')}.")


def _identity(tables: Tables, name: str) -> Finding:
    rows = rows_of(tables, "identities", identity=name)
    outcomes = holds(rows, lambda row: row["difference"] < _ROUNDING)
    return finding(outcomes, f"The difference is {column_span(rows, 'difference')}.")


@claim(
    "Section 2, (2.15)",
    "For W = |F|²/2 the method is the symmetric interior penalty method.",
    f"The Hessian equals a separately written SIPG matrix to {_ROUNDING}, relatively.",
    "identities",
)
def reduces_to_sipg(tables: Tables) -> Finding:
    return _identity(tables, "sipg")


@claim(
    "Section 3, (3.7)",
    "The energy with projected stresses on facets equals its form with the lifting.",
    f"(3.3) and (3.7) agree to {_ROUNDING}, relatively, for a discontinuous function.",
    "identities",
)
def compact_form(tables: Tables) -> Finding:
    return _identity(tables, "compact_form")


def _stays_bounded(tables: Tables, name: str) -> Finding:
    groups = series(rows_of(tables, "constants", inequality=name), "p", "degree")
    ends = need((key, rows[-2], rows[-1]) for key, rows in groups.items() if len(rows) > 1)
    evidence = "; ".join(
        f"p = {p}, degree {q}: {coarse['constant']:.4g}, then {fine['constant']:.4g}"
        for (p, q), coarse, fine in ends
    )
    outcomes = [fine["constant"] < 1.05 * coarse["constant"] for _, coarse, fine in ends]
    return finding(outcomes, f"On the two finest meshes, {evidence}.")


@claim("Section 3.1", "The lifting is bounded by the jumps, uniformly in h.", _BOUNDED, "constants")
def lifting_bound(tables: Tables) -> Finding:
    return _stays_bounded(tables, "lifting")


@claim(
    "Section 3.1",
    "The discrete gradient is bounded by the broken seminorm, uniformly in h.",
    _BOUNDED,
    "constants",
)
def gradient_bound(tables: Tables) -> Finding:
    return _stays_bounded(tables, "discrete_gradient")


@claim("Section 3.1", "A Poincaré inequality holds uniformly in h.", _BOUNDED, "constants")
def poincare_inequality(tables: Tables) -> Finding:
    return _stays_bounded(tables, "poincare")


@claim(
    "Section 3.2",
    "Discrete energies and minimisers converge, also where the minimiser is not smooth.",
    "On the L-shape, with each of the paper's penalties, the last refinement brings the energy "
    f"closer to {_L_SHAPE_LIMIT} and the minimiser closer to the conforming one, "
    "unless it is within 1e-9 of that.",
    "l_shape",
)
def nonsmooth_convergence(tables: Tables) -> Finding:
    outcomes, evidence = [], []
    for penalty in ("linear", "quadratic"):
        rows = rows_of(tables, "l_shape", penalty=penalty)
        coarse, fine = need(pairwise(rows))[-1]
        outcomes.append(
            coarse["status"] == fine["status"] == "converged"
            and abs(fine["energy"] - _L_SHAPE_LIMIT) < abs(coarse["energy"] - _L_SHAPE_LIMIT)
            and fine["distance"] < max(coarse["distance"], 1e-9)
        )
        energies = ", ".join(column_span([row], "energy", ".4f") for row in rows)
        distance = column_span([fine], "distance")
        evidence.append(f"With {penalty}, the energies are {energies}; last distance {distance}.")
    return finding(outcomes, " ".join(evidence))


def _optimal_orders(tables: Tables, boundary: str) -> Finding:
    rows = finest(rows_of(tables, "orders", boundary=boundary), "degree")
    listing = ", ".join(f"{column_span([r], 'order', '.2f')} at degree {r['degree']}" for r in rows)
    outcomes = holds(rows, lambda row: (row["order"] or 0) >= row["degree"] - 0.1)
    return finding(outcomes, f"The orders are {listing}.")


_OPTIMAL = "The H¹ order between the two finest meshes is at least q - 0.1 at degree q."


@claim(
    "Section 4",
    "The error has the optimal order, if the boundary has its consistency term.",
    _OPTIMAL,
    "orders",
)
def optimal_orders_nitsche(tables: Tables) -> Finding:
    return _optimal_orders(tables, "nitsche")


@claim(
    "Section 4",
    "The error has the optimal order, with only the boundary penalty, as the forms are printed.",
    _OPTIMAL,
    "orders",
)
def optimal_orders_as_printed(tables: Tables) -> Finding:
    return _optimal_orders(tables, "penalty")


@claim(
    "Section 4, Lemma 4.1",
    "The linearised equations satisfy an inf-sup condition uniformly in h.",
    "The last refinement lowers the constant by less than 5%.",
    "inf_sup",
)
def inf_sup_condition(tables: Tables) -> Finding:
    rows = rows_of(tables, "inf_sup")
    groups = [group for group in series(rows, "boundary", "degree").values() if len(group) > 1]
    outcomes = [group[-1]["constant"] > 0.95 * group[-2]["constant"] for group in groups]
    return finding(outcomes, f"Over all meshes it is {column_span(rows, 'constant', '.3f')}.")


@claim(
    "Section 2",
    "The new energies are as accurate as the known consistent schemes.",
    "On the finest mesh, projected and averaged have at most 1.1 times the least error.",
    "schemes",
)
def schemes_agree(tables: Tables) -> Finding:
    outcomes, evidence = [], []
    for (degree,), rows in series(
        finest(rows_of(tables, "schemes"), "scheme", "degree"), "degree"
    ).items():
        least = min(row["w12_error"] for row in need(select(rows, status="converged")))
        new = need(row for row in rows if row["scheme"] in ("projected", "averaged"))
        outcomes += [
            row["status"] == "converged" and row["w12_error"] <= 1.1 * least for row in new
        ]
        listing = ", ".join(
            f"{row['scheme']} {column_span([row], 'w12_error', '.2e')}" for row in rows
        )
        evidence.append(f"Degree {degree}: {listing}.")
    return finding(outcomes, " ".join(evidence))


@claim(
    "Sections 3.2 and 5",
    "The failures in the patch tests are those of an α too small for coercivity.",
    "A patch case fails exactly if its α is below the lower bound found for its test and penalty.",
    "thresholds",
)
def threshold_explains_failures(tables: Tables) -> Finding:
    outcomes, evidence = [], []
    for (test, penalty), bounds in series(rows_of(tables, "thresholds"), "test", "penalty").items():
        lower, upper = bounds[-1]["lower_bound"], bounds[-1]["upper_bound"]
        cases = rows_of(tables, f"patch_{test}", penalty=penalty)
        outcomes += [(row["status"] != "converged") == (row["alpha"] < lower) for row in cases]
        evidence.append(f"{test}, {penalty}: {lower:.1f} to {upper:.1f}")
    return finding(outcomes, f"The threshold lies in these ranges. {'; '.join(evidence)}.")
