"""The verdicts that follow from the tables, under every interpretation."""

import copy

from helpers import CONTENTS, DATA, ROOT, read_tables

from paper_repro.catalogue import CATALOGUE
from paper_repro.harness.reporting import claims
from paper_repro.harness.reporting.contents import Verdicts
from paper_repro.harness.reporting.readings import (
    CELL_SIZE,
    FULL_CELL_SIZE,
    FULL_INTERPOLATED,
    NCG,
    NCG_FROM_EXTENSION,
    NITSCHE,
    Reading,
)
from paper_repro.harness.reporting.verdicts import EXPERIMENTS, OUR_CHECKS

COMMITTED = read_tables(ROOT / "tables")
VERDICTS = Verdicts(CONTENTS, COMMITTED)
UNTESTABLE = {"linear-l1-level", "linear-w11-level"}


def words(tables):
    return claims.verdict_words(Verdicts(CONTENTS, tables))


def test_no_claim_is_judged_without_data_and_each_is_with_it():
    assert set(words({}).values()) == {"not evaluated"}
    assert "not evaluated" not in words(COMMITTED).values()


def test_the_stored_verdicts_are_read_back():
    assert words(COMMITTED).items() <= claims.stored_verdicts(ROOT / "tables").items()
    assert claims.stored_verdicts(DATA / "format_2" / "reproduction" / "tables") is None


def test_the_solver_and_the_boundary_term_show():
    changes = {name: j.differences for name, j in VERDICTS.judgements.items()}
    assert changes["linear-is-exact"][NCG].verdict == "not reproduced"
    for name in ("quadratic-errors-larger", "quadratic-energy-lower"):
        assert changes[name][NITSCHE].verdict == "not reproduced"
    assert changes["continuous-first-order"] == changes["compression-diverges"] == {}


def test_all_columns_of_the_matrix_have_the_same_cases():
    for judgement in VERDICTS.groups[EXPERIMENTS]:
        counts = {len(found.outcomes) for found in judgement.alternatives.values()}
        assert len(counts) == 1, judgement.claim.name


def test_a_state_is_judged_where_the_solver_stops_and_the_verdict_says_how():
    shrinks = VERDICTS.judgements["area-shrinks-below-160"]
    assert shrinks.finding.verdict == "not reproduced"
    assert claims.short(shrinks.alternatives[CELL_SIZE]) == "partly (unbounded)"
    by_ncg = VERDICTS.under(Reading(facet_size="cell", solver="ncg"))
    assert claims.short(shrinks.claim.judge(by_ncg)) == "partly (unbounded)"
    exact = VERDICTS.judgements["linear-is-exact"].alternatives
    assert claims.short(exact[NCG_FROM_EXTENSION]) == "yes (stalled)"


def test_a_state_at_our_limit_on_work_is_not_judged():
    stopped = {"status": "max_iterations", "stopped_at": "last_iterate"}
    tables = COMMITTED | {"patch_tension": [row | stopped for row in COMMITTED["patch_tension"]]}
    assert words(tables)["linear-area-ratio"] == "not reproduced"


def test_the_count_has_each_of_the_papers_facts_once():
    ours = {judgement.claim.name for judgement in VERDICTS.groups[OUR_CHECKS]}
    assert ours > {"homogeneous-minimiser", "seminorm-bound", "optimal-orders-nitsche"}
    assert {name for name, j in VERDICTS.judgements.items() if not j.finding.outcomes} == UNTESTABLE
    assert VERDICTS.counts() == {"reproduced": 9, "partly": 1, "not reproduced": 1, "untestable": 2}
    assert VERDICTS.counts(NCG)["reproduced"] == 5
    assert VERDICTS.counts(FULL_CELL_SIZE) == {"reproduced": 8, "partly": 3, "untestable": 2}
    assert VERDICTS.counts(FULL_INTERPOLATED) == VERDICTS.counts()


def test_every_yes_has_a_control_that_fails():
    for name, judgement in VERDICTS.judgements.items():
        if judgement.finding.verdict == "reproduced":
            assert judgement.control is not None, name
            assert False in judgement.control.outcomes, name


def test_one_counterexample_refutes_a_lemma_but_not_an_observation():
    lemma, observation = (
        VERDICTS.judgements[name].finding
        for name in ("compactness-bound", "p4-first-order-quadratic")
    )
    assert set(lemma.outcomes) == set(observation.outcomes) == {True, False}
    assert (lemma.verdict, observation.verdict) == ("not reproduced", "partly")


def test_a_rerun_has_all_the_cases_of_its_original():
    for judgement in VERDICTS.groups[EXPERIMENTS]:
        for found in judgement.on_full_meshes.values():
            assert len(found.outcomes) == len(judgement.finding.outcomes), judgement.claim.name


def test_the_combinations_are_counted_only_if_all_were_run():
    assert len(VERDICTS.combinations) == 28
    some = {name: rows for name, rows in COMMITTED.items() if "_combinations" not in name}
    assert Verdicts(CONTENTS, some).combinations == {}


def test_tables_of_two_readings_are_not_mixed():
    tables = {name: COMMITTED[name] for name in ("patch_tension", "patch_compression")}
    tables["patch_tension"] = [row | NITSCHE.changes for row in tables["patch_tension"]]
    verdicts = Verdicts(CONTENTS, tables)
    assert verdicts.judgements["linear-is-exact"].finding.verdict == "not evaluated"
    assert verdicts.judgements["linear-area-ratio"].finding.verdict == "reproduced"
    assert claims.first_column(verdicts) == "As run"
    assert claims.in_words(verdicts, {}, *CATALOGUE.narrative.findings.values()) == []
    assert claims.first_column(VERDICTS) == "Our choices"


def test_format_1_is_judged_only_where_it_has_the_facts():
    found = words(read_tables(DATA / "format_1" / "reproduction" / "tables"))
    assert found["compression-diverges"] == found["linear-is-exact"] == "reproduced"
    assert found["compactness-bound"] == found["garding-inf-sup"] == "not evaluated"


def test_every_verdict_can_change():
    """Each claim reacts to at least one way of spoiling the tables."""
    spoilers = [
        lambda row: {"l1_error": 1.0, "w11_error": 1.0, "det_min": 0.1, "det_max": 0.2},
        lambda row: {"l1_error": 5e-9, "w11_error": 1e-6, "stopped_at": "infinity"},
        lambda row: {"lp_error": 1.0, "weak_error": 1.0, "recovery_error": 1.0, "distance": 1.0},
        lambda row: {"coercivity": 2.0 ** -row.get("level", 0), "consistency": 1.0},
        lambda row: {"energy": 99.0, "order": 0.0, "gap": 1.0, "estimate": 1.0},
        lambda row: {"order": 9.0, "residual": 0.01, "difference": 1.0, "lower_bound": 1e3},
        lambda row: {"constant": row.get("n"), "w12_error": 1 + (row.get("scheme") == "averaged")},
        lambda row: {"constant": 1 / row.get("n", 1), "status": "stalled"},
        lambda row: {"ratio": 1.0, "constant": 1.0, "quartic": -1.0},
        lambda row: {"ratio": -1.0},
    ]
    before, changed = words(COMMITTED), set()
    for spoil in spoilers:
        tables = copy.deepcopy(COMMITTED)
        for row in (row for rows in tables.values() for row in rows):
            row.update({k: v for k, v in spoil(row).items() if row.get(k) is not None})
        after = words(tables)
        changed |= {name for name in before if after[name] not in (before[name], "not evaluated")}
    assert VERDICTS.judgements.keys() - changed == UNTESTABLE
