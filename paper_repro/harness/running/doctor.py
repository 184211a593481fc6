"""This module has the command `doctor`, which says what is installed and whether it works."""

import platform
import shutil
from importlib.util import find_spec

from ... import __version__
from ...installation import HOW_TO_GET_FIREDRAKE, has_firedrake, package_versions, why_untested
from . import ranks
from .workers import load_firedrake


def doctor() -> int:
    """Print versions and capabilities, and try a small solve. Return 0 if it ran, and else 1.

    This call is collective under MPI.
    """
    _show({"paper_repro": __version__, "python": platform.python_version(), **package_versions()})
    if not has_firedrake():
        ranks.say(HOW_TO_GET_FIREDRAKE)
        return 1
    try:
        load_firedrake()
        _show(_capabilities())
        _show({"trial solve": _trial_solve()})
    except Exception as error:
        ranks.say(
            f"Firedrake is installed but does not work for us: {type(error).__name__}: {error}"
        )
        return 1
    return 0


def _capabilities() -> dict[str, str]:
    """Return what this installation of Firedrake, PETSc and MPI offers, by heading."""
    from firedrake.petsc import PETSc
    from mpi4py import MPI

    from ...dg.linear.direct import has_mumps

    optional = ("mumps", "hdf5", "ptscotch", "cholmod", "umfpack", "hypre")
    fallback = "PETSc's own on one rank, and none on several: MUMPS is missing"
    return {
        "release": "untested: run check" if why_untested() else "tested",
        "assembly": _assembly(),
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "PETSc packages": ", ".join(filter(PETSc.Sys.hasExternalPackage, optional)) or "none",
        "MPI": MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 "),
        "MPI ranks": str(MPI.COMM_WORLD.size),
        "mpiexec": "found" if shutil.which("mpiexec") else "not on the PATH",
        "direct solver": "MUMPS" if has_mumps() else fallback,
        "iterative solver": "conjugate gradients with GAMG",
        "ParaView output": "yes" if find_spec("vtkmodules") else "no: pip install vtk",
    }


def _assembly() -> str:
    from ...dg import internals

    if reason := internals.why_unusable():
        return f"public `assemble`, the slower, since {reason}"
    return "PyOP2's loops, since this release of Firedrake is tested"


def _trial_solve() -> str:
    """Solve a Poisson problem on a small mesh, and return a phrase on how the solve ended."""
    from firedrake import UnitSquareMesh

    from ... import Method, Problem, minimise, power_density

    problem = Problem(UnitSquareMesh(4, 4), power_density(2), 2, {"on_boundary": 0}, load=1)
    result = minimise(problem, Method(penalty="quadratic", alpha=20, boundary="penalty"))
    return f"{result.status} in {result.iterations} steps"


def _show(facts: dict[str, str]) -> None:
    for name, value in facts.items():
        ranks.say(f"{name:17} {value}")
