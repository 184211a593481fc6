"""This package holds what all parts of the library share, such as errors, MPI and progress."""
