"""Section 2: affine maps as critical points, the SIPG method, and (3.3) against (3.7)."""

from __future__ import annotations

from collections.abc import Iterator

import paper_repro as dg
from paper_repro.experiments import columns
from paper_repro.experiments.solving import energy_of
from paper_repro.installation import firedrake as fd
from paper_repro.method.settings import SCHEMES
from paper_repro.reporting.columns import (
    Column,
    Row,
    words,
)
from paper_repro.reporting.schema import Table, Tables, Tolerance
from paper_repro.reporting.verdicts import (
    ANALYSIS,
    OUR_CHECKS,
    Finding,
    claim,
    finding,
    rows_of,
)
from paper_repro.running.cases import Case, Sweep
from paper_repro.running.experiment import Experiment
from paper_repro.studies.thresholds import TEST, TESTS

AFFINE_GRADIENT = ((1.0, 0.2), (-0.1, 1.1))
ROUNDING = 1e-11


def _variations(scheme: str, degree: int) -> tuple[fd.PETSc.Vec, fd.Cofunction, fd.Cofunction]:
    """At an affine map: the scheme's, and S(F) : ∇v in the cells and S(F) : ⟦v ⊗ n⟧ on the facets.

    The unknown is the periodic part v of y = F x + v, so the affine map is v = 0.
    """
    from paper_repro.fem.spaces import modal_space

    mesh = fd.PeriodicUnitSquareMesh(4, 4)
    F, W = fd.Constant(AFFINE_GRADIENT), dg.power_density(4)
    problem = dg.Problem(mesh, lambda G: W(F + G), growth=4, shape=(2,))
    energy = energy_of(problem, dg.Method(scheme, degree, penalty="quadratic", alpha=20))

    v, n = fd.TestFunction(modal_space(mesh, degree, (2,))), fd.FacetNormal(mesh)
    S = 4 * fd.inner(F, F) * F
    cells = fd.inner(S, fd.grad(v)) * fd.dx(degree=degree - 1)
    facets = fd.inner(S, fd.outer(v("+") - v("-"), n("+"))) * fd.dS(degree=degree)
    return energy.gradient(energy.discretisation.zero()), fd.assemble(cells), fd.assemble(facets)


def affine_residual(scheme: str, degree: int) -> Row:
    """Relative to what has to cancel, and so 1 for a scheme that cancels nothing."""
    variation, cells, _ = _variations(scheme, degree)
    with cells.dat.vec_ro as uncancelled:
        return {"residual": variation.norm() / uncancelled.norm()}


def against_facet_term(identity: str, degree: int) -> Row:
    variation, _, facets = _variations("jumps_only", degree)
    with facets.dat.vec_ro as expected:
        return {"difference": (variation - expected).norm() / expected.norm()}


def distorted_start(test: str) -> Row:
    """A patch test with continuous elements, whose interior starts far from the solution."""
    problem, y0 = TESTS[test].problem_on(8)
    x = fd.SpatialCoordinate(problem.mesh)
    bump = 0.1 * fd.sin(fd.pi * x[0]) * fd.sin(2 * fd.pi * x[1]) * fd.as_vector([1, -1])
    result = dg.minimise(problem, dg.Method("conforming"), y0 + bump, estimate=False)
    return {"w11_error": dg.broken_seminorm(result.u - y0, 1)}


def against_sipg(identity: str, degree: int) -> Row:
    """With W = |F|²/2, penalty (3.6) is 2 J, and so the SIPG parameter is 4α."""
    mesh, alpha = fd.UnitSquareMesh(4, 4, diagonal="crossed"), 20.0
    problem = dg.Problem(mesh, dg.power_density(2, 0.5), growth=2, dirichlet={"on_boundary": 0})
    energy = energy_of(problem, dg.Method("projected", degree, "quadratic", alpha, "nitsche"))
    space, state = energy.discretisation.space, energy.discretisation.zero()
    state.set(1.0)
    ours = energy.hessian(state).sparse.convert("aij", fd.PETSc.Mat())

    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    n, sigma = fd.FacetNormal(mesh), 4 * alpha / fd.FacetArea(mesh)
    dx, dS, ds = (measure(degree=2 * degree) for measure in (fd.dx, fd.dS, fd.ds))
    textbook = fd.assemble(
        fd.inner(fd.grad(u), fd.grad(v)) * dx
        - (
            fd.inner(fd.avg(fd.grad(u)), fd.jump(v, n))
            + fd.inner(fd.jump(u, n), fd.avg(fd.grad(v)))
        )
        * dS
        + fd.avg(sigma) * fd.jump(u) * fd.jump(v) * dS
        + (sigma * u * v - fd.inner(fd.grad(u), n) * v - u * fd.inner(fd.grad(v), n)) * ds
    ).petscmat
    ours.axpy(-1.0, textbook)
    return {"difference": ours.norm() / textbook.norm()}


