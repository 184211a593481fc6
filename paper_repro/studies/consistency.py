"""Section 2: affine maps as critical points, the SIPG method, and (3.3) against (3.7)."""

from collections.abc import Iterator

from paper_repro.cli import run_script
from paper_repro.experiments.cases import Case, Sweep
from paper_repro.reporting.schema import Row

SCHEMES = ("projected", "averaged", "lifted", "incomplete", "jumps_only", "conforming")
AFFINE_GRADIENT = ((1.0, 0.2), (-0.1, 1.1))


def affine_residual(scheme: str, degree: int) -> Row:
    """The unknown is the periodic part v of y = F x + v, so the affine map is v = 0."""
    import firedrake as fd

    from paper_repro import Method, Problem, power_density
    from paper_repro.solvers.reference import fresh_energy

    mesh = fd.PeriodicUnitSquareMesh(4, 4)
    F, W = fd.Constant(AFFINE_GRADIENT), power_density(4)
    problem = Problem(mesh, lambda G: W(F + G), growth=4, shape=(2,))
    energy = fresh_energy(problem, Method(scheme, degree, penalty="quadratic", alpha=20))
    energy.move_to(energy.new_vector())
    variation = energy.gradient(energy.new_vector()).norm()

    # The size of what has to cancel: S(F) : ∇v over each cell of the broken space.
    broken = fresh_energy(problem, Method("jumps_only", degree, penalty="quadratic", alpha=20))
    G = fd.variable(F + fd.grad(broken.functional.origin))
    cells = fd.assemble(fd.inner(fd.diff(W(G), G), fd.grad(fd.TestFunction(broken.space))) * fd.dx)
    with cells.dat.vec_ro as uncancelled:
        return {"residual": variation / uncancelled.norm()}


def sipg(identity: str, degree: int) -> Row:
    """With W = |F|²/2, penalty (3.6) is 2 J, and so the SIPG parameter is 4α."""
    import firedrake as fd
    from firedrake import avg, dS, ds, dx, grad, inner, jump

    from paper_repro import Method, Problem, power_density
    from paper_repro.experiments.problems import unit_square
    from paper_repro.solvers.reference import fresh_energy

    mesh, alpha = unit_square(4), 20.0
    problem = Problem(mesh, power_density(2, 0.5), growth=2, dirichlet={"on_boundary": 0})
    energy = fresh_energy(problem, Method("projected", degree, "quadratic", alpha, "nitsche"))
    energy.set(alpha=alpha)
    state = energy.new_vector()
    state.set(1.0)
    energy.move_to(state)
    ours = energy.hessian().sparse.convert("aij", fd.PETSc.Mat())

    u, v = fd.TrialFunction(energy.space), fd.TestFunction(energy.space)
    n, sigma = fd.FacetNormal(mesh), 4 * alpha / fd.FacetArea(mesh)
    textbook = fd.assemble(
        inner(grad(u), grad(v)) * dx
        - (inner(avg(grad(u)), jump(v, n)) + inner(jump(u, n), avg(grad(v)))) * dS
        + avg(sigma) * jump(u) * jump(v) * dS
        + (sigma * u * v - inner(grad(u), n) * v - u * inner(grad(v), n)) * ds
    ).petscmat
    ours.axpy(-1.0, textbook)
    return {"difference": ours.norm() / textbook.norm()}


def compact_form(identity: str, degree: int) -> Row:
    """Both sides are written out here, and compared with each other and with the library."""
    import firedrake as fd
    from firedrake import avg, dS, dx, grad, inner, outer

    from paper_repro import Method, Problem, discrete_energy, lifting, power_density
    from paper_repro.experiments.problems import unit_square

    mesh, W = unit_square(4), power_density(4)
    x, n = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    c = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
    broken = fd.as_vector([fd.sin(3 * x[0] * c[1]) + c[0], fd.exp(x[1] * c[0])])
    u = fd.Function(fd.VectorFunctionSpace(mesh, "DG", degree)).interpolate(broken)
    F = fd.variable(grad(u))
    S = fd.diff(W(F), F)

    projected = fd.Function(fd.TensorFunctionSpace(mesh, "DG", degree - 1))
    projected.project(S, solver_parameters={"ksp_rtol": 1e-15}, use_slate_for_inverse=False)
    on_facets = fd.assemble(inner(avg(projected), outer(u("+") - u("-"), n("+"))) * dS)
    with_lifting = fd.assemble(inner(S, lifting(u)) * dx)
    problem = Problem(mesh, W, growth=4, shape=(2,))
    without, full = (
        discrete_energy(problem, Method(scheme, degree, "quadratic", alpha=1e-3), u)
        for scheme in ("jumps_only", "projected")
    )
    differences = (on_facets - with_lifting, on_facets - (without - full))
    return {"difference": max(map(abs, differences)) / abs(on_facets)}


def cases(sweep: Sweep) -> Iterator[Case]:
    for degree in (1,) if sweep.quick else (1, 2):
        for scheme in SCHEMES:
            yield Case("affine_residuals", affine_residual, {"scheme": scheme, "degree": degree})
        for identity in (sipg, compact_form):
            yield Case("identities", identity, {"identity": identity.__name__, "degree": degree})


if __name__ == "__main__":
    run_script(__file__)
