"""This study tests the identities of Section 2, and that (3.3) equals (3.7).

Affine maps have to be critical points of the consistent schemes, and for W = |F|²/2 the equations
have to be those of the symmetric interior penalty method (SIPG). We compare the library with forms
that are written out here. The study also solves the patch tests with continuous elements.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.dg.method.settings import SCHEMES, Scheme
from paper_repro.experiments import columns
from paper_repro.experiments.solving import energy_of
from paper_repro.harness.reporting.readings import Rerun
from paper_repro.harness.reporting.schema import Column, Row, Table, Tables, Tolerance, words
from paper_repro.harness.reporting.verdicts import (
    ANALYSIS,
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd
from paper_repro.studies.thresholds import TEST, TESTS

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# Any matrix will do. This one has no symmetry that could hide an error.
AFFINE_GRADIENT = ((1.0, 0.2), (-0.1, 1.1))
# An identity holds if its two sides differ by less than this share, as the criteria below state.
IDENTITY_TOLERANCE = 1e-11


def _variations(scheme: Scheme, degree: int) -> tuple[fd.PETSc.Vec, fd.Cofunction, fd.Cofunction]:
    """Return the scheme's first variation at an affine map, and two forms to compare it with.

    The forms are Σ ∫ S(F) : ∇v over the cells and Σ ∫ S(F) : ⟦v ⊗ n⟧ over the facets, for test
    functions v. The unknown is the periodic part w of y = F x + w, so the affine map is w = 0.
    """
    from paper_repro.dg.fem.spaces import modal_space

    mesh = fd.PeriodicUnitSquareMesh(4, 4)
    F, W = fd.Constant(AFFINE_GRADIENT), dg.power_density(4)
    problem = dg.Problem(mesh, lambda G: W(F + G), growth=4, shape=(2,))
    energy = energy_of(problem, dg.Method(scheme, degree, penalty="quadratic", alpha=20))

    v, n = fd.TestFunction(modal_space(mesh, degree, (2,))), fd.FacetNormal(mesh)
    S = 4 * fd.inner(F, F) * F
    cells = fd.inner(S, fd.grad(v)) * fd.dx(degree=degree - 1)
    facets = fd.inner(S, fd.outer(v("+") - v("-"), n("+"))) * fd.dS(degree=degree)
    return energy.gradient(energy.discretisation.zero()), fd.assemble(cells), fd.assemble(facets)


def affine_residual(scheme: Scheme, degree: int) -> Row:
    """Return the norm of the first variation at an affine map, over that of its cell terms.

    The ratio is 0 for a consistent scheme, and 1 for a scheme that cancels none of those terms.
    """
    variation, cells, _ = _variations(scheme, degree)
    with cells.dat.vec_ro as uncancelled:
        return {"residual": variation.norm() / uncancelled.norm()}


def against_facet_term(identity: str, degree: int) -> Row:
    """Compare the first variation of "jumps_only" at an affine map with Σ ∫ S(F) : ⟦v ⊗ n⟧.

    The control "facet_term_consistent" has the consistency term, which cancels this integral.
    """
    scheme: Scheme = "jumps_only" if identity == "facet_term" else "projected"
    variation, _, facets = _variations(scheme, degree)
    with facets.dat.vec_ro as expected:
        return {"difference": (variation - expected).norm() / expected.norm()}


def _bump(mesh: fd.MeshGeometry) -> Expr:
    """Return a smooth displacement that vanishes on the boundary of the unit square."""
    x = fd.SpatialCoordinate(mesh)
    return 0.1 * fd.sin(fd.pi * x[0]) * fd.sin(2 * fd.pi * x[1]) * fd.as_vector([1, -1])


def distorted_start(test: str) -> Row:
    """Return the error of a patch test in continuous elements, from a distorted initial guess."""
    problem, y0 = TESTS[test].problem_on(8)
    result = dg.minimise(
        problem, dg.Method("conforming", 1), y0 + _bump(problem.mesh), estimate=False
    )
    return {"w11_error": dg.broken_seminorm(result.u - y0, 1)}


def distortion(test: str) -> Row:
    """Return the error of the initial guess of `distorted_start`, which serves as its control."""
    mesh = TESTS[test].problem_on(8)[0].mesh
    return {"w11_error": dg.broken_seminorm(_bump(mesh), 1)}


def against_sipg(identity: str, degree: int) -> Row:
    """Compare the Hessian of (2.11) with the form (2.15), whose sums are over interior facets.

    With W = |F|²/2, penalty (3.6) is 2 J, and so the SIPG parameter is 4α. The control
    "sipg_with_boundary" has the textbook's terms on a Dirichlet boundary too.
    """
    mesh, alpha = fd.UnitSquareMesh(4, 4, diagonal="crossed"), 20.0
    problem = dg.Problem(mesh, dg.power_density(2, 0.5), growth=2, dirichlet={"on_boundary": 0})
    energy = energy_of(problem, dg.Method("averaged", degree, "quadratic", alpha, "penalty"))
    space, state = energy.discretisation.space, energy.discretisation.zero()
    state.set(1.0)
    ours = energy.hessian(state).sparse.convert("aij", fd.PETSc.Mat())

    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    n, sigma = fd.FacetNormal(mesh), 4 * alpha / fd.FacetArea(mesh)
    dx, dS, ds = (measure(degree=2 * degree) for measure in (fd.dx, fd.dS, fd.ds))
    form = (
        fd.inner(fd.grad(u), fd.grad(v)) * dx
        - (
            fd.inner(fd.avg(fd.grad(u)), fd.jump(v, n))
            + fd.inner(fd.jump(u, n), fd.avg(fd.grad(v)))
        )
        * dS
        + fd.avg(sigma) * fd.jump(u) * fd.jump(v) * dS
        + sigma * u * v * ds
    )
    if identity == "sipg_with_boundary":
        form -= (fd.inner(fd.grad(u), n) * v + u * fd.inner(fd.grad(v), n)) * ds
    textbook = fd.assemble(form).petscmat
    ours.axpy(-1.0, textbook)
    return {"difference": ours.norm() / textbook.norm()}


def against_compact_form(identity: str, degree: int) -> Row:
    """Compare the consistency term on the facets, (3.3), with its form by the lifting, (3.7).

    Both are written out here, and are compared with each other and with the library's term. The
    control "compact_form_one_sided" takes the stress from one side of a facet, in place of the
    mean.
    """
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
    flux = fd.avg(projected)
    if identity == "compact_form_one_sided":
        # The side is chosen by geometry, since "+" depends on the numbering of the cells.
        is_behind = fd.dot(n("+"), fd.Constant((1, 0.3))) > 0
        flux = fd.conditional(is_behind, projected("+"), projected("-"))
    on_facets = fd.assemble(fd.inner(flux, fd.outer(u("+") - u("-"), n("+"))) * dS)
    with_lifting = fd.assemble(fd.inner(S, dg.lifting(u)) * dx)
    # The library's term is the difference of two energies. A small α keeps the penalty, which
    # cancels in that difference, from costing digits.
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
    words={
        "sipg": "(2.15)",
        "sipg_with_boundary": "control: (2.15) with boundary terms",
        "compact_form": "(3.7)",
        "compact_form_one_sided": "control: (3.7) with a one-sided stress",
        "facet_term": "facet term",
        "facet_term_consistent": "control: facet term of a consistent scheme",
    },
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
UNSOLVED = Rerun("unsolved", "Before solving")
_IDENTITIES = {
    "sipg_with_boundary": against_sipg,
    "compact_form_one_sided": against_compact_form,
    "facet_term_consistent": against_facet_term,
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
        yield Case(UNSOLVED.table(DISTORTED_START), distortion, {"test": test})


@claim(
    ANALYSIS,
    "Section 2",
    "On a periodic mesh, affine maps are critical points of the consistent schemes.",
    "The first variation, relative to that of the cell terms alone, is below $10^{-11}$.",
    "affine_residuals",
    control=Control("The consistency term is left out.", None, {"is_consistent": False}),
)
def affine_maps_critical(tables: Tables, is_consistent: bool = True) -> Finding:
    every = rows_of(tables, "affine_residuals")
    rows = [row for row in every if (row["scheme"] != "jumps_only") == is_consistent]
    return finding(rows, lambda row: row["residual"] < IDENTITY_TOLERANCE, [SCHEME], [RESIDUAL])


def _identity(tables: Tables, name: str) -> Finding:
    """Test that the two sides of the named identity agree, at each degree."""
    rows = rows_of(tables, "identities", identity=name)
    return finding(
        rows, lambda row: row["difference"] < IDENTITY_TOLERANCE, [columns.DEGREE], [DIFFERENCE]
    )


@claim(
    ANALYSIS,
    "Section 2",
    "Without the consistency term, the first variation at an affine map is the work of the stress "
    "on the jumps.",
    "The first variation equals a separately written integral over the facets to $10^{-11}$, "
    "relatively.",
    "identities",
    control=Control("The consistency term is kept.", None, {"name": "facet_term_consistent"}),
)
def jumps_only_inconsistent(tables: Tables, name: str = "facet_term") -> Finding:
    return _identity(tables, name)


@claim(
    ANALYSIS,
    "Section 2, (2.15)",
    "For $W = |F|^2/2$, the equations are (2.15), the interior penalty form on interior edges.",
    "With the forms as printed, the Hessian equals a separately written matrix of (2.15) to "
    "$10^{-11}$, relatively.",
    "identities",
    remark="Section 2 has periodic boundary conditions. On a Dirichlet boundary, the printed forms "
    "are not the symmetric interior penalty method (SIPG) of the textbooks, as the control shows.",
    control=Control(
        "The matrix has the consistency terms of SIPG on the boundary too.",
        arguments={"name": "sipg_with_boundary"},
    ),
)
def reduces_to_sipg(tables: Tables, name: str = "sipg") -> Finding:
    return _identity(tables, name)


@claim(
    ANALYSIS,
    "Section 3, (3.7)",
    "The energy with projected stresses on facets equals its form with the lifting.",
    "(3.3) and (3.7) agree to $10^{-11}$, relatively, for a discontinuous function.",
    "identities",
    control=Control(
        "The stress is taken from one side of each edge.", None, {"name": "compact_form_one_sided"}
    ),
)
def compact_form(tables: Tables, name: str = "compact_form") -> Finding:
    return _identity(tables, name)


@claim(
    OUR_CHECKS,
    "The patch tests of Section 5",
    "Continuous elements find the uniform deformation from a distorted start.",
    "The $W^{1,1}$ error is below $10^{-5}$.",
    "distorted_start",
    control=Control("The test is applied to the initial guess.", UNSOLVED),
)
def homogeneous_minimiser(tables: Tables) -> Finding:
    rows = rows_of(tables, "distorted_start")
    return finding(rows, lambda row: row["w11_error"] < 1e-5, [TEST], [columns.W11_ERROR])


EXPERIMENT = Experiment(
    "consistency",
    "affine maps, the SIPG method, and (3.3) against (3.7)",
    cases,
    tables=(AFFINE_RESIDUALS, IDENTITIES, DISTORTED_START, UNSOLVED.table(DISTORTED_START)),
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
