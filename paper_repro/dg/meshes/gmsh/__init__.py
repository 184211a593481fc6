"""This package reads Gmsh files, since a damaged file can crash PETSc's own reader.

PETSc trusts node numbers, entity tags and counts. Here a file passes through these steps, of which
all but the last run on the first rank alone:

- `sections` splits the bytes into sections and numbers.
- `formats` interprets the numbers, as the `records` that all formats have in common.
- `triangulation` checks that the records form a mesh, with the tools of `simplices`.
- `periodicity` joins the sides that the file links.
- `reading` builds the Firedrake mesh.
"""

from .reading import read_mesh

__all__ = ["read_mesh"]
