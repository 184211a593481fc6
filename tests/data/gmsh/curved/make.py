"""Writes the meshes in this folder. It needs the package gmsh, which the tests do not."""

from pathlib import Path

import gmsh
import numpy as np

model, geo, occ = gmsh.model, gmsh.model.geo, gmsh.model.occ


def save(name, build, order, size=10, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for option, value in {"Binary": 1, "MeshSizeMin": size, "MeshSizeMax": size, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    build()
    model.mesh.generate()
    model.mesh.setOrder(order)
    gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))
    gmsh.finalize()


def name(dimension, **groups):
    for title, entities in groups.items():
        model.addPhysicalGroup(dimension, entities, name=title)


def ring():
    """A quarter ring in the xz-plane: quadrilaterals for 1 < r < 2, and triangles for 2 < r < 3."""
    points = [occ.addPoint(r, 0, 0) for r in (1, 2, 3)]
    lines = [(1, occ.addLine(*points[k : k + 2])) for k in (0, 1)]
    occ.revolve(lines[:1], 0, 0, 0, 0, -1, 0, np.pi / 2, [4], recombine=True)
    occ.revolve(lines[1:], 0, 0, 0, 0, -1, 0, np.pi / 2, [4])
    occ.removeAllDuplicates()
    occ.synchronize()
    arcs = {round(occ.getMass(*c) * 2 / np.pi, 6): [c[1]] for c in model.getEntities(1)}
    cuts = [tag for _, tag in model.getEntities(1) if np.isclose(occ.getMass(1, tag), 1)]
    name(1, inner=arcs[1], seam=arcs[2], outer=arcs[3], cuts=cuts)
    name(2, quadrilaterals=[1], triangles=[2])


def elbow():
    """The rectangle 1 < x < 3, 0 < y < 1, turned by π/4 about the y-axis, and a cube behind it.

    One half gives hexahedra and the other prisms. The cube has tetrahedra, and one pyramid.
    """
    points = [geo.addPoint(x, y, 0) for y in (0, 1) for x in (1, 2, 3)]
    ends = [(0, 1), (1, 4), (4, 3), (3, 0), (1, 2), (2, 5), (5, 4)]
    lines = [geo.addLine(points[a], points[b]) for a, b in ends]
    for loop in (lines[:4], [*lines[4:], -lines[1]]):
        geo.addPlaneSurface([geo.addCurveLoop(loop)])
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    for surface in (1, 2):
        geo.mesh.setTransfiniteSurface(surface)
    geo.mesh.setRecombine(2, 1)
    turned = geo.revolve([(2, 1), (2, 2)], 0, 0, 0, 0, 1, 0, np.pi / 4, [2], recombine=True)
    cube = geo.extrude([(2, 1)], 0, 0, 1)
    geo.synchronize()
    name(2, end=[turned[0][1], turned[6][1]], floor=[turned[2][1], turned[8][1]], lid=[cube[0][1]])
    name(3, hexahedra=[turned[1][1]], prisms=[turned[7][1]], cube=[cube[1][1]])


def link_sides():
    """Link the opposite sides of the unit square."""
    for axis in np.eye(3)[:2]:
        source, image = (
            model.getEntitiesInBoundingBox(*(at - 1e-6), *(at + 1 - axis + 1e-6), 1)[0][1]
            for at in (0 * axis, axis)
        )
        affine = np.eye(4)
        affine[:3, 3] = axis
        model.mesh.setPeriodic(1, [image], [source], affine.ravel())


def cell():
    """A periodic unit square, with a round inclusion of radius 1/4."""
    occ.fragment(
        [(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addDisk(0.5, 0.5, 0, 0.25, 0.25))]
    )
    occ.synchronize()
    link_sides()
    name(2, inclusion=[2], matrix=[3])


save("ring_2_incomplete", ring, 2, SecondOrderIncomplete=1, MshFileVersion=2.2)
save("ring_4", ring, 4)
save("elbow_2_incomplete", elbow, 2, SecondOrderIncomplete=1)
save("elbow_3", elbow, 3, MshFileVersion=2.2)
save("cell", cell, 2, size=0.2)
