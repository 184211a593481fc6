"""Sums whose rounding does not depend on where the vectors lie in memory."""

from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc

_BY_GEMV = "vec_mdot_use_gemv"


def sum_of_moduli(vector: PETSc.Vec) -> float:
    """PETSc's 1-norm is OpenBLAS's, which on Intel processors begins at an aligned address."""
    return float(abs(vector).sum())


@contextmanager
def with_plain_dots(vector: PETSc.Vec) -> Iterator[PETSc.Vec]:
    """A copy for a PETSc solver that calls `mDot`, which joins vectors that lie side by side."""
    database = PETSc.Options()
    before = database.getAll().get(_BY_GEMV)
    database[_BY_GEMV] = False
    try:
        copy = PETSc.Vec().create(vector.comm)
        copy.setSizes(vector.sizes, vector.block_size)
        copy.setType(vector.type)
        yield vector.copy(copy)
    finally:
        del database[_BY_GEMV]
        if before is not None:
            database[_BY_GEMV] = before
