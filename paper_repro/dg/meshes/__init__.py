"""Meshes from files, and the names of their parts."""
