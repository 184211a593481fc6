"""This module names the types that NumPy, Firedrake and UFL leave without a short name."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import ufl
from firedrake.functionspaceimpl import WithGeometry
from numpy.typing import NDArray
from ufl.core.expr import Expr

Reals: TypeAlias = NDArray[np.float64]
"""An array of real numbers, of any shape."""

Space: TypeAlias = WithGeometry
"""A function space, as `firedrake.FunctionSpace` returns it."""

Coefficient: TypeAlias = float | Expr
"""A number, or a scalar expression such as a `Constant` or a `Function`."""

Data: TypeAlias = Coefficient | Sequence[Coefficient]
"""A field as users give it: a vector may be a tuple of its components."""

Integrals: TypeAlias = ufl.Form | int
"""A sum of integrals, which is the number 0 if there are none."""
