"""The finite element spaces (2.3)."""

import finat.ufl
import firedrake as fd
import ufl

from .kinds import Space


def _element(
    mesh: fd.MeshGeometry, family: str, degree: int, shape: tuple[int, ...], **options: str
) -> finat.ufl.FiniteElementBase:
    scalar = finat.ufl.FiniteElement(family, mesh.ufl_cell(), degree, **options)
    if len(shape) == 1:
        return finat.ufl.VectorElement(scalar, dim=shape[0])
    return finat.ufl.TensorElement(scalar, shape=shape) if shape else scalar


def function_space(
    mesh: fd.MeshGeometry, family: str, degree: int, shape: tuple[int, ...], **options: str
) -> Space:
    return fd.FunctionSpace(mesh, _element(mesh, family, degree, shape, **options))


def modal_space(mesh: fd.MeshGeometry, degree: int, shape: tuple[int, ...]) -> Space:
    """V^q in an orthogonal basis: its mass matrix is diagonal, and cells need no orientation."""
    options = {"variant": "integral"} if degree else {}
    return function_space(mesh, "DG", degree, shape, **options)


def gradient_space(space: Space) -> Space:
    """V^(q-1), where the gradients and liftings of `space` lie."""
    mesh, degree = space.mesh(), space.ufl_element().degree()
    return modal_space(mesh, degree - 1, (*space.value_shape, mesh.geometric_dimension))


def symbolic_gradient(
    mesh: fd.MeshGeometry, shape: tuple[int, ...], degree: int
) -> ufl.Coefficient:
    """A stand-in for ∇u of polynomial `degree`, which holds no data."""
    element = _element(mesh, "DG", degree, (*shape, mesh.geometric_dimension))
    return ufl.Coefficient(ufl.FunctionSpace(mesh, element))
