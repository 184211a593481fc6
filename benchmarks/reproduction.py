"""This script times Newton's method against conjugate gradients, on the paper's tension test.

It uses penalty (3.6) at α = 160, and also measures the share of a solve that runs in compiled code.
The arguments are the mesh sizes, by default 16 24 32.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import firedrake as fd
from common import header, line, timed
from paper_problems import paper_method, patch_test
from pyop2 import global_kernel

from paper_repro import Result, minimise
from paper_repro.experiments.solving import energy_of

METHOD = paper_method("quadratic", 160)
# PETSc logs its factorisations, solves and operations on matrices under these names.
PETSC_EVENTS = ("PCSetUp", "KSPSolve", "MatConvert", "MatAXPY")


def solver(n: int) -> partial[Result]:
    """Return a function that solves the test on a mesh of 4 n² triangles, from y = x."""
    problem, _ = patch_test(4, 0.1, n)
    return partial(minimise, problem, METHOD, fd.SpatialCoordinate(problem.mesh))


def compiled_share(n: int) -> float:
    """Return the share of a solve's time that is spent in generated kernels and in PETSc."""
    inside, compile_kernel = [], global_kernel.compile_global_kernel

    def with_clock(*arguments: object) -> Callable[..., None]:
        kernel = compile_kernel(*arguments)

        def call(*data: object) -> None:
            began = time.perf_counter()
            kernel(*data)
            inside.append(time.perf_counter() - began)

        return call

    def in_petsc() -> float:
        return sum(fd.PETSc.Log.Event(name).getPerfInfo()["time"] for name in PETSC_EVENTS)

    global_kernel.compile_global_kernel = with_clock
    patch_test.cache_clear()
    solve, shares = solver(n), []
    for _ in range(6):
        before = sum(inside) + in_petsc()
        seconds, _ = timed(solve)
        shares.append((sum(inside) + in_petsc() - before) / seconds)
    global_kernel.compile_global_kernel = compile_kernel
    return median(shares[1:])  # The first solve includes the set-up.


header("Triangles", "Newton", "Steps", "NCG", "Evaluations", "Ratio", "Newton's energy less NCG's")
meshes = [int(n) for n in sys.argv[1:] or (16, 24, 32)]
for n in meshes:
    solve = solver(n)
    solve(solver="ncg", tolerance=1e3)  # This stops at once, and compiles the kernels.
    newton_seconds, newton = timed(solve, 6)
    kernels = energy_of(solve.args[0], METHOD).discretisation.kernels
    before = kernels.evaluations
    ncg_seconds, ncg = timed(partial(solve, solver="ncg", tolerance=1e-5))
    line(
        4 * n * n,
        f"{newton_seconds:.2f} s",
        newton.iterations,
        f"{ncg_seconds:.1f} s",
        kernels.evaluations - before,
        f"{ncg_seconds / newton_seconds:.0f}",
        f"{newton.energy / ncg.energy - 1:.1e}, relatively",
    )

fd.PETSc.Log.begin()
header("Triangles", "Share in kernels and PETSc")
for n in meshes:
    line(4 * n * n, f"{compiled_share(n):.0%}")
