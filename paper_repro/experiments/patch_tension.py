"""Section 5, Figures 1 (a, b) and 2: W = |F|⁴ under 10% uniaxial tension."""

from collections.abc import Iterator
from typing import Any

from ..cli import run_script
from .cases import CONTINUOUS, Case, Sweep
from .patch import AS_PRINTED, MESHES, area_ratios, errors

TENSION = {"p": 4, "strain": 0.1}
PANELS: dict[str, dict[str, Any]] = {
    "a": {"penalty": "quadratic", "alpha": 20.0},
    "b": {"penalty": "quadratic", "alpha": 160.0},
    "c": {"penalty": "linear", "alpha": 20.0},
    "d": CONTINUOUS,
}
OTHER_READINGS = (
    {"start": "shrunken"},
    {"facet_size": "cell"},
    {"facet_size": "cell", "start": "shrunken"},
    {"boundary": "nitsche"},
)


def cases(sweep: Sweep) -> Iterator[Case]:
    meshes = sweep.mesh_sizes(**MESHES)
    for n in meshes:
        for method in sweep.methods():
            yield Case("patch_tension", errors, method | {"n": n}, TENSION)

    n = meshes[0]
    for panel, shown in PANELS.items():
        yield Case("area_ratios", area_ratios, shown | {"panel": panel, "n": n}, TENSION, 4 * n * n)

    readings = [CONTINUOUS]
    if not sweep.quick:
        readings += [m | {"start": "shrunken"} for m in sweep.methods(["linear"], [20])]
        small_alpha = sweep.methods(["quadratic"], [20, 40, 80])
        readings += [method | reading for reading in OTHER_READINGS for method in small_alpha]
    for reading in readings:
        yield Case("tension_readings", errors, AS_PRINTED | reading | {"n": n}, TENSION)


if __name__ == "__main__":
    run_script(__file__)
