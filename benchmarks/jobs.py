"""This script times `paper-repro all`, and checks that its files have the same bytes each time.

It runs with an empty kernel cache and two jobs, and then with compiled kernels and two jobs or one.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import header, line, timed

with tempfile.TemporaryDirectory() as scratch:
    caches = {
        "PYOP2_CACHE_DIR": f"{scratch}/pyop2",
        "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": f"{scratch}/tsfc",
    }
    header("Run", "Time", "Same bytes as the first")
    seconds, first = {}, None
    for name, jobs in (("two jobs, cold", 2), ("two jobs", 2), ("one job", 1)):
        folder = Path(scratch, name)
        command = [
            sys.executable,
            "-m",
            "paper_repro",
            "all",
            f"--jobs={jobs}",
            f"--output={folder}",
        ]
        run = partial(subprocess.run, command, env=os.environ | caches, stdout=subprocess.DEVNULL)
        seconds[name], done = timed(run)
        done.check_returncode()
        files = {
            p.name: p.read_bytes()
            for kind in ("tables", "figures")
            for p in (folder / kind).iterdir()
        }
        first = first or files
        line(name, f"{seconds[name]:.0f} s", "yes" if files == first else "no")
    print(f"\nTwo jobs are {seconds['one job'] / seconds['two jobs']:.2f} times as fast as one.")
    print(f"Cold, they take {seconds['two jobs, cold'] / seconds['two jobs']:.2f} times as long.")
