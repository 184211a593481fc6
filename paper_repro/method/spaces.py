"""The finite element spaces (2.3)."""

from typing import Any

import finat.ufl
import firedrake as fd
import ufl


def _element(mesh: Any, family: str, degree: int, shape: tuple[int, ...], **options: Any) -> Any:
    scalar = finat.ufl.FiniteElement(family, mesh.ufl_cell(), degree, **options)
    if len(shape) == 1:
        return finat.ufl.VectorElement(scalar, dim=shape[0])
    return finat.ufl.TensorElement(scalar, shape=shape) if shape else scalar


def function_space(
    mesh: Any, family: str, degree: int, shape: tuple[int, ...], **options: Any
) -> Any:
    return fd.FunctionSpace(mesh, _element(mesh, family, degree, shape, **options))


def modal_space(mesh: Any, degree: int, shape: tuple[int, ...]) -> Any:
    """V^q in an orthogonal basis: its mass matrix is diagonal, and cells need no orientation."""
    options = {"variant": "integral"} if degree else {}
    return function_space(mesh, "DG", degree, shape, **options)


def gradient_space(space: Any) -> Any:
    """V^(q-1), where the gradients and liftings of `space` lie."""
    mesh, degree = space.mesh(), space.ufl_element().degree()
    return modal_space(mesh, degree - 1, (*space.value_shape, mesh.geometric_dimension))


def symbolic_gradient(mesh: Any, shape: tuple[int, ...], degree: int) -> Any:
    """A stand-in for ∇u of polynomial `degree`, which holds no data."""
    element = _element(mesh, "DG", degree, (*shape, mesh.geometric_dimension))
    return ufl.Coefficient(ufl.FunctionSpace(mesh, element))
