"""The controls that several claims share. The studies of the same names compute their cases."""

from paper_repro.harness.reporting.reruns import Rerun
from paper_repro.harness.reporting.verdicts import Control

JUMPS_ONLY = Rerun("jumps_only", "Without the consistency term")
WITHOUT_CONSISTENCY = Control("The consistency term is left out of the energy.", JUMPS_ONLY)

REVERSED_LOAD = Rerun("wrong_load", "With the sign of the load reversed")
WRONG_LOAD = Control("The load has the opposite sign, so $y_0$ is no solution.", REVERSED_LOAD)
