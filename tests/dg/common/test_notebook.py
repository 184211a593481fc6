"""What problems and results print and draw."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from helpers import DATA
from matplotlib.figure import Figure
from paper_problems import manufactured

from paper_repro import Method, Problem, Result, linear_elasticity, minimise, read_mesh


@pytest.fixture(scope="module")
def result():
    return minimise(manufactured(4, 2)[0])


def test_a_problem_prints_its_mesh_supports_and_loads():
    plate = read_mesh(DATA / "gmsh" / "binary_2.2.msh")
    supports, springs = {"left": (0, None)}, {"floor": lambda u: u[1] ** 2}
    problem = Problem(
        plate, linear_elasticity(1, 2), 2, supports, (1, 0), boundary_potential=springs
    )
    assert repr(problem).splitlines() == [
        f"Problem for a displacement, on {plate.num_cells()} triangles",
        "  density: W(∇u), growth 2",
        "  rollers on 'left'",
        "  loads on the body",
        "  potentials on 'floor'",
    ]


def test_a_result_prints_its_ending_and_its_error(result):
    assert repr(result).splitlines() == [
        f"Result: converged to a global minimiser, after {result.iterations} steps",
        "  method: projected, degree 2, penalty 'local', alpha 2; 192 unknowns",
        f"  energy: {result.energy:.10g}",
        f"  error:  {result.error}",
    ]
    assert "stalled, so not a solution" in repr(replace(result, status="stalled"))


def test_fields_go_on_the_users_axes(result):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert result.plot(axes=left, field=result.error) is figure
    result.plot(None, result.problem, axes=right, field=fd.grad(result.u)[1, 0])
    errors = result.error.by_cell.dat.data_ro
    assert left.collections[0].get_clim() == pytest.approx((errors.min(), errors.max()))
    shears = fd.Function(result.error.by_cell.function_space()).interpolate(result.u[1].dx(0))
    assert right.collections[0].get_array().mean() == pytest.approx(shears.dat.data_ro.mean())
    assert [axes.get_ylabel() for axes in figure.axes[2:]] == ["error", "field"]
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(TypeError, match="field must be"):
        result.plot(field="error")
    with pytest.raises(ValueError, match="only on their facets"):
        result.plot(field=fd.FacetNormal(result.u.function_space().mesh()))
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        result.plot(axes=figure.axes)


def test_a_body_in_3d_shows_its_surface():
    mesh = fd.BoxMesh(3, 2, 1, 3, 2, 1)
    u = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(fd.SpatialCoordinate(mesh)[2])
    result = Result(u, 0.0, "converged", 0, Method())
    axes = result.plot().axes[0]
    heights = axes.collections[0].get_array()
    assert len(heights) == 4 * (6 + 3 + 2)
    assert (np.isclose(heights, 0).sum(), np.isclose(heights, 1).sum()) == (12, 12)
    assert axes.get_xlim() == pytest.approx((0, 3))
    with pytest.raises(ValueError, match="projection='3d'"):
        result.plot(axes=Figure().subplots())
