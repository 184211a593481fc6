"""This package reads meshes from files, and keeps the names of their parts.

A file passes through these steps, of which all but the last run on the first rank alone:

- `gmsh`, or `foreign` for other formats, gives the `records` that all formats have in common.
- `triangulation` checks that the records form a mesh, with the tools of `simplices`. On the way,
  `splitting` turns the other `elements` into simplices.
- `periodicity` joins the sides that the file links.
- `reading` builds the Firedrake mesh, and `names` stores the names in it.
"""
