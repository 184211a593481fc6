"""This package holds the experiments of the paper's Section 5. Start with patch_tension.py.

Each of the four scripts in `PAPER` states one problem, solves its cases and declares its tables.
Three more scripts repeat them with other choices where the paper is silent: interpretations.py,
other_solvers.py and combinations.py. The remaining files hold what these scripts share.

    solving.py        solves one case, and measures its errors
    columns.py        defines the columns of the tables, and their tolerances
    coarse_cases.py   chooses the cases that are repeated under other interpretations
    figures.py        draws Figures 1 to 3 from the tables
    claims.py         tests the paper's statements on the tables
"""

from pathlib import Path

PAPER = ("patch_tension", "patch_compression", "manufactured_p2", "manufactured_p4")

# The documented command `python -m paper_repro.experiments.NAME` runs a study too, so Python has
# to look for NAME in that folder as well. Nothing in this package imports a study.
__path__.append(str(Path(__file__).parents[1] / "studies"))
