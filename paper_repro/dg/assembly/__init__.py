"""From forms to PETSc objects: the discrete energy with its gradient and Hessian."""
