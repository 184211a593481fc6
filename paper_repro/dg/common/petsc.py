"""These helpers give PETSc its options, translate its errors, and make its sums reproducible.

The rounding of two of PETSc's reductions depends on where the vectors lie in memory, so the same
solve could take another path the next time. `sum_of_moduli` and `with_plain_dots` avoid those two.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from .failure import Failure, Status

_BY_GEMV = "vec_mdot_use_gemv"

# This is PETSc's error code PETSC_ERR_MEM.
_OUT_OF_MEMORY = 55


def sum_of_moduli(vector: PETSc.Vec) -> float:
    """Return the 1-norm of `vector`, with the same rounding every time. This is collective.

    PETSc's own 1-norm is that of OpenBLAS. On Intel processors, the order in which that adds the
    entries depends on the alignment of their address.
    """
    return float(abs(vector).sum())


@contextmanager
def with_plain_dots(vector: PETSc.Vec) -> Iterator[PETSc.Vec]:
    """Yield a copy of `vector` whose `mDot` takes one dot product at a time. This is collective.

    By default, `mDot` treats vectors that happen to lie side by side in memory as one matrix, which
    rounds differently. Give the copy to a PETSc solver that calls `mDot`, and solve in the block.
    """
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


def cause_of(error: PETSc.Error) -> str:
    """Return PETSc's own message, without its stack of C functions."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    return ": ".join(line for line in lines if line and "() at " not in line) or str(error)


@contextmanager
def as_failure() -> Iterator[None]:
    """Translate the `PETSc.Error`s of the block.

    An exception that PETSc has only passed on from one of our callbacks, such as Ctrl-C, is raised
    as itself. A lack of memory becomes a `MemoryError`, and any other error becomes a `Failure`.
    """
    try:
        yield
    except PETSc.Error as error:
        if (cause := _from_python(error)) is not None:
            raise cause from None
        # This may befall one rank alone, whereas a Failure must be raised on all ranks.
        if error.ierr == _OUT_OF_MEMORY:
            raise MemoryError(f"PETSc ran out of memory: {cause_of(error)}") from error
        raise Failure(Status.LINEAR_SOLVER, f"PETSc failed: {cause_of(error)}") from error


def _from_python(error: BaseException | None) -> BaseException | None:
    """Return the Python exception that has caused a `PETSc.Error`, if there is one."""
    while isinstance(error, PETSc.Error):
        error = error.__cause__
    return error


def set_options(solver: PETSc.KSP | PETSc.SNES | PETSc.TAO, options: Mapping[str, object]) -> None:
    """Configure `solver` from `options`, under a prefix of its own. This is collective.

    PETSc reads some options only when it sets up or solves. So those calls must be made within
    `petsctools.inserted_options(solver)`.

    Raises:
        ValueError: PETSc refuses an option.
    """
    parameters = {str(key).removeprefix("-"): _as_text(value) for key, value in options.items()}
    try:
        petsctools.set_from_options(solver, parameters, default_prefix="paper_repro")
    except PETSc.Error as error:
        raise ValueError(f"PETSc refuses petsc_options: {cause_of(error)}") from error


def _as_text(value: object) -> str | None:
    """Return an option's value as it would stand on a command line, or None for a bare flag.

    petsctools would hide a list, an array or a NumPy Boolean from PETSc, as a Python object.
    """
    if isinstance(value, list | tuple | np.ndarray):
        return ",".join(map(str, np.array(value, dtype=object).flat))
    return None if value is None else str(value)
