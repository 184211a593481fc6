# %% [markdown]
# # Cavitation from a small hole
#
# When rubber is stretched in all directions, a tiny hole in it can suddenly grow into a large
# cavity. This is called *cavitation*. We take the unit disc with a hole of radius
# $\varepsilon = 0.01$, and prescribe the deformation $y = \lambda x$ on its outer boundary. The
# hole is free. The energy density is
#
# $$
# W(F) = |F|^p + \frac{(J - 1)^2}{2} - c \ln J, \qquad J = \det F, \qquad p = \frac32.
# $$
#
# The constant $c = p \, 2^{p/2 - 1}$ makes the undeformed body free of stress. Since $p$ is less
# than the dimension, a cavity that opens from a single point has a finite energy.

# %%
import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from paper_repro import Method, Problem, minimise

HOLE, p = 0.01, 1.5
c = p * 2 ** (p / 2 - 1)


def density(F):
    J = fd.det(F)
    return fd.inner(F, F) ** (p / 2) + (J - 1) ** 2 / 2 - c * fd.ln(J)


# %% [markdown]
# ## A quarter of the disc
#
# We bend a rectangle into a quarter of the ring, with cells whose size is proportional to their
# distance from the centre. The two straight sides are lines of symmetry, and rest on rollers.

# %%
SECTORS = 12
INNER, OUTER, BOTTOM, LEFT = 1, 2, 3, 4  # Firedrake's markers of the rectangle's sides

square = fd.UnitSquareMesh(16, SECTORS)
s, t = fd.SpatialCoordinate(square)
ring = HOLE ** (1 - s) * fd.as_vector([fd.cos(fd.pi / 2 * t), fd.sin(fd.pi / 2 * t)])
mesh = fd.Mesh(fd.Function(square.coordinates.function_space()).interpolate(ring))

x, stretch = fd.SpatialCoordinate(mesh), fd.Constant(1.0)
problem = Problem(
    mesh,
    density,
    growth=p,
    dirichlet={OUTER: stretch * x, BOTTOM: (None, 0), LEFT: (0, None)},
    unknown="deformation",
)

# %% [markdown]
# ## Stretch it
#
# Each solve takes the last result as its initial guess. We turn the error estimate off, because the
# radial equation below gives the true error. The radius of the cavity is the mean of $|y|$ on the
# hole.

# %%
stretches, radii, result = np.linspace(1.1, 1.8, 15), [], None
on_hole = fd.ds(INNER, domain=mesh, degree=6)
for value in stretches:
    stretch.assign(value)
    result = minimise(problem, Method(degree=2), initial=result, estimate=False)
    distance = fd.sqrt(fd.dot(result.u, result.u))
    radii.append(fd.assemble(distance * on_hole) / fd.assemble(1 * on_hole))

# %% [markdown]
# ## The radial equation
#
# A radial deformation $y = r(R) \, x / R$ with $R = |x|$ has the principal stretches $a = r'$ and
# $b = r / R$. With $W$ as a function of these two, the equilibrium equations are
#
# $$
# (R \, W_a)' = W_b, \qquad W_a = 0 \text{ at } R = \varepsilon, \qquad r(1) = \lambda.
# $$
#
# For a given radius $r(\varepsilon)$ of the cavity, this is an initial value problem for $r$ and
# the radial stress $W_a$. SciPy integrates it outwards, and so finds the stretch $\lambda$.


# %%
def W_a(a, b):
    """Return ∂W/∂a. By symmetry, ∂W/∂b is W_a(b, a)."""
    return p * a * (a**2 + b**2) ** (p / 2 - 1) + (a * b - 1) * b - c / a


def radial_equation(R, state):
    r, stress = state
    b = r / R
    a = brentq(lambda a: W_a(a, b) - stress, 1e-6, 1e3)
    return a, (W_a(b, a) - stress) / R


def stretch_for(radius):
    return solve_ivp(radial_equation, (HOLE, 1), (radius, 0), rtol=1e-8, atol=1e-10).y[0, -1]


# %%
if mesh.comm.size == 1:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
    hoop_strain = fd.ln(distance / fd.sqrt(fd.dot(x, x)))
    result.plot(axes=left, problem=problem, field=hoop_strain, label="hoop strain ln(|y| / |x|)")
    left.set_title(f"At rest (grey), and at λ = {stretches[-1]:g}")
    curve = np.geomspace(HOLE, 1.03 * radii[-1], 60)
    right.plot([stretch_for(radius) for radius in curve], curve, "k", label="radial equation")
    right.plot(stretches, radii, "o", label="discontinuous Galerkin")
    right.set(title="The radius of the cavity", xlabel="stretch λ")
    right.legend()
    figure.savefig("cavitation.png", dpi=110)

# %% [markdown]
# ## Check the radius of the cavity
#
# Our cells are straight, so the disc and its hole are polygons. With sectors of the angle
# $\theta$, their areas are too small by the fraction $\theta^2 / 6$, which is 0.3% here. We allow
# the same relative error in the last radius.

# %%
radial = brentq(lambda radius: stretch_for(radius) - stretches[-1], HOLE, 2)
fd.PETSc.Sys.Print(f"radius of the cavity {radii[-1]:.4f}, by the radial equation {radial:.4f}")
assert abs(radii[-1] / radial - 1) < (np.pi / 2 / SECTORS) ** 2 / 6
