"""This script goes from the energy (3.3) to one row of each experiment, in plain Firedrake.

It imports nothing from our library, and is meant to be read from top to bottom:

    ./run python examples/plain_firedrake.py

The continuous problem is to minimise ∫ (W(∇y) - f·y) on the unit square, where W(F) = |F|^p and
y = y₀ on the boundary.

The script prints four rows, which you can compare with the files of the same names in
tables/. In compression it ends at a local minimum beside the table's: the energy agrees to six
digits, and the errors to about 1%. The tests make these comparisons, and they also compare the
energy with each penalty, (3.4) and (3.6), against the library's.
"""

from collections.abc import Callable

import firedrake as fd
from firedrake import PETSc, avg, diff, dS, ds, dx, grad, inner, outer, variable
from firedrake.assemble import get_assembler
from ufl.core.expr import Expr

# Step 1. The two penalties. Each is a function of two sums over the mesh, N and J (see step 2).
#
#     (3.4)  Pen = (1 + N)^((p-1)/p) · J^(1/p)
#     (3.6)  Pen = (1 + N^((p-2)/p)) · J^(2/p)

PENALTIES = {
    "(3.4)": lambda N, J, p: (1 + N) ** ((p - 1) / p) * J ** (1 / p),
    "(3.6)": lambda N, J, p: (1 + N ** ((p - 2) / p)) * J ** (2 / p),
}


# Step 2. The discrete energy (3.3), for a piecewise linear y that may jump across the edges e:
#
#     E(y) = A(y) + α Pen(N(y), J(y)).
#
# On an edge, {·} is the mean of the two sides, ⟦·⟧ is the jump, n the normal and h the length.
# Firedrake integrates over triangles by dx, over interior edges by dS, and over the boundary by ds.


