"""Gmsh files: `sections` -> `formats` -> `triangulation` -> `periodicity` -> `reading`.

PETSc's own reader trusts node numbers, entity tags and counts, so a damaged file can crash it.
"""

from .reading import read_mesh

__all__ = ["read_mesh"]
