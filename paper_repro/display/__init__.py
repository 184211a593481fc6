"""This package sets tables and styles figures, for both the library and the harness.

It knows nothing of either, and it imports neither Firedrake nor MPI.
"""
