"""The checkable statements of Section 5 and its captions, in our words."""

from functools import partial
from itertools import pairwise

from .schema import Row, Tables
from .tables import select
from .verdicts import (
    NOT_REPRODUCED,
    PARTLY,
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
    span,
)

CLAIMS: list[Claim] = []
claim = partial(add_claim, CLAIMS)

_PATCH = "patch_tension patch_compression"
_FIRST_ORDER = 0.9


def _reading(row: Row) -> str:
    start = ", local minimum near a shrunken start" if row.get("start") == "shrunken" else ""
    return f"h_e of the {row['facet_size']}, {row['boundary']} boundary{start}"


def _has_converged(rows: list[Row]) -> bool:
    return bool(select(rows, status="converged"))


def _dets(rows: list[Row]) -> str:
    if not _has_converged(rows):
        return str(rows[0]["status"])
    return span((row[end] for row in rows for end in ("det_min", "det_max")), ".2f")


def _by_alpha(rows: list[Row]) -> dict[str, list[Row]]:
    return {f"α = {alpha:g}": group for (alpha,), group in series(rows, "alpha").items()}


def _orders(rows: list[Row]) -> str:
    return ", ".join(
        (column_span(group, "order", ".2f") if _has_converged(group) else group[0]["status"])
        + f" at {name}"
        for name, group in _by_alpha(rows).items()
    )


@claim(
    "Section 5",
    "Among continuous deformations with its boundary values, the homogeneous one is the minimiser.",
    "Continuous elements end within 1e-9 of it in W^(1,1), in both patch tests.",
    "tension_readings compression_readings",
)
def homogeneous_minimiser(tables: Tables) -> Finding:
    rows = rows_of(tables, "tension_readings compression_readings", penalty="none")
    outcomes = holds(rows, lambda row: row["w11_error"] < 1e-9)
    return finding(outcomes, f"The error is {column_span(rows, 'w11_error')}.")


@claim(
    "Caption of Figure 1",
    "The meshes have 1024, 2034 and 4096 triangles.",
    "Each count is that of one of our three crossed n × n meshes.",
    "patch_tension",
)
def mesh_sizes(tables: Tables) -> Finding:
    counts = sorted({row["triangles"] for row in rows_of(tables, "patch_tension")})
    need(counts[2:])
    outcomes = [count in counts for count in (1024, 2034, 4096)]
    listing = ", ".join(map(str, counts))
    return finding(
        outcomes, f"Ours have {listing}. Such a mesh has 4n² triangles, which 2034 is not."
    )


@claim(
    "Section 5",
    "Penalty (3.4) finds the homogeneous deformation in tension and compression, even at small α.",
    "From y = x, the energy is within 1e-6 of W(F₀), relatively, and the W^(1,1) error below 1e-5.",
    "figure1 patch_tension patch_compression tension_readings",
)
def linear_is_exact(tables: Tables) -> Finding:
    rows = rows_of(tables, _PATCH, penalty="linear")
    outcomes = holds(
        rows,
        lambda row: abs(row["energy"] / row["exact_energy"] - 1) < 1e-6 and row["w11_error"] < 1e-5,
    )
    evidence = f"α is {column_span(rows, 'alpha', 'g')}."
    for row in select(tables.get("tension_readings", []), penalty="linear", status="converged"):
        evidence += (
            f" From the {row['start']} start without continuation, tension at α = {row['alpha']:g}"
            f" ends in a local minimum with energy {row['energy']:.4f} and det {_dets([row])},"
            f" where W(F₀) = {row['exact_energy']:.4f}."
        )
    return finding(outcomes, evidence)


