"""Section 3.2: convergence to a minimiser that is not smooth.

The energy is ∫ |∇u|³/3 + 10 u on [0, 2]² without [1, 2]², with u = 0 on the boundary.
"""

from collections.abc import Iterator

from paper_repro.cli import run_script
from paper_repro.experiments.cases import Case, Sweep
from paper_repro.reporting.schema import Row


def minimum(penalty: str, level: int) -> Row:
    import firedrake as fd

    from paper_repro import Method, Problem, lebesgue_norm, minimise, power_density
    from paper_repro.experiments.problems import measure

    square = fd.SquareMesh(2 ** (level + 1), 2 ** (level + 1), 2, diagonal="right")
    x = fd.SpatialCoordinate(square)
    inside = fd.conditional(fd.And(x[0] > 1, x[1] > 1), 0, 1)
    marked = fd.Function(fd.FunctionSpace(square, "DG", 0)).interpolate(inside)
    mesh = fd.Submesh(fd.RelabeledMesh(square, [marked], [1]), 2, 1)
    problem = Problem(mesh, power_density(3, 1 / 3), 3, dirichlet={"on_boundary": 0}, load=-10)

    method = conforming = Method("conforming")
    if penalty != "none":
        # The theorem is about (3.3), which has no boundary consistency term.
        method = Method(penalty=penalty, boundary="nitsche" if penalty == "local" else "penalty")
    continuous = minimise(problem, conforming).u
    return measure(problem, method, lambda r: {"distance": lebesgue_norm(r.u - continuous, 3)})


def cases(sweep: Sweep) -> Iterator[Case]:
    for level in (2, 3) if sweep.quick else (2, 3, 4, 5, 6):
        for penalty in ("none", "local", "linear", "quadratic"):
            yield Case("l_shape", minimum, {"penalty": penalty, "level": level})


if __name__ == "__main__":
    run_script(__file__)
