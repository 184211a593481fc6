"""Interval arithmetic encloses what Firedrake evaluates."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from ufl import conditional, dot, grad, inner

from paper_repro.dg.fem.intervals import lowered
from paper_repro.dg.fem.pieces import Pieces, Terminals, leaves_of

MESHES = [(fd.UnitIntervalMesh, 3), (fd.UnitSquareMesh, 2, 2), (fd.UnitCubeMesh, 1, 1, 1)]


def expressions(mesh):
    x = fd.SpatialCoordinate(mesh)
    f = fd.Function(fd.FunctionSpace(mesh, "CG", 3)).interpolate(fd.sin(4 * x[0]) + dot(x, x))
    s, c = sum(x) - 0.77, fd.Constant(np.linspace(0.3, 0.6, len(x)))
    A = ufl.outer(x, grad(f)) + 9 * ufl.Identity(len(x))
    return [
        fd.exp(-inner(x - c, x - c) / 0.01) * fd.cos(9 * s) - fd.sin(7 * f),
        conditional(ufl.And(abs(s) < 0.2, ufl.Not(f > 1)), fd.tanh(s), fd.cosh(s)),
        ufl.max_value(s**3, s**2) / (1 + f**2) + ufl.min_value(s, f) + ufl.sign(s),
        fd.sqrt(dot(x, x)) ** fd.Constant(-0.5) + fd.ln(x[0]) + (1 + x[0]) ** s + 1 / s,
        ufl.atan2(s, x[0] - 0.4) + fd.tan(3 * s) + fd.erf(s) + fd.acos(x[0]),
        ufl.det(A) + ufl.tr(ufl.inv(A).T * A) + fd.CellVolume(mesh) + dot(A * c, x),
    ]


@pytest.mark.parametrize("mesh", MESHES)
def test_bounds_hold_the_values_and_are_the_values_at_points(mesh):
    mesh = mesh[0](*mesh[1:])
    terms, count = expressions(mesh), mesh.geometric_dimension + 1
    terminals = Terminals(mesh, leaves_of([lowered(term) for term in terms]))
    cells = np.arange(mesh.num_cells())
    pieces = Pieces(cells, 0 * cells, np.tile(np.eye(count), (len(cells), 1, 1)))
    centres = pieces.points(np.full((1, count), 1 / count))
    vector = ufl.as_vector(terms)
    true = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(terms))).interpolate(vector)
    found = terminals.on(centres)(lowered(vector)).low[:, 0].T
    assert found == pytest.approx(true.dat.data_ro, rel=1e-9)

    inside = np.random.default_rng(0).dirichlet(np.ones(count), 20)
    for _ in range(7):
        low, high = terminals.on(pieces)(lowered(vector)).flat
        values = terminals.on(pieces.points(inside))(lowered(vector)).low
        values = values.reshape(len(terms), len(pieces), len(inside)).mT
        assert (low - 1e-9 <= values).all() and (values <= high + 1e-9).all()
        pieces = pieces.halves(terminals.corners)
    assert np.isfinite(high - low).mean() > 0.7


def test_a_rank_may_have_no_pieces():
    mesh, none = fd.UnitSquareMesh(1, 1), np.arange(0)
    terms = lowered(ufl.as_vector(expressions(mesh)))
    enclosures = Terminals(mesh, leaves_of([terms])).on(Pieces(none, none, np.zeros((0, 3, 3))))
    assert enclosures(terms).flat.low.shape == (6, 1, 0)
