"""Section 5, Table 2 and Figure 3 (b): W = |F|⁴ with the smooth minimiser (5.3)."""

from collections.abc import Iterator

from ..cli import run_script
from .cases import CONTINUOUS, Case, Sweep
from .manufactured import MESHES, error

OTHER_READINGS = (
    {"facet_size": "cell", "boundary": "penalty"},
    {"facet_size": "facet", "boundary": "nitsche"},
)


def cases(sweep: Sweep) -> Iterator[Case]:
    meshes = sweep.mesh_sizes(**MESHES)
    for n in meshes:
        for method in (*sweep.methods(), CONTINUOUS):
            yield Case("manufactured_p4", error, method | {"n": n}, {"p": 4})

    # The two meshes below the finest show the order at a fraction of the cost.
    for n in [] if sweep.quick else meshes[-3:-1]:
        for reading in OTHER_READINGS:
            for method in sweep.methods(["quadratic"], [20, 40]):
                yield Case("manufactured_readings", error, method | reading | {"n": n}, {"p": 4})


if __name__ == "__main__":
    run_script(__file__)
