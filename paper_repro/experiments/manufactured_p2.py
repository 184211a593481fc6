"""Section 5, Table 1 and Figure 3 (a): W = |F|² with the smooth minimiser (5.3)."""

from collections.abc import Iterator

from ..cli import run_script
from .cases import CONTINUOUS, Case, Sweep
from .manufactured import MESHES, error


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(**MESHES):
        for method in (*sweep.methods(), CONTINUOUS):
            yield Case("manufactured_p2", error, method | {"n": n}, {"p": 2})


if __name__ == "__main__":
    run_script(__file__)
