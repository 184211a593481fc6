"""The paper's energy (3.3) with both penalties, in plain Firedrake and without our library.

It minimises the patch test in tension with (3.6) at α = 20, on a small mesh.
"""

import firedrake as fd
from firedrake import PETSc, avg, diff, dS, ds, dx, grad, inner, outer, variable

p, alpha, mesh = 4, 20, fd.UnitSquareMesh(4, 4, diagonal="crossed")
x, n, h = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh), fd.FacetArea(mesh)
y0 = fd.as_vector([x[0], 1.1 * x[1]])
y = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1)).interpolate(x)

F, jump = variable(grad(y)), y("+") - y("-")
W = inner(F, F) ** (p // 2)
# (3.3) without its penalty. At degree 1 the stress is constant in a cell, and needs no projection.
A = W * dx - inner(avg(diff(W, F)), outer(jump, n("+"))) * dS
inner_jumps = inner(jump, jump) ** (p // 2) / h("+") ** (p - 1) * dS
N = inner(F, F) ** (p // 2) * dx + inner_jumps  # the p-th power of (2.7)
J = inner_jumps + inner(y - y0, y - y0) ** (p // 2) / h ** (p - 1) * ds  # with (3.5)

PENALTIES = {
    "(3.4)": lambda N, J: (1 + N) ** ((p - 1) / p) * J ** (1 / p),
    "(3.6)": lambda N, J: (1 + N ** ((p - 2) / p)) * J ** (2 / p),
}


def energy(penalty: str) -> float:
    return fd.assemble(A) + alpha * PENALTIES[penalty](fd.assemble(N), fd.assemble(J))


# A penalty is a function of two integrals, so its variation follows from the chain rule.
sums = fd.Constant((1, 1))
at = variable(sums)
slopes = alpha * diff(PENALTIES["(3.6)"](*at), at)
variation = fd.derivative(A + slopes[0] * N + slopes[1] * J, y)


def energy_and_gradient(tao: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
    with y.dat.vec_wo as values:
        point.copy(values)
    sums.assign((fd.assemble(N), fd.assemble(J)))
    with fd.assemble(variation).dat.vec_ro as values:
        values.copy(gradient)
    return energy("(3.6)")


with y.dat.vec_ro as start:
    point = start.copy()
tao = PETSc.TAO().create(point.comm)
tao.setType("lmvm")
tao.setObjectiveGradient(energy_and_gradient, point.duplicate())
tao.setTolerances(gatol=1e-4, grtol=0)
tao.solve(point)
if tao.getConvergedReason() <= 0:
    raise RuntimeError(f"TAO did not converge: reason {tao.getConvergedReason()}")
minimum = energy_and_gradient(tao, point, point.duplicate())
PETSc.Sys.Print(f"Energy {minimum:.5f}, and {(1 + 1.1**2) ** 2:.5f} for the uniform deformation")