@claim(
    "Caption of Figure 1",
    "With (3.4), the L¹ errors get as small as 1e-9 to 1e-8, a level set by the stopping rule.",
    "No L¹ error exceeds 1e-8. A smaller one counts, since our stopping rule is stricter.",
    "figure1",
)
def linear_l1_level(tables: Tables) -> Finding:
    rows = rows_of(tables, _PATCH, penalty="linear")
    outcomes = holds(rows, lambda row: row["l1_error"] <= 1e-8)
    return finding(outcomes, f"The errors are {column_span(rows, 'l1_error')}.")


@claim(
    "Caption of Figure 1",
    "With (3.4), the W^(1,1) errors get as small as about 1e-6, a level set by the stopping rule.",
    "Each W^(1,1) error is below 1e-5. A smaller one counts, since our stopping rule is stricter.",
    "figure1",
)
def linear_w11_level(tables: Tables) -> Finding:
    rows = rows_of(tables, _PATCH, penalty="linear")
    outcomes = holds(rows, lambda row: row["w11_error"] < 1e-5)
    return finding(outcomes, f"The errors are {column_span(rows, 'w11_error')}.")


@claim(
    "Caption of Figure 1",
    "The iterations stop once the gradient of the deformation is below 1e-5 in every triangle.",
    "The largest |∇y_h| of a converged case is below 1e-5.",
    "patch_tension patch_compression",
)
def stopping_rule(tables: Tables) -> Finding:
    rows = rows_of(tables, _PATCH, status="converged")
    return finding(
        holds(rows, lambda row: row["largest_gradient"] < 1e-5),
        f"It is {column_span(rows, 'largest_gradient', '.2f')}. "
        "We read the rule as one on the gradient of the energy.",
    )


@claim(
    "Section 5",
    "For α ≤ 160, penalty (3.6) has clearly larger errors than (3.4).",
    "Both errors of each converged case are at least 10 times those of (3.4) in that case.",
    "figure1",
)
def quadratic_errors_larger(tables: Tables) -> Finding:
    outcomes, compared = [], []
    for name in _PATCH.split():
        for row in rows_of(tables, name, penalty="quadratic", status="converged"):
            if row["alpha"] <= 160:
                (linear,) = rows_of(tables, name, penalty="linear", alpha=row["alpha"], n=row["n"])
                is_larger = linear["status"] == "converged" and all(
                    row[error] >= 10 * linear[error] for error in ("l1_error", "w11_error")
                )
                outcomes.append(is_larger)
                compared.append(row)
    l1, w11 = column_span(compared, "l1_error"), column_span(compared, "w11_error")
    return finding(outcomes, f"With (3.6) the L¹ errors are {l1}, and the W^(1,1) errors {w11}.")


@claim(
    "Section 5",
    "Those results of (3.6) have less energy than the homogeneous deformation.",
    "The discrete energy of each converged case with α ≤ 160 is below W(F₀).",
    "patch_tension patch_compression",
)
def quadratic_energy_lower(tables: Tables) -> Finding:
    converged = rows_of(tables, _PATCH, penalty="quadratic", status="converged")
    rows = [row for row in converged if row["alpha"] <= 160]
    gaps = [1 - row["energy"] / row["exact_energy"] for row in rows]
    return finding([gap > 0 for gap in gaps], f"It is lower by {span(gaps)}, relatively.")


@claim(
    "Section 5, Figure 2 (d)",
    "The exact deformation in tension has det ∇y = 1.1 everywhere.",
    "Its interpolant has that value in each triangle, to 1e-9.",
    "figure2",
)
def exact_area_ratio(tables: Tables) -> Finding:
    rows = rows_of(tables, "area_ratios", panel="d")
    outcomes = holds(rows, lambda row: abs(row["det"] - 1.1) < 1e-9)
    return finding(outcomes, f"It is {column_span(rows, 'det', '.9f')}.")