def against_compact_form(identity: str, degree: int) -> Row:
    """Both sides are written out here, and compared with each other and with the library."""
    mesh, W = fd.UnitSquareMesh(4, 4, diagonal="crossed"), dg.power_density(4)
    x, n = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    c = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
    broken = fd.as_vector([fd.sin(3 * x[0] * c[1]) + c[0], fd.exp(x[1] * c[0])])
    u = fd.Function(fd.VectorFunctionSpace(mesh, "DG", degree)).interpolate(broken)
    F = fd.variable(fd.grad(u))
    S = fd.diff(W(F), F)

    projected = fd.Function(fd.TensorFunctionSpace(mesh, "DG", degree - 1))
    dx, dS = fd.dx(degree=4 * degree - 4), fd.dS(degree=2 * degree - 1)
    residual = fd.inner(projected - S, fd.TestFunction(projected.function_space())) * dx
    fd.solve(residual == 0, projected, solver_parameters={"snes_type": "ksponly", "pc_type": "lu"})
    on_facets = fd.assemble(fd.inner(fd.avg(projected), fd.outer(u("+") - u("-"), n("+"))) * dS)
    with_lifting = fd.assemble(fd.inner(S, dg.lifting(u)) * dx)
    problem = dg.Problem(mesh, W, growth=4, shape=(2,))
    without, full = (
        dg.discrete_energy(problem, dg.Method(scheme, degree, "quadratic", alpha=1e-3), u)
        for scheme in ("jumps_only", "projected")
    )
    differences = (on_facets - with_lifting, on_facets - (without - full))
    return {"difference": max(map(abs, differences)) / abs(on_facets)}


SCHEME = Column("scheme", "Scheme", words=words(*SCHEMES))
RESIDUAL = Column("residual", "First variation", style=".2e", is_error=True)
DIFFERENCE = Column("difference", "Difference", style=".2e", is_error=True)
IDENTITY = Column(
    "identity",
    "Identity",
    words={"sipg": "SIPG", "compact_form": "(3.7)", "facet_term": "facet term"},
)
AFFINE_RESIDUALS = Table(
    "affine_residuals",
    "Relative size of the first variation at an affine map, on a periodic mesh",
    keys=(SCHEME, columns.DEGREE),
    values=(RESIDUAL,),
)
IDENTITIES = Table(
    "identities",
    "Relative difference between the two sides of an identity",
    keys=(IDENTITY, columns.DEGREE),
    values=(DIFFERENCE,),
)
DISTORTED_START = Table(
    "distorted_start",
    "The patch tests with continuous elements, from a distorted start",
    keys=(TEST,),
    values=(columns.W11_ERROR,),
    tolerance=lambda row, column: Tolerance(absolute=1e-6),
)
_IDENTITIES = {
    "sipg": against_sipg,
    "compact_form": against_compact_form,
    "facet_term": against_facet_term,
}


def cases(sweep: Sweep) -> Iterator[Case]:
    for degree in (1,) if sweep.quick else (1, 2):
        for scheme in SCHEMES:
            yield Case(AFFINE_RESIDUALS, affine_residual, {"scheme": scheme, "degree": degree})
        for name, identity in _IDENTITIES.items():
            yield Case(IDENTITIES, identity, {"identity": name, "degree": degree})
    for test in TESTS:
        yield Case(DISTORTED_START, distorted_start, {"test": test})


@claim(
    ANALYSIS,
    "Section 2",
    "On a periodic mesh, affine maps are critical points of the consistent schemes.",
    "The first variation, relative to that of the cell terms alone, is below $10^{-11}$.",
    "affine_residuals",
)
def affine_maps_critical(tables: Tables) -> Finding:
    rows = [row for row in rows_of(tables, "affine_residuals") if row["scheme"] != "jumps_only"]
    return finding(rows, lambda row: row["residual"] < ROUNDING, [SCHEME], [RESIDUAL])


def _identity(tables: Tables, name: str) -> Finding:
    rows = rows_of(tables, "identities", identity=name)
    return finding(rows, lambda row: row["difference"] < ROUNDING, [columns.DEGREE], [DIFFERENCE])


@claim(
    ANALYSIS,
    "Section 2",
    "Without the consistency term they are not: the stress works on the jumps.",
    "The first variation equals a separately written integral over the facets to $10^{-11}$, "
    "relatively.",
    "identities",
)
def jumps_only_inconsistent(tables: Tables) -> Finding:
    return _identity(tables, "facet_term")


@claim(
    ANALYSIS,
    "Section 2, (2.15)",
    "For $W = |F|^2/2$, the method is the symmetric interior penalty method (SIPG).",
    "The Hessian equals a separately written SIPG matrix to $10^{-11}$, relatively.",
    "identities",
)
def reduces_to_sipg(tables: Tables) -> Finding:
    return _identity(tables, "sipg")


@claim(
    ANALYSIS,
    "Section 3, (3.7)",
    "The energy with projected stresses on facets equals its form with the lifting.",
    "(3.3) and (3.7) agree to $10^{-11}$, relatively, for a discontinuous function.",
    "identities",
)
def compact_form(tables: Tables) -> Finding:
    return _identity(tables, "compact_form")


@claim(
    OUR_CHECKS,
    "The patch tests of Section 5",
    "Continuous elements find the uniform deformation from a distorted start.",
    "The $W^{1,1}$ error is below $10^{-5}$.",
    "distorted_start",
)
def homogeneous_minimiser(tables: Tables) -> Finding:
    rows = rows_of(tables, "distorted_start")
    return finding(rows, lambda row: row["w11_error"] < 1e-5, [TEST], [columns.W11_ERROR])


EXPERIMENT = Experiment(
    "consistency",
    "affine maps, the SIPG method, and (3.3) against (3.7)",
    cases,
    tables=(AFFINE_RESIDUALS, IDENTITIES, DISTORTED_START),
    claims=(
        affine_maps_critical,
        jumps_only_inconsistent,
        reduces_to_sipg,
        compact_form,
        homogeneous_minimiser,
    ),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
