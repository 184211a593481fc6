"""This package solves Newton's equations (H + shift · M) d = b, and judges the sign of H.

Each solver is a `LinearSolver` in the sense of `optimise.objective`, which documents the methods.

    system      what all the solvers share: the Hessian, the metric M, and Krylov solves
    direct      sparse factorisation
    iterative   multigrid through continuous linear elements
    stars       multigrid for nearly incompressible solids

`solvers` chooses among them. All calls are collective, unless they involve no PETSc object.
"""
