"""The command line: flags, and errors in one line."""

import argparse
import math
import os
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from . import __version__
from .errors import InputError
from .experiments import PAPER, STUDIES
from .experiments.cases import PENALTIES, Sweep
from .running import ranks

_GROUPS = {"all": PAPER, "studies": STUDIES}
_SUMMARIES = {
    "all": "reproduce Section 5: the next four experiments",
    "patch_tension": "Figures 1 (a, b) and 2",
    "patch_compression": "Figure 1 (c, d)",
    "manufactured_p2": "Table 1 and Figure 3 (a)",
    "manufactured_p4": "Table 2 and Figure 3 (b)",
    "studies": "test Sections 2 to 4: the next six studies",
    "consistency": "affine maps, the SIPG method, and (3.3) against (3.7)",
    "inequalities": "constants of the lifting, gradient and Poincaré bounds",
    "l_shape": "convergence to a minimiser that is not smooth",
    "error_estimates": "orders at degrees 1 to 3, and the inf-sup constant",
    "schemes": "all schemes side by side",
    "thresholds": "the smallest stable α of the patch tests",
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


def _parser() -> _Parser:
    parser = _Parser(
        prog="paper-repro",
        description="Reproduce 'A class of Discontinuous Galerkin methods for nonlinear "
        "variational problems'.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Any:
        return commands.add_parser(name, help=summary, description=summary).add_argument

    def add_computing_flags(flag: Any) -> None:
        flag("--quick", action="store_true", help="only the coarse cases")
        flag("--jobs", type=_count, metavar="N", help="processes (default: one for each core)")

    for name, summary in _SUMMARIES.items():
        flag = command(name, summary)
        add_computing_flags(flag)
        flag(
            "--output",
            type=Path,
            metavar="DIR",
            help="default: the checkout for a full run, and else ./results",
        )
        flag("--fresh", action="store_true", help="do not reuse finished cases")
        if name in ("all", *PAPER):
            many = {"nargs": "+", "action": "extend"}
            flag("--meshes", type=_count, metavar="N", help="meshes of 4 N² triangles", **many)
            flag("--alpha", type=_alpha, metavar="A", help="default: 20 40 80 160 320", **many)
            flag("--penalty", choices=PENALTIES, help="(3.4), (3.6), or by default both", **many)

    flag = command("check", "recompute, and compare with the committed tables and verdicts")
    flag("names", nargs="*", metavar="NAME", help="default: all studies; with --quick: all")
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
            help="default: the tables in --output if it has any, and else the committed ones",
        )
    command("doctor", "report versions, MPI and the available solvers")
    return parser


def _experiments(names: Sequence[str]) -> list[str]:
    if unknown := [name for name in names if name not in _SUMMARIES]:
        raise InputError(f"unknown experiment {unknown[0]!r}: choose from {', '.join(_SUMMARIES)}")
    return list(dict.fromkeys(member for name in names for member in _GROUPS.get(name, (name,))))


def _dispatch(flags: argparse.Namespace) -> int:
    from .running import commands
    from .running.doctor import doctor

    if flags.command == "doctor":
        return doctor()
    if flags.command in ("plot", "report"):
        draw = commands.plot if flags.command == "plot" else commands.report
        return draw(flags.source, flags.output) if ranks.is_writer() else 0
    if flags.command == "check":
        names = flags.names or (["all"] if flags.quick else ["all", "studies"])
        return commands.check(_experiments(names), flags.quick, flags.expected, flags.jobs)
    choices = {name: getattr(flags, name, None) or () for name in ("meshes", "alpha", "penalty")}
    sweep = Sweep(**choices, quick=flags.quick)
    experiments = _experiments([flags.command])
    return commands.reproduce(experiments, sweep, flags.output, flags.jobs, flags.fresh)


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
        return _dispatch(_parser().parse_args(arguments))
    except (InputError, OSError) as error:
        print(f"paper-repro: {error}", file=sys.stderr)
        status = 2
    except KeyboardInterrupt:
        print("paper-repro: interrupted; finished cases are kept", file=sys.stderr)
        status = 130
    except Exception:
        traceback.print_exc()
        status = 1
    ranks.end_all(status)
    return status


def run_script(path: str) -> NoReturn:
    """`python -m paper_repro.experiments.NAME` is `paper-repro NAME`."""
    sys.exit(main([Path(path).stem, *sys.argv[1:]]))
