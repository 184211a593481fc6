"""The experiments of the paper's Section 5. Start with patch_tension.py."""

from .. import studies
from ..studies import STUDIES

__all__ = ["PAPER", "STUDIES"]

PAPER = ("patch_tension", "patch_compression", "manufactured_p2", "manufactured_p4")

# `python -m paper_repro.experiments.NAME` runs a study too.
__path__ += studies.__path__
