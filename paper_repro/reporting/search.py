"""Which combination of readings agrees with most of the paper's statements?"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .layout import Grid
from .readings import Reading
from .verdicts import NOT_EVALUATED, NOT_REPRODUCED, PARTLY, REPRODUCED, UNTESTABLE, Finding

_COUNTED = {
    REPRODUCED: "Yes",
    PARTLY: "Partly",
    NOT_REPRODUCED: "No",
    UNTESTABLE: "Cannot test",
    NOT_EVALUATED: "Not run",
}


@dataclass(frozen=True)
class Score:
    reading: Reading
    findings: Mapping[str, Finding]
    """By the name of the claim."""

    @property
    def counts(self) -> Counter[str]:
        return Counter(found.verdict for found in self.findings.values())

    @property
    def at_least(self) -> tuple[int, int]:
        return self.counts[REPRODUCED], self.counts[PARTLY]

    @property
    def at_most(self) -> tuple[int, int]:
        """If all that was not run were to hold."""
        return self.counts[REPRODUCED] + self.counts[NOT_EVALUATED], self.counts[PARTLY]


class Search:
    """Most statements that hold win, then most that hold partly, and then the fewest changes."""

    def __init__(self, scores: Sequence[Score]) -> None:
        self.scores = sorted(scores, key=lambda s: (s.at_least, -len(s.reading.changes)))[::-1]
        self.closest = self.scores[0]

    @property
    def rivals(self) -> list[Score]:
        """Those that do as well as the closest, or might if all their cases were run."""
        return [score for score in self.scores[1:] if score.at_most >= self.closest.at_least]

    @property
    def is_decided(self) -> bool:
        return all(score.at_most <= self.closest.at_least for score in self.scores)

    @property
    def grid(self) -> Grid:
        rows = [
            [score.reading.label, *(str(score.counts[verdict] or "") for verdict in _COUNTED)]
            for score in self.scores
        ]
        return Grid(["Reading", *_COUNTED.values()], rows)
