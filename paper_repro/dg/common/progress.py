"""One line on a terminal that says what a long solve is doing."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.2
_CLEAR = "\r\x1b[K"
# The modules in which the solve spends its time while a kernel is made.
_COMPILERS = ("tsfc.", "loopy.", "pyop2.compilation", "paper_repro.dg.internals.compiling")

_stages: list[str] = []
_step = ""


@contextmanager
def stage(name: str) -> Iterator[None]:
    _stages.append(name)
    step("")
    try:
        yield
    finally:
        _stages.pop()
        step("")


def step(text: str) -> None:
    global _step
    _step = text


def is_wanted(choice: bool | None) -> bool:
    """Without a choice: on a terminal that can redraw a line, unless the environment says no."""
    if choice is not None:
        return choice
    is_off = os.environ.get("PAPER_REPRO_PROGRESS") == "0" or os.environ.get("TERM") == "dumb"
    return not is_off and sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def shown(is_on: bool) -> Iterator[None]:
    """From a thread of its own, since one kernel can keep the solve busy for a long time."""
    if not is_on:
        yield
        return
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(sys.stderr, threading.get_ident(), done))
    step("")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _show(stream: TextIO, solver: int, done: threading.Event) -> None:
    began = time.monotonic()
    if done.wait(_QUIET_SECONDS):
        return
    while not done.is_set():
        doing = [*_stages, _step, "compiling kernels" * _is_compiling(solver)]
        text = f"minimise, {time.monotonic() - began:.0f} s: {', '.join(filter(None, doing))}"
        width = shutil.get_terminal_size().columns - 1
        print(_CLEAR + text.rstrip(": ")[:width], end="", file=stream, flush=True)
        done.wait(_REFRESH_SECONDS)
    print(_CLEAR, end="", file=stream, flush=True)


def _is_compiling(thread: int) -> bool:
    frame = sys._current_frames().get(thread)
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(_COMPILERS):
            return True
        frame = frame.f_back
    return False
