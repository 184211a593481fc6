"""A problem finds the facets of its mesh, and refuses a mesh that describes no domain."""

import firedrake as fd
import numpy as np
import pytest

from paper_repro import Problem, minimise, power_density
from paper_repro.dg.fem.spaces import corners_of
from paper_repro.dg.problem.skeleton import Skeleton


@pytest.mark.parametrize(
    ("make", "cells", "facets"),
    [(fd.UnitIntervalMesh, [3], 1), (fd.UnitSquareMesh, [3, 3], 3), (fd.UnitCubeMesh, [2] * 3, 8)],
)
def test_the_facets_of_a_marker_lie_on_its_side(make, cells, facets):
    """This guards what `internals/facets.py` assumes of Firedrake's numbering."""
    mesh = make(*cells)
    skeleton, corners = Skeleton(mesh), corners_of(mesh)
    for marker, x in ((1, 0), (2, 1)):
        found = zip(*skeleton.sides(marker), strict=True)
        vertices = np.array([np.delete(corners[cell, :, 0], opposite) for cell, opposite in found])
        assert vertices == pytest.approx(np.full((facets, len(cells)), x))
    assert len(skeleton.sides("on_boundary")[0]) == 2 * len(cells) * facets


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_coordinate_that_is_not_finite_is_named(value):
    mesh = fd.UnitSquareMesh(2, 2)
    x, points = fd.SpatialCoordinate(mesh), mesh.coordinates.dat.data
    stated_before = Problem(mesh, power_density(2), 2, {1: 0}, load=1)
    points[np.abs(points - 0.5).sum(axis=1).argmin(), 0] = value
    cause = rf"coordinate that is NaN or infinite: 1 of them, one at \({value}, 0.5\)"
    for initial in (None, x[0]):
        with pytest.raises(ValueError, match=cause):
            minimise(stated_before, initial=initial)
    with pytest.raises(ValueError, match=cause):
        Problem(mesh, lambda F: (1 + x[0]) * fd.inner(F, F), 2, {1: (0, 0)})
