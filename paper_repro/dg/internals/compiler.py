"""This module keeps the C compiler from generating wrong kernels.

GCC 15 and 16 vectorise some of Firedrake's kernels wrongly, even at the lower level of optimisation
that Firedrake gives them. On an AMD Zen 5, the gradient of a cubic function at quadrature points
then has errors of order one. GCC 12 and 14 are right, and so are 15 and 16 without vectorisation.
"""

import firedrake as fd
import petsctools
from mpi4py import MPI
from pyop2 import compilation

_FIRST_FAULTY_GCC = 15
_NO_VECTORISATION = "-fno-tree-vectorize"


def avoid_faulty_vectorisation() -> None:
    """Switch vectorisation off for all later kernels, if their compiler is GCC 15 or later.

    The flags are part of the key of Firedrake's cache, so a wrong kernel on disk is not used again.
    The call is not collective, because the package may be imported on some ranks only.
    """
    name = petsctools.get_petscvariables()["CC"]
    compiler = (compilation._compiler or compilation.sniff_compiler(name, MPI.COMM_SELF))()
    version = compilation.sniff_compiler_version(compiler)
    if compiler._name.endswith("GNU") and version and version.major >= _FIRST_FAULTY_GCC:
        options = fd.parameters["pyop2_options"]
        options["cflags"] = f"{options['cflags']} {_NO_VECTORISATION}"
