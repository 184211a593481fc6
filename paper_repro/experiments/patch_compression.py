"""Section 5, Figure 1 (c, d): W = |F|⁶ under 10% uniaxial compression."""

from collections.abc import Iterator

from ..cli import run_script
from .cases import CONTINUOUS, Case, Sweep
from .patch import AS_PRINTED, MESHES, errors

COMPRESSION = {"p": 6, "strain": -0.1}
OTHER_READINGS = ({"facet_size": "cell"}, {"boundary": "nitsche"})


def cases(sweep: Sweep) -> Iterator[Case]:
    meshes = sweep.mesh_sizes(**MESHES)
    for n in meshes:
        for method in sweep.methods():
            yield Case("patch_compression", errors, method | {"n": n}, COMPRESSION)

    small_alpha = [] if sweep.quick else sweep.methods(["quadratic"], [20, 40, 80])
    for reading in [CONTINUOUS, *(m | other for other in OTHER_READINGS for m in small_alpha)]:
        key = AS_PRINTED | reading | {"n": meshes[0]}
        yield Case("compression_readings", errors, key, COMPRESSION)


if __name__ == "__main__":
    run_script(__file__)
