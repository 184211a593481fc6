"""This package minimises an abstract function of a PETSc vector, and knows nothing of meshes.

Read the modules in this order:

    objective     what an optimiser asks of the function and of the linear solver
    newton        the loop of Newton's method
    convergence   the whole test that ends that loop
    iterate       the current point and step, and the detection of an energy without a minimum
    line_search   how far a step goes
    shifts        what is added to a Hessian that is indefinite, or whose steps overshoot
    saddles       the test of the Hessian's sign, and the way down from a saddle
    eigenvalues   the lowest eigenpair of a Hessian
    equations     Newton's method for equations that have no energy
    ncg           nonlinear conjugate gradients

Every call that takes or holds a vector is collective over the communicator of that vector. All
decisions rest on global sums, so all ranks take the same branch and raise the same `Failure`.
"""
