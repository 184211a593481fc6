"""Our kernels give what Firedrake's `assemble` gives."""

import firedrake as fd
import pytest
from ufl.domain import extract_unique_domain

from paper_repro import lebesgue_norm
from paper_repro.dg.assembly.assemblers import can_be_in_blocks, matrix, scalar
from paper_repro.dg.fem.evaluation import assembled, integral
from paper_repro.dg.fem.spaces import modal_space
from paper_repro.dg.internals.mesh_loop import is_ordinary

MESH = fd.UnitSquareMesh(2, 2)
x, y = fd.SpatialCoordinate(MESH)
SPACE = fd.FunctionSpace(MESH, "CG", 1)


def test_our_kernels_know_the_functions_of_ufl():
    special = fd.bessel_J(1, x) + fd.bessel_Y(0, 1 + y) + fd.erf(y) + fd.atan2(y, x) + fd.ln(1 + x)
    cases = fd.conditional(fd.And(x < y, x > 0.2), abs(x - 0.5), fd.max_value(x, y) ** 1.5)
    form = (special + cases) * fd.dx(degree=3)
    assert integral(form) == pytest.approx(fd.assemble(form), rel=1e-13)


def test_a_diagonal_over_several_markers():
    form = fd.TrialFunction(SPACE) * fd.TestFunction(SPACE) * (fd.ds((1, 3)) + fd.ds(3))
    diagonal = fd.assemble(form).petscmat.getDiagonal().array
    assert assembled(form, diagonal=True).dat.data_ro == pytest.approx(diagonal)


def test_the_loop_is_ours_for_ordinary_arguments_and_pyop2s_for_others():
    real = fd.Function(fd.FunctionSpace(MESH, "R", 0), val=3.0)
    for factor, is_ours in ((fd.Constant(3), True), (real("+"), False)):
        form = factor * x * fd.dS
        assembler = scalar(form)
        assert [is_ordinary(loop.global_kernel) for loop in assembler._loops] == [is_ours]
        # The inner lines x = 1/2 and y = 1/2, and the diagonals.
        assert assembler() == pytest.approx(3 * (2 + 2 * 2**0.5) / 2)


def test_a_matrix_is_that_of_firedrake():
    space = fd.VectorFunctionSpace(MESH, "CG", 1)
    form = fd.TrialFunction(space)[0].dx(1) * sum(fd.TestFunction(space)) * fd.dx
    form += fd.TrialFunction(space)[1] * fd.TestFunction(space)[0] * fd.ds(2)
    expected = fd.assemble(form, mat_type="aij").petscmat
    assert matrix(form)()[:, :] == pytest.approx(expected[:, :])


def test_a_matrix_in_cell_blocks_is_that_of_firedrake_at_every_call():
    space, factor = modal_space(MESH, 1, (2,)), fd.Constant(1)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    form = factor * u[0].dx(1) * sum(v) * fd.dx + fd.jump(u)[1] * fd.avg(v)[0] * fd.dS
    assert can_be_in_blocks(space)
    assemble = matrix(form, in_blocks=True)
    for value in (1, 3):
        factor.assign(value)
        blocks = assemble()
        assert blocks.getBlockSize() == 6
        assert blocks[:, :] == pytest.approx(fd.assemble(form, mat_type="aij").petscmat[:, :])


@pytest.mark.parametrize(
    "square",
    [
        lambda: fd.ExtrudedMesh(fd.UnitIntervalMesh(2), 3),
        lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True),
    ],
)
def test_a_norm_on_a_mesh_that_no_problem_takes(square):
    height = fd.SpatialCoordinate(square())[1]
    nodal = fd.Function(fd.FunctionSpace(extract_unique_domain(height), "CG", 1)).interpolate(
        height
    )
    assert [lebesgue_norm(height), fd.norm(nodal)] == pytest.approx(2 * [3**-0.5])
