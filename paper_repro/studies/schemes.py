"""All schemes side by side, on the manufactured problem with p = 4 and the default penalty."""

from collections.abc import Iterator

from paper_repro.cli import run_script
from paper_repro.experiments.cases import Case, Sweep
from paper_repro.method.settings import SCHEMES
from paper_repro.reporting.schema import Row


def error(scheme: str, degree: int, n: int) -> Row:
    from paper_repro import Method, broken_norm
    from paper_repro.experiments.problems import manufactured, measure
    from paper_repro.solvers.workspace import workspace

    problem, y0 = manufactured(4, n)
    method = Method(scheme, degree)
    row = measure(
        problem,
        method,
        lambda result: {"w12_error": broken_norm(result.u - y0)},
        linear_solver="direct",  # so that the iteration counts compare
    )
    return row | {"h": 1 / n, "unknowns": workspace(problem, method).energy.space.dim()}


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(8, 16, 32), quick=(8,)):
        for degree in (1,) if sweep.quick else (1, 2):
            for scheme in SCHEMES:
                yield Case("schemes", error, {"scheme": scheme, "degree": degree, "n": n})


if __name__ == "__main__":
    run_script(__file__)
