"""Every experiment, by the command that runs it."""

from importlib import import_module

from .experiments import PAPER, article, combinations, other_solvers
from .running.experiment import Catalogue, Experiment, Group
from .studies import STUDIES


def _scripts(package: str, names: tuple[str, ...]) -> list[Experiment]:
    return [import_module(f"paper_repro.{package}.{name}").EXPERIMENT for name in names]


CATALOGUE = Catalogue(
    {
        "all": Group("reproduce Section 5: the next four", _scripts("experiments", PAPER)),
        "other_solvers": other_solvers.EXPERIMENT,
        "combinations": combinations.EXPERIMENT,
        "studies": Group("test Sections 2 to 4: the studies below", _scripts("studies", STUDIES)),
    },
    article.NARRATIVE,
)
