"""Write ParaView files in the current folder, and print the error of each rank as JSON."""

import json
import resource
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import firedrake as fd

from paper_repro.dg.results.paraview import write_pvd

WORLD = fd.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1
mesh = fd.UnitSquareMesh(2, 2, name="pièce & <main>")
u = fd.Function(fd.FunctionSpace(mesh, "DG", 1), name='déplacement "u" & <v>')


def told(path, value):
    try:
        write_pvd(path, WORLD, [(0, [u.assign(value)])])
    except Exception as error:
        return WORLD.allgather(f"{type(error).__name__}: {error}")
    return WORLD.allgather(None)


@contextmanager
def full_disk(is_here):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200 if is_here else soft, hard))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


paths = json.loads(Path(sys.argv[1]).read_text())
found = {path: told(path, number) for number, path in enumerate(paths)}
with full_disk(IS_LAST):
    found["full disk"] = told(paths[0], -1)
with mock.patch.dict(sys.modules, {"vtkmodules.vtkCommonDataModel": None} if IS_LAST else {}):
    found["no vtk"] = told(paths[0], -1)
if WORLD.rank == 0:
    print(json.dumps(found))
