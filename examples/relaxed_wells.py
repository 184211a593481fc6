# %% [markdown]
# # The relaxed two-well problem
#
# The two-well energy of the example `two_wells.py` has no minimiser, because ever finer laminates
# lower it. *Relaxation* replaces its density by the convex envelope, which is the energy of the
# best laminate with the mean gradient $F$. For the wells $\pm A$ with $A = (3, 2) / \sqrt{13}$,
# the envelope is
#
# $$
# W^{**}(F) = \max(|F|^2 - 1, 0)^2 + 4 \left( |F|^2 - (A \cdot F)^2 \right).
# $$
#
# The benchmark of Carstensen and Plecháč is to minimise
# $\int_\Omega W^{**}(\nabla u) + (u - f)^2 \, dx$ on $\Omega = (0, 1) \times (0, 3/2)$, with
# $u = \bar u$ on the boundary. With $t = A \cdot (x_1 - 1, x_2)$, the data are
#
# $$
# f = -\frac{3 t^5}{128} - \frac{t^3}{3}, \qquad
# \bar u = \begin{cases} f & \text{for } t < 0, \\ t + t^3 / 24 & \text{for } t \ge 0. \end{cases}
# $$
#
# The function $\bar u$ satisfies the Euler–Lagrange equation, so it is the minimiser. The problem
# is degenerate: $W^{**}$ vanishes on the whole segment between the wells.

# %%
import firedrake as fd
import matplotlib.pyplot as plt
from scipy.integrate import quad

from paper_repro import Method, Problem, minimise

A = fd.as_vector([3, 2]) / 13**0.5


def envelope(F):
    return fd.max_value(fd.inner(F, F) - 1, 0) ** 2 + 4 * (fd.inner(F, F) - fd.dot(A, F) ** 2)


def f(t):
    return -3 * t**5 / 128 - t**3 / 3


# %% [markdown]
# ## Solve
#
# The minimiser has a kink on the line $t = 0$, which is a diagonal of the rectangle. The edges of
# our mesh follow that line.

# %%
mesh = fd.RectangleMesh(16, 16, 1, 1.5, diagonal="left")
t = fd.dot(A, fd.SpatialCoordinate(mesh) - fd.as_vector([1, 0]))
problem = Problem(
    mesh,
    envelope,
    growth=4,
    dirichlet={"on_boundary": fd.conditional(t < 0, f(t), t + t**3 / 24)},
    potential=lambda u: (u - f(t)) ** 2,
)
result = minimise(problem, Method(degree=2))
fd.PETSc.Sys.Print(result)

# %% [markdown]
# ## Recover the microstructure
#
# The relaxed minimiser does not oscillate, but it tells where the laminates are. Wherever the slope
# $s = A \cdot \nabla u$ lies between $-1$ and $1$, it is the mean of a laminate in which the phase
# $-A$ has the volume fraction $(1 - s) / 2$.

# %%
if mesh.comm.size == 1:
    fraction = fd.max_value((1 - fd.dot(A, fd.grad(result.u))) / 2, 0)
    figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 4), layout="constrained")
    result.plot(axes=left, label="u")
    result.plot(axes=right, field=fraction, label="volume fraction", cmap="Blues", limits=(0, 1))
    left.set_title("The relaxed minimiser")
    right.set_title("The share of the phase −A")
    figure.savefig("relaxed_wells.png", dpi=110)

# %% [markdown]
# ## Check the minimum
#
# The energy density of $\bar u$ vanishes for $t < 0$, and elsewhere it depends only on $t$. So the
# true minimum is an integral in one variable, which SciPy computes as 0.1078148. The error of an
# energy is quadratic in the error of the gradient, which is of the order $h^2$ for quadratic
# elements. We therefore allow the relative error $h^4$, with $h = 1/16$.


# %%
def energy_on_level_line(t):
    u, slope, length = t + t**3 / 24, 1 + t**2 / 8, 13**0.5 / 2 - 13 / 6 * t
    return ((slope**2 - 1) ** 2 + (u - f(t)) ** 2) * length


minimum, _ = quad(energy_on_level_line, 0, 3 / 13**0.5)
fd.PETSc.Sys.Print(f"energy {result.energy:.10f}, true minimum {minimum:.10f}")
assert abs(result.energy / minimum - 1) < 16**-4
