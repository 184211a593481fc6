"""This module reports what a long solve is doing, on one line of a terminal and in a log.

The solver names its stages and steps. Within `shown`, tqdm draws them on standard error whenever
they change. They also go to this module's logger, at the level DEBUG. Nothing here is collective.
"""

import logging
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

# A solve that is shorter than this shows nothing.
_QUIET_SECONDS = 2.0
# Steps are drawn at most this often, since conjugate gradients take thousands in a second.
_REFRESH_SECONDS = 0.2


class _Line(tqdm):
    """A tqdm bar that starts no thread."""

    monitor_interval = 0


# The default lock is from `multiprocessing`, and making it would fix the user's start method.
_Line.set_lock(threading.RLock())

_logger = logging.getLogger(__name__)
_stages: list[str] = []
_line: _Line | None = None


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Name what the enclosed block or the decorated function does. Stages can be nested."""
    _stages.append(name)
    try:
        step("")
        yield
    finally:
        _stages.pop()
        step("")


def step(text: str) -> None:
    """Name the current step of the innermost stage. An empty text marks a change of stage."""
    doing = ", ".join(filter(None, [*_stages, text]))
    if doing:
        _logger.debug(doing)
    if _line is not None:
        _line.set_description_str(doing and f": {doing}", refresh=False)
        # A new stage is drawn at once, because its first step may be a long way off.
        _line.mininterval = _REFRESH_SECONDS if text else 0
        _line.update()


def is_wanted(choice: bool | None) -> bool:
    """Return the user's `choice`, or without one whether standard error can redraw a line.

    PAPER_REPRO_PROGRESS=0 turns that default off.
    """
    if choice is not None:
        return choice
    is_off = os.environ.get("PAPER_REPRO_PROGRESS") == "0" or os.environ.get("TERM") == "dumb"
    return not is_off and sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def shown(is_on: bool) -> Iterator[None]:
    """Draw the progress of the enclosed block if `is_on`, and erase the line at its end."""
    global _line
    if not is_on or _line is not None:
        yield
        return
    # tqdm's own measurement would hide the line on a terminal that reports no size.
    columns, rows = shutil.get_terminal_size()
    _line = _Line(
        bar_format="minimise, {elapsed_s:.0f} s{desc}",
        delay=_QUIET_SECONDS,
        leave=False,
        miniters=1,
        ncols=columns - 1,
        nrows=rows,
    )
    try:
        yield
    finally:
        line, _line = _line, None
        line.close()
