"""Minimisation with PETSc. Nothing here knows an experiment."""
