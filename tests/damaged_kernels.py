"""Damages each file of its own kernel caches in turn. Prints what each rank is told, as JSON."""

import json
import os
from pathlib import Path

import firedrake as fd

from paper_repro import lebesgue_norm

WORLD = fd.COMM_WORLD
DAMAGES = (lambda _: b"", lambda data: data[: len(data) // 3], lambda data: bytes(len(data)))


def outcome():
    """On a new communicator, which has no kernels in memory."""
    (x,) = fd.SpatialCoordinate(fd.UnitIntervalMesh(4, comm=WORLD.Dup()))
    try:
        return WORLD.allgather(lebesgue_norm(x, 1))
    except OSError as error:
        return WORLD.allgather(str(error))


def write(path, data):
    """As a new file, since this process may have the old one mapped."""
    WORLD.barrier()
    if WORLD.rank == 0:
        path.unlink()
        path.write_bytes(data)
    WORLD.barrier()


before, told = outcome(), {}
folders = [Path(os.environ[f"{name}_CACHE_DIR"]) for name in ("PYOP2", "FIREDRAKE_TSFC_KERNEL")]
entries = {path: path.read_bytes() for folder in folders for path in sorted(folder.glob("??/*"))}
for path, whole in entries.items():
    for damage in DAMAGES:
        write(path, damage(whole))
        told.setdefault(str(path), []).extend(outcome())
    write(path, whole)
after = outcome()
if WORLD.rank == 0:
    print(json.dumps({"norms": before + after, "told": told}))
