# conda env create -f environment.yml && conda activate paper-repro && ./run paper-repro all
#
# conda-forge has no Firedrake. So conda provides Python, the compilers and the libraries,
# and ./run builds environment/requirements.lock on them.
name: paper-repro
channels:
  - conda-forge
dependencies:
  - python=3.11
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - binutils # the compilers bring no plain ar, which PETSc needs
  - cmake=3.31
  - make
  - ninja
  - patchelf=0.17.2
  - pkg-config
  - openmpi=5
  - openblas=0.3
  - libblas=*=*openblas # else MUMPS gets MKL, and PETSc a very old OpenBLAS beside it
  - hdf5=1.14.6=mpi_openmpi_*
  - mumps-mpi=5.8.2
  - ptscotch=7.0.11=int32_*
  - scalapack=2.2
  - suitesparse=7
  - zlib
variables:
  PAPER_REPRO_LIBRARIES: conda
