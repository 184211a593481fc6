"""How large is "large enough"? The α below which a patch test's energy has no minimum."""

from collections.abc import Iterator

from paper_repro.cli import run_script
from paper_repro.experiments.cases import PENALTIES, Case, Sweep
from paper_repro.experiments.patch_compression import COMPRESSION
from paper_repro.experiments.patch_tension import TENSION
from paper_repro.reporting.schema import Row

TESTS = {"tension": TENSION, "compression": COMPRESSION}
SEARCH_STEPS = 400


def bounds(test: str, penalty: str, n: int) -> Row:
    """From below by a direction in which the energy falls, and from above by an inequality."""
    import firedrake as fd

    from paper_repro import Method
    from paper_repro.experiments.problems import patch_test
    from paper_repro.method.stability import trace_constant, unit_threshold
    from paper_repro.solvers.assembly import vector_of
    from paper_repro.solvers.calibration import Calibration
    from paper_repro.solvers.coercivity import largest_quotient
    from paper_repro.solvers.reference import fresh_energy, reference_solution

    problem, _ = patch_test(TESTS[test]["p"], TESTS[test]["strain"], n)
    method = Method(penalty=penalty, alpha="auto", boundary="penalty")
    energy = fresh_energy(problem, method)
    automatic = Calibration(energy, method, reference_solution(problem, None)).method.alpha

    # The search starts from collapsing cells: all of them, or those around one point.
    x = fd.SpatialCoordinate(problem.mesh)
    centroid = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 0)).interpolate(x)
    offset, focus = centroid - fd.Constant((0.5, 0.5)), fd.Constant(0.0)
    collapse = (centroid - x) * fd.exp(-focus * fd.inner(offset, offset))
    found = []
    for sharpness in (0.0, n * n / 2):
        focus.assign(sharpness)
        start = vector_of(fd.Function(energy.space).interpolate(collapse))
        found.append(largest_quotient(energy, start, SEARCH_STEPS))

    upper = unit_threshold(penalty, problem.growth, trace_constant(problem, method))
    return {"lower_bound": max(found), "upper_bound": upper, "auto_alpha": automatic}


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(4, 8, 16, 32), quick=(4,)):
        for test in TESTS:
            for penalty in PENALTIES:
                yield Case("thresholds", bounds, {"test": test, "penalty": penalty, "n": n})


if __name__ == "__main__":
    run_script(__file__)
