"""This module has what the benchmarks share: timing, subprocesses and Markdown tables."""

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
"""A measurement reports its values by name."""


def timed(action: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """Call `action` `repeats` times, and return the shortest time in seconds and the last result.

    The shortest is the best measure, since other work on the machine can only add time.
    """
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - began)
    return min(times), result


def measured(
    script: str, *arguments: object, ranks: int = 1, python: str = sys.executable, root: str = ""
) -> Facts:
    """Run a benchmark script in a new process, and return the JSON that it prints last.

    With `root`, the script and the package are those of the checkout in that folder.
    """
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
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    """Begin a Markdown table with these columns."""
    print()
    line(*names)
    line(*["---"] * len(names))
