"""Timing, and running a measurement in a process of its own."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
Facts = dict[str, float | str]
"""What a measurement found, by name."""


def timed(action: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The shortest time of `repeats` calls, since noise only ever adds, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - began)
    return min(times), result


def measured(
    script: str, *arguments: object, ranks: int = 1, python: str = sys.executable, root: str = ""
) -> Facts:
    """What `script` prints as JSON: that of this checkout, or of the one in `root`."""
    folder = Path(root).resolve() / "benchmarks" if root else Path(__file__).resolve().parent
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, python, str(folder / script), *map(str, arguments)]
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        env=os.environ | {"PYTHONPATH": str(folder.parent)},
    )
    found: Facts = json.loads(re.findall(r"^\{.*", done.stdout, re.MULTILINE)[-1])
    return found


def fastest(runs: list[Facts]) -> Facts:
    return min(runs, key=lambda run: run["seconds"])


def line(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    print()
    line(*names)
    line(*["---"] * len(names))
