"""Our kernels against those that Firedrake would compile."""

import firedrake as fd
import loopy
import pytest
import tsfc

from paper_repro.dg.fem.evaluation import integral
from paper_repro.dg.internals.arithmetic import c_source, with_static_tables


def many_functions(u):
    x = fd.SpatialCoordinate(u.function_space().mesh())
    smooth = fd.bessel_J(1, u) + fd.erf(u) + fd.atan2(u, x[0]) + u**3 + fd.ln(u) / 2
    return smooth + fd.conditional(fd.And(u > 1.2, x[1] < 0.6), fd.max_value(u, 1.5), abs(u) ** 0.3)


@pytest.fixture(scope="module", params=["cells", "facets"])
def form(request):
    mesh = fd.UnitSquareMesh(2, 2)
    u = fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    u.dat.data[:] = [1 + k % 7 / 7 for k in range(len(u.dat.data))]
    if request.param == "cells":
        return many_functions(u) * fd.dx(degree=4)
    return fd.jump(fd.grad(u), fd.FacetNormal(mesh)) ** 2 * fd.avg(u) * fd.dS


def test_the_passes_that_we_leave_out_change_no_character(form):
    (kernel,) = tsfc.compile_form(form)
    unit = with_static_tables(kernel.ast, kernel.name)
    source = c_source(unit, kernel.name)
    assert source == loopy.generate_code_v2(unit).device_code()
    assert "static double" in source


def test_integrals_are_those_of_the_public_assemble(form):
    assert integral(form) == pytest.approx(fd.assemble(form), rel=1e-13)
    assert abs(integral(form)) > 1
