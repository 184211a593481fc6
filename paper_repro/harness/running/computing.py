"""From cases to tables, with a line of progress for each."""

from ...installation import ANOTHER_FIREDRAKE, has_firedrake, unsuitability
from ..errors import InputError
from ..reporting.contents import Contents
from ..reporting.schema import Tables
from ..reporting.tables import finish
from . import ranks
from .cases import Case
from .store import Outcome, Store
from .workers import compute


def require_firedrake() -> None:
    if reason := unsuitability():
        raise InputError(f"{reason} {ANOTHER_FIREDRAKE}" if has_firedrake() else reason)


def outcomes_of(
    cases: list[Case], jobs: int, store: Store | None = None, reuse: bool = False
) -> dict[str, Outcome]:
    """By the description of each case."""
    kept = {str(case): store.load(case) for case in cases} if store and reuse else {}
    outcomes = ranks.from_writer({name: outcome for name, outcome in kept.items() if outcome})
    pending = [case for case in cases if str(case) not in outcomes]
    if outcomes:
        ranks.say(f"Reusing {len(outcomes)} finished cases (--fresh computes them again).")
    if pending:
        where = f"on {ranks.count()} ranks" if ranks.count() > 1 else f"with --jobs {jobs}"
        ranks.say(f"Computing {len(pending)} cases {where}. A first run also compiles kernels.")
    for case, outcome in compute(pending, jobs):
        if store:
            store.save(case, outcome)
        outcomes[str(case)] = outcome
        done = f"{len(outcomes):{len(str(len(cases)))}}/{len(cases)}"
        ranks.say(f"[{done}] {case}: {outcome.status}, {outcome.seconds:.1f} s")
    return outcomes


def tables_of(contents: Contents, cases: list[Case], outcomes: dict[str, Outcome]) -> Tables:
    rows: Tables = {}
    for case in cases:
        rows.setdefault(case.table, []).extend(outcomes[str(case)].rows)
    return {name: finish(contents.tables[name], found) for name, found in rows.items()}
