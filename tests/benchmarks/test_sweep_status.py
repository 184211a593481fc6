"""These tests check the exit status of benchmarks/sweep.py, with a judge that solves nothing."""

import shutil
import sys

import pytest
from helpers import ROOT, run

JUDGE = """
from math import nan
from sweep_outcome import Outcome
KINDS = dict(
    right=("powers", "converged", 2, dict(u=0.03, stress=0.1)),
    wrong=("powers", "converged", 2, dict(u=0.01, reaction=0.09)),
    undefined=("powers", "converged", 2, dict(u=nan)),
    unchecked=("powers", "converged", 2, dict()),
    raises=("powers", "inaccurate", 6, dict(u=0.01)),
    rightly=("powers", "inaccurate", 6, dict(u=0.5)),
    singular=("corner", "inaccurate", 6, dict(u=0.01)),
)
def judge(seed):
    return Outcome(*KINDS[{verdicts}[seed]], dict())
"""


@pytest.mark.parametrize(
    ("verdicts", "complaint"),
    [
        (["right", "unchecked", "singular", "rightly"], ""),
        (49 * ["right"] + ["raises"], ""),
        (["right", "wrong", "undefined"], "2 of 3 results are more than twice beyond a limit"),
        (["right", "raises"], "1 of 2 calls raise needlessly outside the singular families"),
        (["unchecked"], "no result was checked"),
        ([], "no result was checked"),
    ],
)
def test_only_a_sweep_that_is_right_succeeds(tmp_path, verdicts, complaint):
    script = shutil.copy(ROOT / "benchmarks" / "sweep.py", tmp_path)
    (tmp_path / "sweep_judge.py").write_text(JUDGE.format(verdicts=verdicts))
    done = run(sys.executable, script, 0, len(verdicts))
    assert (done.returncode, done.stderr.strip()) == (1 if complaint else 0, complaint)
