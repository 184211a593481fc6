"""One script for each numerical section of the paper, and for each study beyond it.

A script lists its cases in `cases(sweep)`. Functions that compute import Firedrake
themselves, so that a run is planned, and its flags are checked, without loading it.
"""

PAPER = ("patch_tension", "patch_compression", "manufactured_p2", "manufactured_p4")
STUDIES = ("consistency", "inequalities", "l_shape", "error_estimates", "schemes", "thresholds")
