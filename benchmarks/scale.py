"""This script measures the time and the memory of large solves, for docs/performance.md.

The arguments are names of the functions in `BENCHMARKS`, and without any it runs them all. Each
solve runs in a process of its own, by one_solve.py.
"""

import os
import sys
from itertools import chain, pairwise

from common import Facts, fastest, header, line, measured

_COLUMNS = ("Unknowns", "Newton", "Krylov", "Start", "Time", "Peak memory", "Error")


def ours(n: int, *flags: object, ranks: int = 1) -> Facts:
    """Run one_solve.py with these flags, and return its measurements."""
    return measured("one_solve.py", n, *flags, ranks=ranks)


def describe(name: str, run: Facts) -> None:
    """Print one run as a row with the `_COLUMNS`."""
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


def growth(runs: list[Facts], name: str) -> None:
    """Print runs of growing size, and the factors by which their time and memory grow."""
    for run in runs:
        describe(name, run)
    for small, large in pairwise(runs):
        factors = (f"{large[key] / small[key]:.1f}" for key in ("unknowns", "seconds", "bytes"))
        print("\n{} times the unknowns: {} times the time, {} times the memory.".format(*factors))


def sizes() -> None:
    """Measure the manufactured problem with up to 2.5 million unknowns."""
    header("Mesh", *_COLUMNS)
    runs = [fastest([ours(n), ours(n)]) for n in (32, 102, 323)]
    describe("square, 4 refinements", ours(320, "--refinements", 4))
    describe("cube", ours(25, "--cube"))
    growth(runs, "square")
    print(
        f"\nAt the top size: {runs[-1]['bytes'] / runs[-1]['unknowns']:.0f} bytes for each unknown."
    )


def default() -> None:
    """Measure the default call, with its estimate, at ten times the size and on two ranks."""
    header("Mesh", *_COLUMNS)
    for name, sizes, flags in (("square", (46, 145), ()), ("cube", (6, 13), ("--cube",))):
        runs = [fastest([ours(n, *flags, "--default") for _ in range(2)]) for n in sizes]
        growth(runs, name)
        two = fastest([ours(sizes[1], *flags, "--default", ranks=2) for _ in range(2)])
        print(f"\nTwo ranks are {runs[1]['seconds'] / two['seconds']:.2f} times as fast as one.\n")


def ranks() -> None:
    """Compare one MPI rank with two."""
    header("Problem", "Unknowns", "Krylov", "Time", "Krylov on two", "Time on two", "Ratio")
    cases = {
        "square": (250,),
        "square, degree 2": (128, "--degree", 2),
        "rubber cube": (12, "--cube", "--refinements", 2, "--bulk", 5000),
    }
    for name, flags in cases.items():
        rounds = [[ours(*flags, ranks=count) for count in (1, 2)] for _ in range(2)]
        one, two = (fastest(list(runs)) for runs in zip(*rounds, strict=True))
        each = ((run["krylov_iterations"], f"{run['seconds']:.1f} s") for run in (one, two))
        line(name, f"{one['unknowns']:,}", *chain(*each), f"{one['seconds'] / two['seconds']:.1f}")


def compare(name: str, own: Facts, other: Facts) -> None:
    """Print our run beside that of another solver, as a row of the `_COMPARISON`."""
    times = (f"{run['seconds']:.1f} s" for run in (own, other))
    errors = (f"{run['error']:.5e}" for run in (own, other))
    line(name, f"{own['unknowns']:,}", *times, f"{other['seconds'] / own['seconds']:.1f}", *errors)


_COMPARISON = ("Against", "Unknowns", "Ours", "Theirs", "Ratio", "Our error", "Their error")


def stock() -> None:
    """Compare the library with Firedrake's own `solve`, on the same equations."""
    header(*_COMPARISON)
    compare("Firedrake's `solve`, MUMPS", ours(250), ours(250, "--stock"))


def ngsolve() -> None:
    """Compare the library with the same algorithm in NGSolve, on one core and on two."""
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
    """Measure the paper's two penalties on growing meshes."""
    header("Penalty", *_COLUMNS)
    for penalty in ("linear", "quadratic"):
        for n in (32, 64, 128):
            describe(penalty, ours(n, "--penalty", penalty))


