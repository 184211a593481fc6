# %% [markdown]
# # Zhikov's checkerboard: a Lavrentiev gap
#
# An energy has a *Lavrentiev gap* if its infimum over smooth functions lies above its minimum over
# all functions of finite energy. Continuous finite elements then converge to the wrong minimum,
# however fine the mesh is. Zhikov's example has an exponent that varies like a checkerboard. On
# $\Omega = (-1, 1)^2$, with $u = 3 x_2$ on the boundary, we minimise
#
# $$
# E(u) = \int_\Omega \frac{|\nabla u|^{p(x)}}{p(x)} \, dx, \qquad
# p(x) = \begin{cases} 3 & \text{for } |x_1| < |x_2|, \\ 3/2 & \text{elsewhere.} \end{cases}
# $$
#
# The upper and the lower quarter have $p = 3$, and they touch at the origin. The minimiser takes a
# different value there in each of them. That jump costs only a finite energy in the other two
# quarters, where $p < 2$. Discontinuous elements can make the jump, and continuous ones cannot.

# %%
import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np

from paper_repro import Method, Problem, minimise

# %% [markdown]
# ## A graded mesh
#
# The gradient is singular at the origin, so the cells must be very small there. The map
# $x \mapsto x \max(|x_1|, |x_2|)^3$ shrinks them, and it keeps the diagonals on which $p$ jumps. A
# coefficient that jumps is given as a piecewise constant `Function`.


# %%
def checkerboard(n):
    square = fd.RectangleMesh(n, n, 1, 1, -1, -1, diagonal="crossed")
    x = fd.SpatialCoordinate(square)
    graded = x * fd.max_value(abs(x[0]), abs(x[1])) ** 3
    mesh = fd.Mesh(fd.Function(square.coordinates.function_space()).interpolate(graded))

    x, p = fd.SpatialCoordinate(mesh), fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    p.interpolate(fd.conditional(abs(x[0]) < abs(x[1]), 3, 1.5))
    return Problem(
        mesh,
        density=lambda F: fd.inner(F, F) ** (p / 2) / p,
        growth=1.5,
        dirichlet={"on_boundary": 3 * x[1]},
    )


# %% [markdown]
# ## Solve with both kinds of elements
#
# The error estimate compares a result with continuous elements of a higher degree. Those are wrong
# here, so we turn the estimate off.

# %%
SIZES = (8, 16, 32)
METHODS = {"discontinuous": Method(degree=2), "continuous": Method("conforming", degree=2)}
results = {name: [] for name in METHODS}
for n in SIZES:
    problem = checkerboard(n)
    for name, method in METHODS.items():
        results[name].append(minimise(problem, method, estimate=False))
        fd.PETSc.Sys.Print(f"n = {n}, {name}: energy {results[name][-1].energy:.4f}")

# %% [markdown]
# ## Draw the two limits
#
# The minimum over all functions is 17.83, and the infimum over smooth functions is 18.87. Both
# values are extrapolations in the GitHub repository `jfbonder/glaplace`, which is not refereed.
# The second is slightly too high, since our finest continuous solution already lies below it.

# %%
PUBLISHED = {"discontinuous": 17.83, "continuous": 18.87}

if fd.COMM_WORLD.size == 1:
    figure, (field, cut, energies) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    results["discontinuous"][-1].plot(axes=field, label="u", cmap="RdBu_r")
    heights = np.linspace(-1, 1, 400)
    on_axis = fd.PointEvaluator(problem.mesh, [(0, height) for height in heights])
    for name, series in results.items():
        cut.plot(heights, on_axis.evaluate(series[-1].u), label=name)
        (line,) = energies.plot(SIZES, [result.energy for result in series], "o-")
        energies.axhline(PUBLISHED[name], color=line.get_color(), linestyle="--", linewidth=0.8)
    field.set(title="The discontinuous minimiser", xlabel="$x_1$", ylabel="$x_2$")
    cut.set(title="u on the line $x_1 = 0$", xlabel="$x_2$")
    cut.legend()
    energies.set(title="Energies and published limits", xlabel="n", xticks=SIZES)
    figure.savefig("checkerboard.png", dpi=105)

# %% [markdown]
# ## Check both energies
#
# An error that at least halves with each refinement is no larger than the last change of the
# energy. We allow that change, and 0.005 for the rounding of the published values.

# %%
for name, (*_, coarse, fine) in results.items():
    fd.PETSc.Sys.Print(f"{name}: energy {fine.energy:.3f}, published {PUBLISHED[name]}")
    assert abs(fine.energy - PUBLISHED[name]) < abs(fine.energy - coarse.energy) + 0.005
