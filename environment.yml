# These are the packages that ./run takes from conda-forge: PETSc, MPI, Python and the compilers.
# conda-forge has no Firedrake, so ./run then builds environment/requirements.lock on them.
# You need not create this environment yourself: ./run does so with micromamba, mamba or conda.
name: paper-repro
channels:
  - conda-forge
dependencies:
  - python=3.11.17
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  - mpi4py=4.1.2
  - numpy=2.4.6
  - openmpi=5.0.11
  - hdf5=2.2.0=mpi_openmpi_*
  - mumps-mpi=5.8.2
  - libopenblas=0.3.34
  - libblas=3.11.0=*openblas
  # Firedrake compiles its kernels at run time, so the compilers are needed after the build too.
  # GCC 15 vectorises some kernels wrongly. This is the version of Debian 12, our other route.
  - gcc=12.4.0
  - gxx=12.4.0
  - gfortran=12.4.0
  - conda-gcc-specs=12.4.0
  - binutils=2.46.1
  - cmake=3.31.8
  - make=4.4.1
  - ninja=1.13.2
  - patchelf=0.17.2
  - pkg-config=0.29.2