def side_by_side(name: str, own: tuple[object, ...], other: tuple[object, ...]) -> None:
    """Run one_solve.py with two sets of flags in turn, and print a row with the `_SIDES`."""
    rounds = [(ours(*own), ours(*other)) for _ in range(2)]
    first, second = (fastest(list(runs)) for runs in zip(*rounds, strict=True))
    steps = (first[key] for key in ("iterations", "krylov_iterations"))
    times = (f"{run['seconds']:.1f} s" for run in (first, second))
    ratio, memory = first["seconds"] / second["seconds"], first["bytes"] / 1e9
    line(name, f"{first['unknowns']:,}", *steps, f"{memory:.2f} GB", *times, f"{ratio:.1f}")


_SIDES = ("Problem", "Unknowns", "Newton", "Krylov", "Peak memory", "Time", "Beside it", "Ratio")


def degree() -> None:
    """Compare degrees 2 and 3 with continuous elements of the same degree."""
    header(*_SIDES)
    cases = {
        "4-Laplacian, 128², degree 2": (128, "--torsion", "--degree", 2),
        "neo-Hookean cube, 8³, degree 2": (8, "--cube", "--bulk", 2, "--degree", 2),
        "4-Laplacian, 128², degree 3": (128, "--torsion", "--degree", 3),
    }
    for name, flags in cases.items():
        side_by_side(name, flags, (*flags, "--scheme", "conforming"))
    header("Mesh", *_COLUMNS)
    growth([fastest([ours(n, "--degree", 2) for _ in range(2)]) for n in (46, 145)], "square")


def rubber() -> None:
    """Compare a nearly incompressible solid with a compressible one (κ / μ = 2.17 is ν = 0.3)."""
    header(*_SIDES)
    side_by_side("square, 144²", (144, "--bulk", 5000), (144, "--bulk", 2.17))
    cube = (12, "--cube", "--refinements", 2)
    side_by_side("cube, 12³, as a hierarchy", (*cube, "--bulk", 5000), (*cube, "--bulk", 2))
    cube = (8, "--cube", "--degree", 2, "--refinements", 1)
    side_by_side(
        "cube, 8³, degree 2, as a hierarchy", (*cube, "--bulk", 5000), (*cube, "--bulk", 2)
    )


def large_rubber() -> None:
    """Compare multigrid with factorisation on a large nearly incompressible solid."""

    def solved(solver: str, n: int, refinements: int, *flags: object) -> Facts:
        return ours(
            n, "--refinements", refinements, "--bulk", 5000, "--linear-solver", solver, *flags
        )

    header("Mesh", *_COLUMNS[:-1], "Displacement")
    growth([solved("iterative", 10, 1, "--cube"), solved("iterative", 20, 2, "--cube")], "cube")
    describe("cube, factorised", solved("direct", 10, 1, "--cube"))
    growth([solved("iterative", 96, 2), solved("iterative", 292, 2)], "square")
    describe("square, factorised", solved("direct", 292, 2))


def checkout() -> None:
    """Compare this checkout with the one in the folder OTHER_CHECKOUT."""
    if not (other := os.environ.get("OTHER_CHECKOUT")):
        print("\nThe other checkout is left out: set OTHER_CHECKOUT to its folder.")
        return
    header("Case", "Unknowns", "Time over the other's", "Memory", "Error")
    cases = {
        "square": (323,),
        "square, small": (102,),
        "hierarchy": (320, "--refinements", 4),
        "cube": (25, "--cube"),
        "square, degree 2": (145, "--degree", 2),
        "4-Laplacian, degree 2": (128, "--torsion", "--degree", 2),
        "neo-Hookean cube, degree 2": (8, "--cube", "--bulk", 2, "--degree", 2),
        "rubber square, degree 2": (48, "--bulk", 5000, "--degree", 2),
        "rubber cube, degree 2": (4, "--cube", "--bulk", 5000, "--degree", 2),
        "(3.4)": (64, "--penalty", "linear"),
        "(3.6)": (64, "--penalty", "quadratic"),
    }
    for name, flags in cases.items():
        rounds = [(ours(*flags), measured("one_solve.py", *flags, root=other)) for _ in range(2)]
        own, theirs = (fastest(list(runs)) for runs in zip(*rounds, strict=True))
        ratios = (f"{own[key] / theirs[key]:.2f}" for key in ("seconds", "bytes", "error"))
        line(name, f"{own['unknowns']:,}", *ratios)


BENCHMARKS = {
    run.__name__: run
    for run in (
        sizes,
        default,
        degree,
        rubber,
        large_rubber,
        ranks,
        stock,
        ngsolve,
        penalties,
        checkout,
    )
}
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
