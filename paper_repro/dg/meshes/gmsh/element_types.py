"""Gmsh's numbers for the types of element."""

from .records import Refusal, damaged

_SIMPLICES = (15, 1, 2, 4)  # by dimension
_CURVED_LINES = (8, 26, 27, 28, 62, 63, 64, 65, 66)  # from order 2
_CURVED_SIMPLICES = {9, 11, *range(20, 26), *range(29, 34), *range(42, 47), *range(52, 57)}
_CURVED_SIMPLICES |= {*range(71, 76), *range(79, 84), 137}
_LAST = 140

NODE_COUNTS = {kind: 1 + dimension for dimension, kind in enumerate(_SIMPLICES)}
NODE_COUNTS |= {kind: 1 + order for order, kind in enumerate(_CURVED_LINES, 2)}
"""Of the types that are read. Curved lines are, since the cells after them tell more."""


def dimension_of(kind: int) -> int:
    if kind not in _SIMPLICES:
        raise unusable(kind)
    return _SIMPLICES.index(kind)


def unusable(kind: int) -> Refusal:
    if kind in _CURVED_SIMPLICES or kind in _CURVED_LINES:
        return Refusal(
            "has elements of second or higher order: set Mesh.ElementOrder = 1 in Gmsh, "
            "and choose the order with Method(degree=...)"
        )
    if 0 < kind <= _LAST:
        return Refusal(
            f"has quadrilateral, hexahedral or mixed cells (element type {kind}), and the method "
            "needs triangles or tetrahedra: set Mesh.RecombineAll = 0 in Gmsh, and remove each "
            "Recombine"
        )
    return damaged(f"$Elements has the unknown element type {kind}, or a wrong count before it")
