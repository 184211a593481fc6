"""Solving with a Hessian: factorisation and multigrid."""
