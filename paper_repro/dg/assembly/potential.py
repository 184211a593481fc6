"""The terms in u: ∫ V(u) over the body and over parts of its boundary."""

import firedrake as fd

from ..method.functional import Functional
from .assemblers import Vector, scalar


class Potential:
    """Each of these is at the current `functional.u`."""

    def __init__(self, functional: Functional) -> None:
        form = functional.potential
        self.gradient_form = fd.derivative(form, functional.u)
        self.hessian_form = fd.derivative(self.gradient_form, functional.u)
        self.value = scalar(form)
        self.gradient = Vector(self.gradient_form, functional.space)
