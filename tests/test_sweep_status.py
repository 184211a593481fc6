"""The exit status of benchmarks/sweep.py, with a judge that solves nothing."""

import shutil
import sys

import pytest
from helpers import ROOT, run

JUDGE = """
from sweep import Outcome
def judge(seed):
    return Outcome("powers", {verdicts}[seed], 0.5, 0.01, 0.0, False)
"""


@pytest.mark.parametrize(
    ("verdicts", "complaint"),
    [
        (["right", "unchecked"], ""),
        (["right", "wrong"], "1 of 2 solves are wrong or refused"),
        (["right", "stalled"], "1 of 2 solves are wrong or refused"),
        (["unbounded", "stalled"], "2 of 2 solves are wrong or refused"),
        (["unchecked"], "no solve was checked"),
        ([], "no solve was checked"),
    ],
)
def test_only_a_sweep_that_is_right_succeeds(tmp_path, verdicts, complaint):
    script = shutil.copy(ROOT / "benchmarks" / "sweep.py", tmp_path)
    (tmp_path / "sweep_judge.py").write_text(JUDGE.format(verdicts=verdicts))
    done = run(sys.executable, script, 0, len(verdicts))
    assert (done.returncode, done.stderr.strip()) == (1 if complaint else 0, complaint)
