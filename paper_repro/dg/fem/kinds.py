"""Names for the kinds of object that Firedrake and UFL leave without a plain one."""

from collections.abc import Sequence
from typing import TypeAlias

import ufl
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

Space: TypeAlias = WithGeometry
"""What `FunctionSpace` returns."""

Coefficient: TypeAlias = float | Expr
"""A number, or a scalar expression such as a `Constant` or a `Function`."""

Data: TypeAlias = Coefficient | Sequence[Coefficient]
"""A field as users give it: a vector may be a tuple of its components."""

Integrals: TypeAlias = ufl.Form | int
"""A sum of integrals, which is the number 0 if there are none."""
