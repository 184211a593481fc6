"""The library: discontinuous Galerkin methods for nonlinear variational problems."""
