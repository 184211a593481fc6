"""This package turns the forms of a method into numbers, PETSc vectors and PETSc matrices.

Start with `energy.Energy`, the discrete energy with its gradient and Hessian. It evaluates through
the `Kernels` of a `Discretisation`, which a problem caches from one solve to the next.
"""
