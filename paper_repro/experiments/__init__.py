"""The experiments of the paper's Section 5. Start with patch_tension.py."""

from pathlib import Path

PAPER = ("patch_tension", "patch_compression", "manufactured_p2", "manufactured_p4")

# The documented command `python -m paper_repro.experiments.NAME` runs a study too.
__path__.append(str(Path(__file__).parents[1] / "studies"))
