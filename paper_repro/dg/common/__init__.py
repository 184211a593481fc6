"""What every part of the library needs: errors, MPI, PETSc, memory and the installation."""
