# %% [markdown]
# # A polyconvex energy: orders of convergence
#
# An elastic energy that forbids the inversion of matter cannot be convex. It can be *polyconvex*,
# which in two dimensions means a convex function of $F$ and $\det F$ together. Our example is
#
# $$
# W(F) = \frac{|F|^4}{4} + \frac{(\det F - 1)^2}{2} - 2 \ln \det F,
# $$
#
# which is free of stress at $F = I$. The paper's convergence theorem is for convex densities, so it
# does not cover this one. We measure the orders of convergence with a manufactured solution on the
# unit square:
#
# $$
# \bar y = \Big( 1.1 \, x_1, \; x_2 + 0.1 \sin \pi (x_1 + x_2) \Big).
# $$
#
# With the load $f = -\operatorname{div} DW(\nabla \bar y)$ and its own boundary values, $\bar y$
# satisfies the Euler–Lagrange equation of $\int W(\nabla y) - f \cdot y \, dx$.

# %%
import firedrake as fd

from paper_repro import Method, Problem, convergence


def density(F):
    return fd.inner(F, F) ** 2 / 4 + (fd.det(F) - 1) ** 2 / 2 - 2 * fd.ln(fd.det(F))


mesh = fd.UnitSquareMesh(4, 4)
x = fd.SpatialCoordinate(mesh)
exact = fd.as_vector([1.1 * x[0], x[1] + 0.1 * fd.sin(fd.pi * (x[0] + x[1]))])

F = fd.variable(fd.grad(exact))
load = -fd.div(fd.diff(density(F), F))
problem = Problem(
    mesh, density, growth=4, dirichlet={"on_boundary": exact}, load=load, unknown="deformation"
)

# %% [markdown]
# ## A table of orders
#
# `convergence` solves with each method on the given mesh and on its uniform refinements. Its result
# prints as a table, and `study.to_latex("orders.tex")` would write that table for a paper.

# %%
methods = {f"degree {q}": Method(degree=q) for q in (1, 2, 3)}
study = convergence(problem, methods, refinements=2, exact=exact)
fd.PETSc.Sys.Print(study)

# %%
study.plot("polyconvex.png")

# %% [markdown]
# ## Check the orders
#
# The best approximation by polynomials of degree $q$ has the order $q + 1$ in $L^2$, and the order
# $q$ in $W^{1,4}$. An order that is measured between two meshes differs from its limit by a term
# that is proportional to $h$. We allow the width of the coarser mesh's squares, which is $1/8$.

# %%
for label, method in methods.items():
    for norm, optimal in (("l2", method.degree + 1), ("w1p", method.degree)):
        order = study.column(f"{norm}_order", label)[-1]
        fd.PETSc.Sys.Print(f"{label}, {norm}: order {order:.2f}, optimal {optimal}")
        assert abs(order - optimal) < 1 / 8
