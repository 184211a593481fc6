"""Section 3.1: the constants of the lifting bound, the gradient bound and Poincaré's inequality.

Each constant is a largest ratio of norms: ‖R u‖ to the jumps, ‖G u‖ to |u|, and ‖u‖ to
(|u|^p + ‖u‖^p on the boundary)^(1/p).
"""

from collections.abc import Iterator

from paper_repro.cli import run_script
from paper_repro.experiments.cases import Case, Sweep
from paper_repro.reporting.schema import Row

INEQUALITIES = ("lifting", "discrete_gradient", "poincare")
SAMPLES = 12


def sharp_constant(inequality: str, p: int, degree: int, n: int) -> Row:
    """At p = 2 the largest ratio is a generalised eigenvalue."""
    import firedrake as fd
    from scipy.sparse import diags_array

    from paper_repro.experiments.problems import unit_square
    from paper_repro.method.lifting import inverse_mass, lifting_pairing
    from paper_repro.method.skeleton import Skeleton
    from paper_repro.method.spaces import gradient_space
    from paper_repro.studies.eigenvalues import assembled, broken_products, largest_ratio

    space = fd.FunctionSpace(unit_square(n, fd.COMM_SELF), "DG", degree)
    u, w = fd.TrialFunction(space), fd.TestFunction(gradient_space(space))
    mass, gradients, jumps = broken_products(space)
    if inequality == "poincare":
        on_boundary = assembled(u * fd.TestFunction(space) * fd.ds)
        return {"constant": largest_ratio(mass, gradients + jumps + on_boundary) ** 0.5}

    moments, bound = assembled(lifting_pairing(w, u, Skeleton(space.mesh()), {}, 2 * degree)), jumps
    if inequality == "discrete_gradient":
        moments, bound = assembled(fd.inner(fd.grad(u), w) * fd.dx) - moments, gradients + jumps
    square = moments.T @ diags_array(inverse_mass(w.function_space()).array) @ moments
    # Both sides vanish on the bound's kernel; a trace of the mass makes it invertible.
    return {"constant": largest_ratio(square, bound + 1e-7 * n * n * mass) ** 0.5}


def sampled_constant(inequality: str, p: int, degree: int, n: int) -> Row:
    """The largest ratio over smooth and rough sample functions, which is a lower bound."""
    import firedrake as fd
    import numpy as np

    from paper_repro import (
        broken_seminorm,
        discrete_gradient,
        jump_seminorm,
        lebesgue_norm,
        lifting,
    )
    from paper_repro.experiments.problems import unit_square

    mesh = unit_square(n, fd.COMM_SELF)
    x = fd.SpatialCoordinate(mesh)
    c = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
    u, k = fd.Function(fd.FunctionSpace(mesh, "DG", degree)), fd.Constant(np.zeros(4))
    across = fd.Constant(n)
    bump = fd.sin(fd.pi * c[0]) * fd.sin(fd.pi * c[1])
    sample = k[0] + k[1] * bump + k[2] * (x[0] - c[0]) + k[3] * fd.cos(5 * across * c[0]) / across

    def ratio() -> float:
        if inequality == "lifting":
            return lebesgue_norm(lifting(u), p) / jump_seminorm(u, p)
        if inequality == "discrete_gradient":
            return lebesgue_norm(discrete_gradient(u), p) / broken_seminorm(u, p)
        bound = broken_seminorm(u, p) ** p + fd.assemble(abs(u) ** p * fd.ds)
        return float(lebesgue_norm(u, p) / bound ** (1 / p))

    ratios = []
    for weights in np.random.default_rng(0).standard_normal((SAMPLES, 4)) ** 3:
        k.assign(weights)
        u.interpolate(sample)
        ratios.append(ratio())
    return {"constant": max(ratios)}


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(2, 4, 8, 16), quick=(4, 8)):
        for inequality in INEQUALITIES:
            for p, degree in ((2, 1), (2, 2), (4, 1)):
                key = {"inequality": inequality, "p": p, "degree": degree, "n": n}
                yield Case("constants", sharp_constant if p == 2 else sampled_constant, key)


if __name__ == "__main__":
    run_script(__file__)
