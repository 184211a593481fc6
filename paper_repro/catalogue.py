"""This module lists every experiment and study under the command that runs it.

The command line takes its commands from `CATALOGUE`, and the report takes from it the tables, the
figures and the claims. A new study needs no change here: add its name to `STUDIES`.
"""

from importlib import import_module

from .article import narrative as article
from .experiments import (
    PAPER,
    combinations,
    figures,
    interpretations,
    manufactured_p2,
    manufactured_p4,
    other_solvers,
)
from .harness.running.experiment import Catalogue, Experiment, Group, Item
from .studies import STUDIES


def _scripts(package: str, names: tuple[str, ...]) -> list[Experiment]:
    """Import the named scripts of a package, and return the `EXPERIMENT` of each."""
    return [import_module(f"paper_repro.{package}.{name}").EXPERIMENT for name in names]


CATALOGUE = Catalogue(
    {
        "Reproduce Section 5": {
            "all": Group("run the next four experiments", _scripts("experiments", PAPER))
        },
        "Repeat it with other choices where the paper is silent": {
            "interpretations": interpretations.EXPERIMENT,
            "other_solvers": other_solvers.EXPERIMENT,
            "combinations": combinations.EXPERIMENT,
        },
        "Our own studies, of Sections 2 to 4 and beyond": {
            "studies": Group("run all the studies below", _scripts("studies", STUDIES))
        },
    },
    {
        "figure1": Item("errors of the patch tests", figures.FIGURE_1),
        "figure2": Item("area ratios in tension", figures.FIGURE_2),
        "figure3": Item("convergence to a smooth solution", figures.FIGURE_3),
        "table1": Item("errors and orders for p = 2", manufactured_p2.TABLE),
        "table2": Item("errors and orders for p = 4", manufactured_p4.TABLE),
    },
    article.NARRATIVE,
)