def power(v: Expr, p: int) -> Expr:
    """Return |v|^p for an even p."""
    return inner(v, v) ** (p // 2)


def stress(F: Expr, p: int) -> Expr:
    """Return S(F) = DW(F)."""
    F = variable(F)
    return diff(power(F, p), F)


def integrals(y: fd.Function, y0: Expr, p: int) -> tuple[fd.Form, fd.Form, fd.Form]:
    """Return A, N and J, with the load that makes y₀ the minimiser of the continuous problem."""
    mesh = y.function_space().mesh()
    n, h, jump = fd.FacetNormal(mesh), fd.FacetArea(mesh), y("+") - y("-")

    # f = -div S(∇y₀), which vanishes for an affine y₀.
    f = -fd.div(stress(grad(y0), p))

    # A = Σ ∫ W(∇y) - Σ ∫ {S(∇y)} : ⟦y ⊗ n⟧ - ∫ f·y. The second sum is the consistency term. The
    # paper projects the stress in it, which changes nothing here: ∇y is constant in a triangle.
    A = power(grad(y), p) * dx - inner(avg(stress(grad(y), p)), outer(jump, n("+"))) * dS
    A -= inner(f, y) * dx(degree=8)

    # N = Σ ∫ |∇y|^p + Σ ∫ |⟦y⟧|^p / h^(p-1) is the p-th power of the broken seminorm (2.7).
    jumps = power(jump, p) / h("+") ** (p - 1) * dS
    N = power(grad(y), p) * dx + jumps

    # J = Σ ∫ |⟦y⟧|^p / h^(p-1) includes the boundary, where the jump is y - y₀ by (3.5).
    J = jumps + power(y - y0, p) / h ** (p - 1) * ds(degree=12)
    return A, N, J


# Step 3. The minimisation. Pen is not an integral, so its derivative comes from the chain rule:
#
#     DE = DA + α (∂Pen/∂N) DN + α (∂Pen/∂J) DJ.
#
# PETSc's quasi-Newton method (L-BFGS) needs only E and DE. That is enough for (3.6), whose local
# minima differ little at a large α. With (3.4), such a simple descent stalls, or ends in a minimum
# with collapsed triangles. The library avoids that by Newton's method with a continuation.


def minimise(y: fd.Function, y0: Expr, p: int, penalty: str, alpha: float) -> float:
    """Move y downhill to a minimiser of E, and return its energy."""
    A, N, J = integrals(y, y0, p)
    sums = fd.Constant((1, 1))  # the present values of N and J
    at = variable(sums)
    slopes = alpha * diff(PENALTIES[penalty](*at, p), at)
    derivative = fd.derivative(A, y) + slopes[0] * fd.derivative(N, y)
    derivative += slopes[1] * fd.derivative(J, y)
    assemble_A, assemble_N, assemble_J, assemble_derivative = (
        get_assembler(form).assemble for form in (A, N, J, derivative)
    )

    def energy_and_gradient(tao: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
        with y.dat.vec_wo as values:
            point.copy(values)
        sums.assign(present := (assemble_N(), assemble_J()))
        with assemble_derivative().dat.vec_ro as values:
            values.copy(gradient)
        return assemble_A() + alpha * PENALTIES[penalty](*present, p)

    with y.dat.vec_ro as values:
        point = values.copy()
    tao = PETSc.TAO().create(point.comm)
    tao.setType("lmvm")
    tao.setObjectiveGradient(energy_and_gradient, point.duplicate())
    tao.setTolerances(gatol=1e-5, grtol=0)

    # A rough model of the Hessian saves most of the steps. It has no effect on E.
    h = fd.FacetArea(y.function_space().mesh())
    model = power(grad(y), 2) * dx + alpha * power(y("+") - y("-"), 2) / h("+") * dS
    model += alpha * power(y, 2) / h * ds
    tao.setLMVMH0(fd.assemble(fd.derivative(fd.derivative(model, y), y), mat_type="aij").petscmat)
    tao.getLMVMH0KSP().setType("preonly")
    tao.getLMVMH0KSP().getPC().setType("lu")

    tao.solve(point)
    if tao.getConvergedReason() <= 0:
        raise RuntimeError(f"L-BFGS did not converge: reason {tao.getConvergedReason()}")
    return energy_and_gradient(tao, point, point.duplicate())


# Step 4. One row of a table. The mesh has n² squares, each cut into four triangles, and the
# initial guess is y = x. With e = y - y₀, the errors are
#
#     ‖e‖ in L¹        = ∫ |e|,
#     |e| in W^(1,1)   = Σ ∫ |∇e| + Σ ∫ |⟦e⟧|,
#     ‖e‖² in W^(1,2)  = ∫ |e|² + Σ ∫ |∇e|² + Σ ∫ |⟦e⟧|² / h.


def row(
    solution: Callable[[Expr], Expr], p: int, penalty: str, alpha: float, n: int
) -> dict[str, float]:
    """Solve the problem whose exact minimiser is y₀ = solution(x), and measure the errors."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed")
    x, h = fd.SpatialCoordinate(mesh), fd.FacetArea(mesh)("+")
    y, y0 = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1)).interpolate(x), solution(x)
    energy = minimise(y, y0, p, penalty, alpha)

    e, slope, jump = power(y - y0, 2), power(grad(y - y0), 2), power(y("+") - y("-"), 2)
    cells, edges = dx(degree=8), dS(degree=8)
    return {
        "energy": energy,
        "l1_error": fd.assemble(fd.sqrt(e) * cells),
        "w11_error": fd.assemble(fd.sqrt(slope) * cells + fd.sqrt(jump) * edges),
        "w12_error": fd.assemble((e + slope) * cells + jump / h * edges) ** 0.5,
    }


# Step 5. The four experiments of Section 5, under the names of their tables.


def tension(x: Expr) -> Expr:
    return fd.as_vector([x[0], 1.1 * x[1]])


def compression(x: Expr) -> Expr:
    return fd.as_vector([x[0], 0.9 * x[1]])


def smooth(x: Expr) -> Expr:
    """Return the solution (5.3)."""
    return fd.as_vector([1.1 * x[0], x[1] + 0.1 * fd.sin(fd.pi * (x[0] + x[1]))])


# Each case has its exact solution, p, the penalty, α and the mesh size n.
CASES = {
    "patch_tension": (tension, 4, "(3.6)", 160, 16),
    "patch_compression": (compression, 6, "(3.6)", 320, 16),
    "manufactured_p2": (smooth, 2, "(3.6)", 20, 8),
    "manufactured_p4": (smooth, 4, "(3.6)", 160, 8),
}
rows = {}
for table, (solution, p, penalty, alpha, n) in CASES.items():
    rows[table] = row(solution, p, penalty, alpha, n)
    values = ", ".join(f"{name} {value:.6g}" for name, value in rows[table].items())
    PETSc.Sys.Print(f"{table}, penalty {penalty}, α = {alpha}, n = {n}:\n    {values}")
