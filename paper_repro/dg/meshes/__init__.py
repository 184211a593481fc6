"""This package reads meshes from Gmsh files, and keeps the names of their parts."""
