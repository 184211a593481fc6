"""What is said in words about a reproduction, beside its verdicts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .readings import Reading
from .verdicts import Claim, MissingCases

if TYPE_CHECKING:
    from .contents import Verdicts


@dataclass(frozen=True)
class Misprint:
    """What cannot be meant as printed. It gets no verdict."""

    name: str
    source: str
    printed: str
    reading: str


@dataclass(frozen=True)
class Theorem:
    """A numbered result of the paper, with the claims that test it or the reason that none does."""

    name: str
    gist: str
    test: str
    claims: Sequence[Claim] = ()


@dataclass(frozen=True)
class Highlight:
    """A finding in plain words, which is shown only while the verdicts bear it out."""

    headline: str
    text: Callable[[Verdicts], str]
    """It takes its numbers from the tables, and raises `MissingCases` if they do not fit it."""
    rests_on: Sequence[tuple[Claim, Reading, str]]

    def worded(self, verdicts: Verdicts) -> tuple[str, str] | None:
        if any(verdicts.of(claim, reading) != found for claim, reading, found in self.rests_on):
            return None
        try:
            return self.headline, self.text(verdicts)
        except MissingCases:
            return None


def highlight(
    headline: str, *rests_on: tuple[Claim, Reading, str]
) -> Callable[[Callable[[Verdicts], str]], Highlight]:
    return lambda text: Highlight(headline, text, rests_on)


@dataclass(frozen=True)
class Narrative:
    source: str
    """Which paper, and which version of it."""
    verdict: Highlight
    method: Sequence[str]
    """Paragraphs for a reader who has not opened the paper."""
    displays: Mapping[str, str]
    """The paper's own figures and tables by their names, each with a word on how to read it."""
    highlights: Sequence[Highlight]
    theorems: Sequence[Theorem]
    misprints: Sequence[Misprint]
    limits: Sequence[str]
