"""This package reads the formats other than Gmsh's, through the optional package meshio.

`formats` and `abaqus` call meshio, and make up for what it drops or misreads in each format.
`model` turns meshio's cells and the file's sets into the records that all formats have in common.
"""
