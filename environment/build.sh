#!/usr/bin/env bash
# Build the locked environment in FOLDER. With a conda program, PETSc and the compilers come from
# conda-forge. Without one, PETSc is compiled on Debian's libraries.
# Each finished step leaves a stamp, so an interrupted build resumes.
set -euo pipefail

prefix=${1:?usage: build.sh FOLDER [CONDA_PROGRAM]} conda=${2:-}
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
lock=$here/requirements.lock
libraries=${conda:+$prefix/conda}
libraries=${libraries:-/usr}
compiled='petsc|petsc4py|h5py|libsupermesh|firedrake'
installers='pip|setuptools|wheel|packaging|hatchling|pathspec|pluggy|trove-classifiers|tomlkit'
build_tools='cython|firedrake-rtree|mpi4py|numpy|petsctools|pkgconfig|pybind11|rtree'
build_tools+='|scikit-build-core'

say() { printf '%s\n' "$*" >&2; }
pins() { grep -E "^($1)==" "$lock"; }
pip() { "$prefix/bin/python" -m pip "$@" --no-deps --no-build-isolation; }
# A cached wheel would be linked against the libraries of another environment.
from_source=(--no-cache-dir --no-binary :all:)
pip_compile() { pip install --no-compile "${from_source[@]}" "$(pins "$1")"; }

build_conda() {
    rm -rf "$libraries" # what an interrupted step has left
    # Unlike `env create`, this ignores the user's own channels, in conda and in mamba alike.
    local packages
    mapfile -t packages < <(sed -n 's/^  - \(.*=.*\)/\1/p' "$here/../environment.yml")
    "$conda" create --yes --prefix "$libraries" --override-channels -c conda-forge "${packages[@]}"
}

# shellcheck disable=SC2046
build_python() {
    "$libraries/bin/python3" -m venv "$prefix"
    if [[ $conda ]]; then
        # Unlike --system-site-packages, this does not let in the packages in ~/.local.
        local ours=("$prefix"/lib/python*/site-packages)
        echo "$libraries${ours[0]#"$prefix"}" >"${ours[0]}/conda.pth"
    fi
    pip install --no-compile $(pins "$installers")
    pip install --no-compile $(pins "$build_tools")
}

# shellcheck disable=SC2046
build_packages() {
    pip install --no-compile $(grep -Ev "^(#|($compiled|$installers|$build_tools)==)" "$lock")
}

build_petsc() {
    local include=/usr/include hdf5
    local suitesparse=-lspqr,-lumfpack,-lklu,-lcholmod,-lbtf,-lccolamd,-lcolamd,-lcamd,-lamd
    hdf5=$(pkg-config --libs-only-L hdf5-openmpi | grep -o '/[^ ]*hdf5[^ ]*' | head -n 1)
    # No hypre: Debian's 2.26 does not compile with this PETSc.
    PETSC_CONFIGURE_OPTIONS="--COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --with-fortran-bindings=0
        --with-x=0 --with-zlib --with-blaslapack-lib=-lopenblas
        --with-scalapack-lib=-lscalapack-openmpi
        --with-hdf5-include=$include/hdf5/openmpi
        --with-hdf5-lib=[$hdf5/libhdf5_hl.so,$hdf5/libhdf5.so]
        --with-ptscotch-include=$include/scotch
        --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]
        --with-mumps-include=$include
        --with-mumps-lib=[-ldmumps,-lsmumps,-lzmumps,-lcmumps,-lmumps_common,-lpord]
        --with-suitesparse-include=$include/suitesparse
        --with-suitesparse-lib=[$suitesparse,-lsuitesparseconfig]" pip_compile petsc
}

# The bindings are glue code: optimising them costs minutes and gains little.
as_glue() {
    printf '[build_ext]\nparallel = %s\n' "$(nproc)" >"setup-$2.cfg"
    CFLAGS='-O1 -g0' CXXFLAGS='-O1 -g0' DIST_EXTRA_CONFIG=$prefix/setup-$2.cfg "$@"
}

build_on_petsc() {
    local petsc=$libraries
    [[ $conda ]] || petsc=$("$prefix/bin/python" -m petsc --prefix)
    PETSC_DIR=$petsc as_glue pip_compile "$1"
}

build_h5py() {
    if [[ $conda ]]; then
        export HDF5_DIR=$libraries
    else
        export HDF5_PKGCONFIG_NAME=hdf5-openmpi
    fi
    CC=mpicc HDF5_MPI=ON as_glue pip wheel "${from_source[@]}" -w wheels "$(pins h5py)"
}

finish() {
    pip install --no-compile wheels/*.whl
    # The lock has a later patch release of petsc4py than Firedrake asks for, on purpose.
    if { "$prefix/bin/python" -m pip check || true; } | grep -Ev 'requirement petsc4py==|^No broken'
    then
        return 1
    fi
    "$prefix/bin/python" -c 'import firedrake as fd
assert abs(fd.assemble(1 * fd.dx(fd.UnitSquareMesh(2, 2))) - 1) < 1e-12'
}

# pip ends a failed build with a long traceback, and the cause stands before it.
without_frames() {
    awk '{ indent = match($0, /[^ ]/) }
        depth && indent > depth { next }
        { depth = /Traceback \(most recent call last\)/ ? indent : 0 }
        !depth' "$1"
}

# Each step has its own log, since some run at the same time.
step() {
    local name=$1 began=$SECONDS status
    shift
    [[ -e stamps/$name ]] && return
    set +e
    (set -e; "$@") >"logs/$name.log" 2>&1 </dev/null
    status=$?
    set -e
    if ((status != 0)); then
        without_frames "logs/$name.log" | tail -n 25 >&2
        say "The step $name failed; its log is $prefix/logs/$name.log."
        say "Finished steps are kept: the same command goes on from here."
        return 1
    fi
    touch "stamps/$name"
    say "  $name: done in $((SECONDS - began)) s"
}

mkdir -p "$prefix/stamps" "$prefix/logs"
exec 9>"$prefix/build.lock"
flock -n 9 || { say "Waiting for another build of $prefix"; flock 9; }
[[ -e $prefix/ready ]] && exit 0

if [[ $conda ]]; then
    say "Building Firedrake in $prefix on conda-forge's PETSc. This happens once, in about 2 minutes."
else
    say "Building Firedrake and PETSc in $prefix. This happens once, in 6 to 12 minutes."
fi
cd "$prefix"
unset PETSC_DIR PETSC_ARCH PYTHONPATH PYTHONHOME
[[ ! $conda ]] || step conda build_conda

export PATH=$prefix/bin:$libraries/bin:/usr/bin:/bin:/usr/sbin:/sbin
export OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
[[ ! $conda ]] || export LIBRARY_PATH=$libraries/lib OMPI_CC=gcc OMPI_CXX=g++

step python build_python
# h5py takes as long as the others together, so it is compiled beside them. It only makes a wheel,
# because two installers must not write at once. Firedrake has to wait for libsupermesh.
trap 'wait' EXIT
step h5py build_h5py &
h5py=$!
step packages build_packages
step libsupermesh as_glue pip_compile libsupermesh
if [[ ! $conda ]]; then
    step petsc build_petsc
    step petsc4py build_on_petsc petsc4py
fi
step firedrake build_on_petsc firedrake
wait $h5py
step trial finish
touch ready
