"""Things that befall one rank alone. The argument names the function to run."""

import gc
import sys

import firedrake as fd

from paper_repro import Method, MinimisationError, Problem, minimise, neo_hookean, reaction
from paper_repro.dg.accuracy import estimate
from paper_repro.dg.common.failure import Failure, Status
from paper_repro.dg.linear import stars

IS_SECOND = fd.COMM_WORLD.rank == 1


def block(kappa):
    mesh = fd.MeshHierarchy(fd.UnitSquareMesh(2, 2), 1)[-1]
    supports = {1: fd.SpatialCoordinate(mesh)}
    return Problem(mesh, neo_hookean(1, kappa), 2, supports, load=(0.01, 0))


def collection():
    gc.disable()
    cycle = [block(2)]
    cycle.append(cycle)
    result = minimise(cycle[0], Method(degree=1), estimate=False)
    del cycle
    if IS_SECOND:
        gc.collect()
    print(f"reaction {reaction(result.problem, result, 1)[0]:.4f}")


def star():
    def factorise(ksp, usual=stars.factorise):
        if IS_SECOND and ksp.comm.size == 1:
            raise Failure(Status.LINEAR_SOLVER, "no room for a star")
        return usual(ksp)

    stars.factorise = factorise
    try:
        minimise(block(5000), Method(degree=1), linear_solver="iterative")
    except MinimisationError as error:
        print(error)


def memory():
    def reference(solution, usual=estimate.continuous_reference):
        if IS_SECOND:
            raise MemoryError("no room for a reference")
        return usual(solution)

    estimate.continuous_reference = reference
    minimise(block(2), Method(degree=1))


globals()[sys.argv[1]]()
