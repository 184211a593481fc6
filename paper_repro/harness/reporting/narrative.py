"""This module defines the prose that accompanies the verdicts: findings, errata and theorems.

`paper_repro.article` has the texts. A text on the results names the verdicts on which it rests, so
that it is never shown beside tables that contradict it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .contents import Verdicts
from .readings import Reading, Rerun
from .verdicts import Claim, MissingCases

Premise = tuple[Claim, str] | tuple[Claim, str, Reading | Rerun]
"""A premise is a claim with the verdict that it must have, in the run or in the given cases."""


@dataclass(frozen=True)
class Passage:
    """A passage is a few sentences on the results, shown only if the tables bear them out.

    Attributes:
        headline: Its first words, which are set in bold.
        text: A function that returns the sentences. It takes their numbers from the tables, and
            raises `MissingCases` if the tables do not fit the sentences.
        premises: The verdicts on which the passage rests.
    """

    headline: str
    text: Callable[[Verdicts], str]
    premises: Sequence[Premise]

    def worded(self, verdicts: Verdicts) -> tuple[str, str] | None:
        """Return the headline and the text, or None if a premise fails."""
        if any(verdicts.of(claim, *cases) != wanted for claim, wanted, *cases in self.premises):
            return None
        try:
            return self.headline, self.text(verdicts)
        except MissingCases:
            return None


def passage(headline: str, *premises: Premise) -> Callable[[Callable[[Verdicts], str]], Passage]:
    """Return a decorator that turns a function of the verdicts into a `Passage`."""
    return lambda text: Passage(headline, text, premises)


@dataclass(frozen=True)
class Erratum:
    """An erratum is something in the paper that is wrong as it is printed.

    Attributes:
        name: Its identifier in claims.csv.
        printed: What the paper states, in our words.
        counterexample: The passage that refutes it, whose headline is the place in the paper.
        repair: What the paper could state instead.
        is_misprint: If true, the paper cannot have meant what it prints, and no claim tests it.
    """

    name: str
    printed: str
    counterexample: Passage
    repair: str
    is_misprint: bool = False


@dataclass(frozen=True)
class Theorem:
    """A theorem is a numbered result of the paper, with the claims that test it.

    Attributes:
        name: Its name in the paper, such as "Lemma 3.1".
        gist: What it says, in a few words.
        test: How we test it, or why we do not.
        claims: The claims that test it as it is printed.
        repaired: The claims that test our repair, if the result is false as printed.
    """

    name: str
    gist: str
    test: str
    claims: Sequence[Claim] = ()
    repaired: Sequence[Claim] = ()


@dataclass(frozen=True)
class Narrative:
    """The narrative holds all the prose of claims.md and the report that concerns this paper.

    Attributes:
        source: A text that says which paper is reproduced, and which version of it.
        article: The Typst source of the report. Its bibliography has the same name, with `.bib`.
        verdict: The summary, with which the README, the claims and the report begin.
        findings: The other passages, by the name under which the article places each.
        theorems: The paper's numbered results.
        errata: The paper's errors.
    """

    source: str
    article: Path
    verdict: Sequence[Passage]
    findings: Mapping[str, Passage]
    theorems: Sequence[Theorem]
    errata: Sequence[Erratum]
