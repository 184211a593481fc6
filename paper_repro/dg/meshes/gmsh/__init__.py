"""This package reads Gmsh files, since a damaged file can crash PETSc's own reader.

PETSc trusts node numbers, entity tags and counts. Here `sections` splits the bytes into sections
and numbers, and `formats` interprets the numbers.
"""
