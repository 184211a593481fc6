"""Writes the meshes in this folder. It needs the package gmsh, which the tests do not."""

from itertools import product
from pathlib import Path

import gmsh
import numpy as np

HERE = Path(__file__).parent


def save(name, source="plate", version=4.1, change=None, partitions=0, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(HERE / f"{source}.geo"))
    if change:
        change(gmsh.model)
    for option, value in {"MshFileVersion": version, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate()
    if partitions:
        gmsh.model.mesh.partition(partitions)
    gmsh.write(str(HERE / f"{name}.msh"))
    gmsh.finalize()


def without_regions(*tags):
    return lambda model: model.removePhysicalGroups([(2, tag) for tag in tags])


def half_recombined(model):
    model.mesh.setRecombine(2, 1)


for version in (2.2, 4.1):
    save(f"text_{version}", version=version)
    save(f"binary_{version}", version=version, Binary=1)
save("block", source="block")
save("no_groups", version=2.2, change=lambda model: model.removePhysicalGroups())
save("second_order", ElementOrder=2)
save("quadrilaterals", RecombineAll=1)
save("serendipity", RecombineAll=1, ElementOrder=2, SecondOrderIncomplete=1)
save("mixed", change=half_recombined)
save("mixed_second_order", change=half_recombined, ElementOrder=2)
save("only_curves", change=without_regions(1, 2, 3))
save("one_region", change=without_regions(1, 3))
save(
    "only_surfaces",
    source="block",
    change=lambda model: model.removePhysicalGroups(model.getPhysicalGroups(3)),
)

save("text_4.0", version=4.0)
for version in (2.2, 4.1):
    for binary, form in enumerate(("text", "binary")):
        options = {"version": version, "Binary": binary}
        save(f"parametric_{form}_{version}", SaveParametric=1, **options)
        save(f"partitioned_{form}_{version}", partitions=3, PartitionCreateGhostCells=1, **options)
        save(f"periodic_{form}_{version}", source="layers", **options)
    save(f"save_all_{version}", version=version, SaveAll=1)
    save(f"partition_groups_{version}", version=version, partitions=2, PartitionOldStyleMsh2=0)
save("piece", partitions=2, PartitionSplitMeshFiles=1, PartitionCreateGhostCells=1)
save("old_piece", version=2.2, partitions=2, PartitionSplitMeshFiles=1)
for name in ("piece", "old_piece"):
    (HERE / f"{name}_2.msh").unlink()


def linked(*periods):
    """Every side to the one that is a period behind it."""

    def link(model):
        sides = model.getEntities(model.getDimension() - 1)
        boxes = {side: np.reshape(model.getBoundingBox(*side), (2, 3)) for side in sides}
        for period, source, image in product(periods, sides, sides):
            if np.allclose(boxes[source] + period, boxes[image], atol=1e-6):
                affine = np.eye(4)
                affine[:3, 3] = period
                model.mesh.setPeriodic(source[0], [image[1]], [source[1]], affine.ravel())

    return link


X, Y, Z = np.eye(3)
save("periodic_text_4.0", source="layers", version=4.0)
save("periodic_partitioned", source="layers", partitions=2)
save("periodic_square_xy", source="layers", change=linked(Y))
save("periodic_cube_x", source="cube", change=linked(X), Binary=1)
save("periodic_cube_xy", source="cube", version=2.2, change=linked(X, Y))
save("periodic_cube_xyz", source="cube", change=linked(X, Y, Z))
save("periodic_coarse", change=linked(Y))
save("periodic_sector", source="sector")
