"""What is said in words about a reproduction, beside its verdicts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .contents import Verdicts
from .readings import Reading
from .reruns import Rerun
from .verdicts import Claim, MissingCases

Premise = tuple[Claim, str] | tuple[Claim, str, Reading | Rerun]
"""A claim with the verdict that it must have, in the run itself or in the given other cases."""


@dataclass(frozen=True)
class Passage:
    """A few sentences on the results, which are shown only while the tables bear them out."""

    headline: str
    text: Callable[[Verdicts], str]
    """It takes its numbers from the tables, and raises `MissingCases` if they do not fit it."""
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
    """Something in the paper that is wrong as it is printed."""

    name: str
    printed: str
    """What the paper states, in our words."""
    counterexample: Passage
    """Its headline is the place in the paper."""
    repair: str
    is_misprint: bool = False
    """Whether the paper cannot have meant what it prints. No claim tests such a statement."""


@dataclass(frozen=True)
class Theorem:
    """A numbered result of the paper, with the claims that test it or the reason that none does."""

    name: str
    gist: str
    test: str
    claims: Sequence[Claim] = ()
    repaired: Sequence[Claim] = ()
    """The claims that test our repair, if the result is false as printed."""


@dataclass(frozen=True)
class Narrative:
    source: str
    """Which paper, and which version of it."""
    article: Path
    """The Typst source of the report, beside which its bibliography lies."""
    verdict: Sequence[Passage]
    """The summary, with which the README, the claims and the report begin."""
    findings: Mapping[str, Passage]
    """By the name under which the article places each."""
    theorems: Sequence[Theorem]
    errata: Sequence[Erratum]
