"""This module is the command line: it parses the flags, calls a command, and reports its errors.

The commands are in `harness.running`. They and the catalogue are imported inside functions, for two
reasons: NumPy must load after `main` has set the number of threads, and a missing dependency should
give a message and not a traceback.
"""

import argparse
import os
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from . import __version__
from .harness import InputError
from .harness.reporting.readings import CHOICES
from .harness.running import ranks
from .installation import missing_dependencies

if TYPE_CHECKING:
    from .harness.running.experiment import Catalogue

_READING_HELP = {
    "facet_size": "h_e is the length of the edge (default), or the diameter of the cells",
    "boundary": "only the penalty, as (3.3) is printed (default), or also the consistency term",
    "solver": "Newton's method with our continuation (default), without it, or conjugate gradients",
    "start": "y = x (default); or, with no continuation, each triangle at half its size, or the "
    "harmonic extension of the boundary values",
    "boundary_data": "the boundary values as they are (default), or their linear interpolant",
}


class _Parser(argparse.ArgumentParser):
    """This parser raises an `InputError` for bad flags, so that they are reported in one line."""

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _alpha(text: str) -> float:
    """Parse a value of `--alpha`, and round it to the six digits with which a command shows it.

    The limits are generous ones, which only keep out values that cannot be meant.
    """
    with suppress(ValueError):
        if 1e-6 <= float(text) <= 1e12:
            return float(f"{float(text):.6g}")
    raise argparse.ArgumentTypeError(f"alpha must be a number from 1e-6 to 1e12, not {text!r:.40}")


def _count(text: str) -> int:
    """Parse a value of `--meshes` or `--jobs`. The limit is beyond what one machine can run."""
    if not (text.isdecimal() and 1 <= float(text) <= 4096):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 4096, not {text!r:.40}")
    return int(text)


_OTHER_COMMANDS = {
    "report": "write the article on what holds, as a PDF and as an HTML page",
    "plot": "redraw the figures from stored tables",
    "check": "recompute, and compare with the committed tables and verdicts",
    "doctor": "report versions, MPI and the available solvers",
}


def _summaries(catalogue: "Catalogue") -> dict[str, dict[str, str]]:
    """Return one line on each command, under the headings of `--help`."""
    items = {name: item.summary for name, item in catalogue.items.items()}
    experiments = {
        heading: {name: catalogue.commands[name].summary for name in names}
        for heading, names in catalogue.headings.items()
    }
    return {"Read and check": _OTHER_COMMANDS, "Compute one item of the paper": items} | experiments


def _parser(catalogue: "Catalogue") -> _Parser:
    """Return the parser, with the commands of the catalogue and the `_OTHER_COMMANDS`."""
    from .harness.running.experiment import PENALTIES

    sections = _summaries(catalogue)
    summaries = {name: line for section in sections.values() for name, line in section.items()}
    parser = _Parser(
        prog="paper-repro",
        description="Reproduce 'A class of Discontinuous Galerkin methods for nonlinear\n"
        "variational problems'.",
        epilog="\n\n".join(
            "\n".join([f"{heading}:", *(f"  {name:20} {line}" for name, line in section.items())])
            for heading, section in sections.items()
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(
        dest="command",
        required=True,
        metavar="COMMAND",
        help="one of those below; COMMAND --help lists its flags",
    )

    def command(name: str) -> Callable[..., argparse.Action]:
        return commands.add_parser(name, description=summaries[name]).add_argument

    def add_computing_flags(flag: Callable[..., argparse.Action]) -> None:
        flag("--quick", action="store_true", help="only the coarse cases")
        flag("--jobs", type=_count, metavar="N", help="processes (default: one for each core)")

    for name in (*catalogue.items, *catalogue.commands):
        flag = command(name)
        add_computing_flags(flag)
        default = "" if name in catalogue.items else "the checkout for a full run, and else "
        flag("--output", type=Path, metavar="DIR", help=f"default: {default}./results")
        flag("--fresh", action="store_true", help="do not reuse finished cases")
        if all(experiment.has_sweep_flags for experiment in catalogue.behind(name)):
            many = {"nargs": "+", "action": "extend"}
            flag("--meshes", type=_count, metavar="N", help="meshes of 4 N² triangles", **many)
            flag("--alpha", type=_alpha, metavar="A", help="default: 20 40 80 160 320", **many)
            flag("--penalty", choices=PENALTIES, help="(3.4), (3.6), or by default both", **many)
            for choice, words in CHOICES.items():
                flag(f"--{choice.replace('_', '-')}", choices=words, help=_READING_HELP[choice])

    flag = command("check")
    flag("names", nargs="*", metavar="NAME", help="default: every experiment; with --quick: all")
    add_computing_flags(flag)
    flag("--expected", type=Path, metavar="DIR", help="compare with these tables instead")

    for name, or_file in (("plot", ""), ("report", "; or one file that ends in .pdf or .html")):
        flag = command(name)
        flag("--output", type=Path, metavar="DIR", help=f"default: ./results{or_file}")
        flag(
            "--from",
            dest="source",
            type=Path,
            metavar="DIR",
            help="default: the tables in --output, or in ./results, or else the committed ones",
        )
    command("doctor")
    return parser


def _dispatch(arguments: Sequence[str]) -> int:
    """Run the command that the arguments name, and return its exit status."""
    if missing := " ".join(missing_dependencies()):
        raise InputError(f"packages are missing: pip install {missing}, or use ./run in a checkout")
    from .catalogue import CATALOGUE
    from .harness.running import check, doctor, reproduce, showing
    from .harness.running.experiment import Sweep

    flags = _parser(CATALOGUE).parse_args(arguments)
    if flags.command == "doctor":
        return doctor.doctor()
    if flags.command in ("plot", "report"):
        show = showing.plot if flags.command == "plot" else showing.report
        return show(CATALOGUE, flags.source, flags.output) if ranks.is_writer() else 0
    if flags.command == "check":
        return check.check(CATALOGUE, flags.names, flags.quick, flags.expected, flags.jobs)
    run = reproduce.regenerate if flags.command in CATALOGUE.items else reproduce.reproduce
    sweep = Sweep.of(vars(flags))
    return run(CATALOGUE, flags.command, sweep, flags.output, flags.jobs, flags.fresh)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Under MPI, every rank calls this, and an error on one ends them all.

    Args:
        arguments: The words after `paper-repro`. By default they are those of this process.

    Returns:
        The exit status: 0 for success, 1 for a failed check or an internal error, 2 for bad input,
        and 130 after an interrupt.
    """
    # The cases run in parallel, so threads within each would only compete for the same cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # A terminal that cannot show α must not end the run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    arguments = sys.argv[1:] if arguments is None else arguments
    del sys.argv[1:]  # PETSc would otherwise read our flags as its own.
    try:
        return _dispatch(arguments)
    except KeyboardInterrupt:
        print("paper-repro: interrupted; finished cases are kept", file=sys.stderr)
        status = 128 + signal.SIGINT  # This is the shell's convention.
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