@claim(
    "Section 5, Figure 2 (a)",
    "In tension with (3.6) and α below 160, det ∇y_h < 1 in every triangle.",
    "The largest det is below 1 for each such α and mesh. "
    "Partly, if that happens in some case under any reading.",
    "figure2 patch_tension tension_readings",
)
def area_shrinks_below_160(tables: Tables) -> Finding:
    def shrinks(row: Row) -> bool:
        return bool(row["det_max"] < 1)

    rows, others = (
        need(row for row in rows_of(tables, name, penalty="quadratic") if row["alpha"] < 160)
        for name in ("patch_tension", "tension_readings")
    )
    printed = ", ".join(f"{_dets(group)} at {name}" for name, group in _by_alpha(rows).items())
    verdict, evidence = finding(holds(rows, shrinks), f"As printed, det is {printed}.")
    if cells := select(tables.get("area_ratios", []), panel="a", status="converged"):
        below = sum(cell["det"] < 1 for cell in cells)
        evidence += f" In Figure 2 (a) it is below 1 in {below} of {len(cells)} triangles."
    for group in series(others, "facet_size", "boundary", "start").values():
        values = ", ".join(f"{_dets(part)} at {name}" for name, part in _by_alpha(group).items())
        evidence += f" With {_reading(group[0])}: {values}."
    return (
        PARTLY if verdict == NOT_REPRODUCED and any(holds(others, shrinks)) else verdict
    ), evidence


@claim(
    "Section 5, Figure 2 (b)",
    "From α = 160 on, the area ratios of (3.6) agree with tension.",
    "det ∇y_h > 1 in every triangle, for each α ≥ 160 and mesh.",
    "figure2 patch_tension",
)
def area_grows_from_160(tables: Tables) -> Finding:
    rows = need(
        r for r in rows_of(tables, "patch_tension", penalty="quadratic") if r["alpha"] >= 160
    )
    return finding(holds(rows, lambda row: row["det_min"] > 1), f"det is {_dets(rows)}.")


@claim(
    "Section 5, Figure 2 (c)",
    "With (3.4), the gradient is nearly the constant exact one, already at α = 20.",
    "In tension at α = 20, det ∇y_h is within 1e-4 of 1.1 in every triangle.",
    "figure2 patch_tension",
)
def linear_area_ratio(tables: Tables) -> Finding:
    rows = rows_of(tables, "patch_tension", penalty="linear", alpha=20)

    def deviation(row: Row) -> float:
        return float(max(1.1 - row["det_min"], row["det_max"] - 1.1))

    deviations = span(map(deviation, select(rows, status="converged")))
    outcomes = holds(rows, lambda row: deviation(row) < 1e-4)
    return finding(outcomes, f"The largest deviation on a mesh is {deviations}.")


@claim(
    "Section 5, caption of Figure 1",
    "In compression, (3.6) does not converge at α = 20 and 40.",
    "The solver finds no minimiser at those two values, and finds one at each larger value.",
    "figure1 patch_compression compression_readings thresholds",
)
def compression_fails(tables: Tables) -> Finding:
    def statuses(rows: list[Row]) -> str:
        return ", ".join(
            f"{' or '.join(sorted({row['status'] for row in group}))} at {name}"
            for name, group in _by_alpha(rows).items()
        )

    rows = rows_of(tables, "patch_compression", penalty="quadratic")
    need(row for row in rows if row["alpha"] in (20, 40))
    rows = [row for row in rows if row["alpha"] in (20, 40) or row["alpha"] > 40]
    evidence = f"As printed: {statuses(rows)}. Unbounded means that the energy has no minimum."
    others = select(tables.get("compression_readings", []), penalty="quadratic")
    for group in series(others, "facet_size", "boundary").values():
        evidence += f" With {_reading(group[0])}: {statuses(group)}."
    return finding(
        [(row["status"] == "converged") == (row["alpha"] > 40) for row in rows], evidence
    )


