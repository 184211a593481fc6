"""Large problems. Arguments: names of the functions in BENCHMARKS, by default all."""

import os
import sys
from itertools import pairwise

from common import Facts, fastest, header, line, measured

_COLUMNS = ("Unknowns", "Newton", "Krylov", "Start", "Time", "Peak memory", "Error")


def ours(n: int, *flags: object, ranks: int = 1) -> Facts:
    return measured("one_solve.py", n, *flags, ranks=ranks)


def describe(name: str, run: Facts) -> None:
    line(
        name,
        f"{run['unknowns']:,}",
        run["iterations"] if run["status"] == "converged" else run["status"],
        run["krylov_iterations"],
        run["reference_iterations"],
        f"{run['seconds']:.1f} s",
        f"{run['bytes'] / 1e9:.2f} GB",
        f"{run['error']:.4e}",
    )


def sizes() -> None:
    header("Mesh", *_COLUMNS)
    runs = [fastest([ours(n), ours(n)]) for n in (32, 102, 323)]
    for run in runs:
        describe("square", run)
    describe("square, 4 refinements", ours(320, "--refinements", 4))
    describe("cube", ours(25, "--cube"))
    for small, large in pairwise(runs):
        factors = (f"{large[key] / small[key]:.1f}" for key in ("unknowns", "seconds", "bytes"))
        print("\n{} times the unknowns: {} times the time, {} times the memory.".format(*factors))
    print(
        f"\nAt the top size: {runs[-1]['bytes'] / runs[-1]['unknowns']:.0f} bytes for each unknown."
    )


def ranks() -> None:
    header("Ranks", *_COLUMNS)
    rounds = [[ours(250, ranks=count) for count in (1, 2)] for _ in range(3)]
    one, two = (fastest(list(runs)) for runs in zip(*rounds, strict=True))
    describe("1", one)
    describe("2", two)
    print(f"\nTwo ranks are {one['seconds'] / two['seconds']:.2f} times as fast as one.")


def compare(name: str, own: Facts, other: Facts) -> None:
    times = (f"{run['seconds']:.1f} s" for run in (own, other))
    errors = (f"{run['error']:.5e}" for run in (own, other))
    line(name, f"{own['unknowns']:,}", *times, f"{other['seconds'] / own['seconds']:.1f}", *errors)


_COMPARISON = ("Against", "Unknowns", "Ours", "Theirs", "Ratio", "Our error", "Their error")


def stock() -> None:
    header(*_COMPARISON)
    compare("Firedrake's `solve`, MUMPS", ours(250), ours(250, "--stock"))


def ngsolve() -> None:
    if not (python := os.environ.get("NGSOLVE_PYTHON")):
        print("\nNGSolve is left out: set NGSOLVE_PYTHON to a Python that has it.")
        return
    header(*_COMPARISON)
    for n in (92, 250):
        for cores in (1, 2):
            theirs = measured("ngsolve_solve.py", n, cores, python=python)
            name = f"NGSolve, cores: {cores} (its DG Jacobian: {theirs['assembly']:.1f} s)"
            compare(name, ours(n, ranks=cores), theirs)


def penalties() -> None:
    header("Penalty", *_COLUMNS)
    for penalty in ("linear", "quadratic"):
        for n in (32, 64, 128):
            describe(penalty, ours(n, "--penalty", penalty))


def rubber() -> None:
    header("Mesh", *_COLUMNS[:-1], "Displacement")
    describe("square", ours(144, "--rubber"))
    describe("cube", ours(10, "--rubber", "--cube"))


def checkout() -> None:
    if not (other := os.environ.get("OTHER_CHECKOUT")):
        print("\nThe other checkout is left out: set OTHER_CHECKOUT to its folder.")
        return
    header("Case", "Unknowns", "Time over the other's", "Memory", "Error")
    cases = {
        "square": (323,),
        "square, small": (102,),
        "hierarchy": (320, "--refinements", 4),
        "cube": (25, "--cube"),
        "(3.4)": (64, "--penalty", "linear"),
        "(3.6)": (64, "--penalty", "quadratic"),
    }
    for name, flags in cases.items():
        rounds = [(ours(*flags), measured("one_solve.py", *flags, root=other)) for _ in range(2)]
        own, theirs = (fastest(list(runs)) for runs in zip(*rounds, strict=True))
        ratios = (f"{own[key] / theirs[key]:.2f}" for key in ("seconds", "bytes", "error"))
        line(name, f"{own['unknowns']:,}", *ratios)


BENCHMARKS = {
    run.__name__: run for run in (sizes, ranks, stock, ngsolve, penalties, rubber, checkout)
}
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
