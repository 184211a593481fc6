"""The command line: flags, and errors in one line."""

import argparse
import math
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from . import __version__
from .errors import InputError
from .installation import missing_dependencies
from .reporting.readings import CHOICES
from .running import ranks

if TYPE_CHECKING:  # it loads NumPy, which has to wait for the number of threads
    from .running.experiment import Catalogue

_READING_HELP = {
    "facet_size": "h_e is the length of the edge (default), or the diameter of the cells",
    "boundary": "only the penalty, as (3.3) is printed (default), or also the consistency term",
    "solver": "Newton's method with our continuation (default), without it, or conjugate gradients",
    "start": "y = x (default); or, with no continuation, each triangle at half its size, or the "
    "harmonic extension of the boundary values",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _alpha(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(f"{float(text):.6g}")
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"alpha must be a positive finite number, not {text!r}")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _parser(catalogue: "Catalogue") -> _Parser:
    from .running.cases import PENALTIES

    parser = _Parser(
        prog="paper-repro",
        description="Reproduce 'A class of Discontinuous Galerkin methods for nonlinear "
        "variational problems'.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Callable[..., argparse.Action]:
        return commands.add_parser(name, help=summary, description=summary).add_argument

    def add_computing_flags(flag: Callable[..., argparse.Action]) -> None:
        flag("--quick", action="store_true", help="only the coarse cases")
        flag("--jobs", type=_count, metavar="N", help="processes (default: one for each core)")

    for name, group in catalogue.commands.items():
        flag = command(name, group.summary)
        add_computing_flags(flag)
        flag(
            "--output",
            type=Path,
            metavar="DIR",
            help="default: the checkout for a full run, and else ./results",
        )
        flag("--fresh", action="store_true", help="do not reuse finished cases")
        if all(experiment.has_sweep_flags for experiment in group.members):
            many = {"nargs": "+", "action": "extend"}
            flag("--meshes", type=_count, metavar="N", help="meshes of 4 N² triangles", **many)
            flag("--alpha", type=_alpha, metavar="A", help="default: 20 40 80 160 320", **many)
            flag("--penalty", choices=PENALTIES, help="(3.4), (3.6), or by default both", **many)
            for choice, words in CHOICES.items():
                flag(f"--{choice.replace('_', '-')}", choices=words, help=_READING_HELP[choice])

    flag = command("check", "recompute, and compare with the committed tables and verdicts")
    flag("names", nargs="*", metavar="NAME", help="default: every experiment; with --quick: all")
    add_computing_flags(flag)
    flag("--expected", type=Path, metavar="DIR", help="compare with these tables instead")

    for name, summary in (
        ("plot", "redraw the figures from stored tables"),
        ("report", "write one HTML page with verdicts, figures and tables"),
    ):
        flag = command(name, summary)
        flag("--output", type=Path, metavar="DIR", help="default: ./results")
        flag(
            "--from",
            dest="source",
            type=Path,
            metavar="DIR",
            help="default: the tables in --output, or in ./results, or else the committed ones",
        )
    command("doctor", "report versions, MPI and the available solvers")
    return parser


def _dispatch(arguments: Sequence[str]) -> int:
    if missing := " ".join(missing_dependencies()):
        raise InputError(f"packages are missing: pip install {missing}, or use ./run in a checkout")
    from .catalogue import CATALOGUE
    from .running import check, doctor, reproduce, showing
    from .running.cases import Sweep

    flags, contents = _parser(CATALOGUE).parse_args(arguments), CATALOGUE.contents
    if flags.command == "doctor":
        return doctor.doctor()
    if flags.command in ("plot", "report"):
        show = showing.plot if flags.command == "plot" else showing.report
        return show(contents, flags.source, flags.output) if ranks.is_writer() else 0
    if flags.command == "check":
        return check.check(CATALOGUE, flags.names, flags.quick, flags.expected, flags.jobs)
    experiments, sweep = CATALOGUE.select([flags.command]), Sweep.of(vars(flags))
    return reproduce.reproduce(contents, experiments, sweep, flags.output, flags.jobs, flags.fresh)


def main(arguments: Sequence[str] | None = None) -> int:
    """0 for success, 1 for a failed check or an internal error, and 2 for bad input."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    arguments = sys.argv[1:] if arguments is None else arguments
    del sys.argv[1:]  # or PETSc would read our flags as its own
    try:
        return _dispatch(arguments)
    except KeyboardInterrupt:
        print("paper-repro: interrupted; finished cases are kept", file=sys.stderr)
        status = 130
    except Exception as error:
        is_unsuitable = isinstance(error, ImportError) and error.name == "firedrake"
        if is_unsuitable or isinstance(error, InputError | OSError):
            print(f"paper-repro: {error}", file=sys.stderr)
            status = 2
        else:
            traceback.print_exc()
            status = 1
    ranks.end_all(status)
    return status