@claim(
    "Section 5",
    "In compression, (3.4) converges more robustly than (3.6).",
    "(3.4) converges for every α and mesh at which (3.6) does not.",
    "figure1 patch_compression",
)
def linear_is_robust(tables: Tables) -> Finding:
    rows = [
        rows_of(tables, "patch_compression", penalty="linear", alpha=row["alpha"], n=row["n"])[0]
        for row in rows_of(tables, "patch_compression", penalty="quadratic")
        if row["status"] != "converged"
    ]
    outcomes = [row["status"] == "converged" for row in rows]
    return finding(outcomes, f"There its L¹ error is {column_span(rows, 'l1_error')}.")


@claim(
    "Section 5",
    "Once α is large enough, (3.6) is suitable too.",
    "For each α ≥ 80, both errors of both patch tests fall with every refinement.",
    "figure1",
)
def quadratic_converges(tables: Tables) -> Finding:
    ratios: list[float | None] = []
    for name in _PATCH.split():
        rows = [row for row in rows_of(tables, name, penalty="quadratic") if row["alpha"] >= 80]
        for group in series(rows, "alpha").values():
            ratios += [
                fine[error] / coarse[error] if fine[error] and coarse[error] else None
                for coarse, fine in pairwise(group)
                for error in ("l1_error", "w11_error")
            ]
    outcomes = [ratio is not None and ratio < 1 for ratio in ratios]
    return finding(outcomes, f"A refinement multiplies an error by {span(ratios, '.2f')}.")


def _first_order(rows: list[Row], evidence: str) -> Finding:
    outcomes = holds(rows, lambda row: (row["order"] or 0) >= _FIRST_ORDER)
    return finding(outcomes, evidence)


_ON_FINEST = f"The order between the two finest meshes is at least {_FIRST_ORDER}"


@claim(
    "Section 5, Tables 1 and 2",
    "With the chosen load, y₀ is the minimiser, and continuous elements approach it at order one.",
    f"{_ON_FINEST}, for p = 2 and 4.",
    "figure3 manufactured_p2 manufactured_p4",
)
def continuous_first_order(tables: Tables) -> Finding:
    rows = [finest(rows_of(tables, f"manufactured_p{p}", penalty="none"))[0] for p in (2, 4)]
    return _first_order(rows, f"The order is {column_span(rows, 'order', '.2f')}.")


@claim(
    "Section 5, Table 1, Figure 3 (a)",
    "For p = 2 the experimental order is one.",
    f"{_ON_FINEST}, for both penalties and each α.",
    "figure3 manufactured_p2",
)
def p2_first_order(tables: Tables) -> Finding:
    broken = [row for row in rows_of(tables, "manufactured_p2") if row["penalty"] != "none"]
    rows = finest(broken, "penalty", "alpha")
    return _first_order(rows, f"The order is {column_span(rows, 'order', '.2f')}.")


@claim(
    "Section 5, Table 2, Figure 3 (b)",
    "For p = 4 the experimental order is one, if the table is that of penalty (3.4).",
    f"{_ON_FINEST}, for each α.",
    "figure3 manufactured_p4",
)
def p4_first_order_linear(tables: Tables) -> Finding:
    rows = finest(rows_of(tables, "manufactured_p4", penalty="linear"), "alpha")
    return _first_order(rows, f"The orders are {_orders(rows)}.")


@claim(
    "Section 5, Table 2, Figure 3 (b)",
    "For p = 4 the experimental order is one, if the table is that of penalty (3.6).",
    f"{_ON_FINEST}, for each α.",
    "figure3 manufactured_p4 manufactured_readings",
)
def p4_first_order_quadratic(tables: Tables) -> Finding:
    rows = finest(rows_of(tables, "manufactured_p4", penalty="quadratic"), "alpha")
    evidence = f"As printed, the orders are {_orders(rows)}."
    for group in series(tables.get("manufactured_readings", []), "facet_size", "boundary").values():
        last = select(group, n=group[-1]["n"])
        evidence += f" With {_reading(last[0])}, at n = {last[0]['n']}: {_orders(last)}."
    return _first_order(rows, evidence)
