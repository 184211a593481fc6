"""Writes the meshes in this folder. It needs the package gmsh, which the tests do not."""

from pathlib import Path

import gmsh

HERE = Path(__file__).parent


def save(name, source="plate", version=4.1, change=None, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(HERE / f"{source}.geo"))
    if change:
        change(gmsh.model)
    for option, value in {"MshFileVersion": version, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate()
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
