"""The paper's penalties have finite derivatives where the sums N and J vanish."""

import firedrake as fd
import numpy as np
import pytest

from paper_repro.dg.fem.spaces import symbolic_value
from paper_repro.dg.method.formula import Formula
from paper_repro.dg.method.global_penalty import Total, paper_penalty


@pytest.mark.parametrize("N", [0.0, 3.0])
@pytest.mark.parametrize("p", [1.5, 2, 3, 4, 6])
@pytest.mark.parametrize("name", ["linear", "quadratic"])
def test_infinite_derivatives_count_as_zero_without_jumps(name, p, N):
    mesh = fd.UnitIntervalMesh(1)
    sums = [symbolic_value(mesh, (), 0) for _ in range(2)]
    total = Total(Formula.of(paper_penalty(name, p).total(*sums), sums))
    value, slopes, curvature = total.derivatives(N, 0.0)
    assert value == 0
    assert list(slopes) == [0, 2 if (name, p) == ("quadratic", 2) else 0]
    assert np.array_equal(curvature, np.zeros((2, 2)))
