#!/usr/bin/env bash
# Build the locked environment in FOLDER, on Debian's libraries or those of a conda environment.
# Each finished step leaves a stamp, so an interrupted build resumes.
set -euo pipefail

prefix=${1:?usage: build.sh FOLDER /usr|CONDA_PREFIX LOCK} libraries=$2 lock=$3
compiled='petsc|petsc4py|h5py|libsupermesh|firedrake'
build_backends='pip|setuptools|wheel|packaging|hatchling|pathspec|pluggy|trove-classifiers|tomlkit'

say() { printf '%s\n' "$*" >&2; }
pins() { grep -E "^($1)==" "$lock"; }
pip_install() { "$prefix/bin/python" -m pip install --no-deps --no-build-isolation "$@"; }
# A cached wheel would be linked against the libraries of another environment.
from_source=(--no-deps --no-build-isolation --no-cache-dir --no-binary :all:)
# Only a wheel, so that several can be made at once and nothing is installed meanwhile.
make_wheel() { "$prefix/bin/python" -m pip wheel "${from_source[@]}" -w wheels "$(pins "$1")"; }
pip_compile() { "$prefix/bin/python" -m pip install "${from_source[@]}" "$(pins "$1")"; }

build_python() {
    "$libraries/bin/python3" -m venv "$prefix"
    # shellcheck disable=SC2046
    pip_install $(pins "$build_backends")
    # shellcheck disable=SC2046
    pip_install $(grep -Ev "^(#|($compiled)==)" "$lock")
}

build_petsc() {
    local include=$libraries/include hdf5=$libraries/lib scalapack=scalapack more=
    local hdf5_include=$include scotch_include=$include
    local suitesparse=-lspqr,-lumfpack,-lklu,-lcholmod,-lbtf,-lccolamd,-lcolamd,-lcamd,-lamd
    if [[ $libraries == /usr ]]; then
        hdf5=$(pkg-config --libs-only-L hdf5-openmpi | grep -o '/[^ ]*hdf5[^ ]*' | head -n 1)
        hdf5_include=$include/hdf5/openmpi scotch_include=$include/scotch
        scalapack='scalapack-openmpi'
    else
        # Detection would put the compilers' own glibc on the run path, where it crashes.
        more="--with-clib-autodetect=0 --with-cxxlib-autodetect=0 --with-fortranlib-autodetect=0"
        more+=" --LIBS=-lstdc++ --LDFLAGS=-Wl,-rpath,$libraries/lib"
    fi
    # No hypre: Debian's 2.26 does not compile with this PETSc.
    PETSC_CONFIGURE_OPTIONS="--COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --with-fortran-bindings=0
        --with-x=0 --with-zlib --with-blaslapack-lib=-lopenblas --with-scalapack-lib=-l$scalapack
        --with-hdf5-include=$hdf5_include --with-hdf5-lib=[$hdf5/libhdf5_hl.so,$hdf5/libhdf5.so]
        --with-ptscotch-include=$scotch_include
        --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]
        --with-mumps-include=$include
        --with-mumps-lib=[-ldmumps,-lsmumps,-lzmumps,-lcmumps,-lmumps_common,-lpord]
        --with-suitesparse-include=$include/suitesparse
        --with-suitesparse-lib=[$suitesparse,-lsuitesparseconfig]
        $more" pip_compile petsc
}

# The bindings are glue code: optimising them costs minutes and gains nothing.
as_glue() {
    printf '[build_ext]\nparallel = %s\n' "$(nproc)" >"setup-$2.cfg"
    CFLAGS='-O1 -g0' CXXFLAGS='-O1 -g0' DIST_EXTRA_CONFIG=$prefix/setup-$2.cfg "$@"
}

build_on_petsc() { PETSC_DIR=$("$prefix/bin/python" -m petsc --prefix) as_glue pip_compile "$1"; }

build_h5py() {
    if [[ $libraries == /usr ]]; then
        export HDF5_PKGCONFIG_NAME=hdf5-openmpi
    else
        export HDF5_DIR=$libraries
    fi
    CC=mpicc HDF5_MPI=ON as_glue make_wheel h5py
}

build_firedrake() {
    pip_install wheels/*.whl
    build_on_petsc firedrake
}

verify() {
    "$prefix/bin/python" -m pip check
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

say "Building Firedrake in $prefix: once, in 7 steps and about 10 minutes. PETSc takes the longest."
unset PETSC_DIR PETSC_ARCH PYTHONPATH PYTHONHOME
export PATH=$prefix/bin:$libraries/bin:/usr/bin:/bin:/usr/sbin:/sbin
export OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
[[ $libraries == /usr ]] || export LIBRARY_PATH=$libraries/lib
cd "$prefix"

step packages build_python
# These two need no PETSc. They take the cores that its configuration and petsc4py leave idle.
(
    renice -n 15 -p $BASHPID >/dev/null 2>&1 || true
    step h5py build_h5py
    step libsupermesh as_glue make_wheel libsupermesh
) &
beside=$!
trap 'wait' EXIT
step petsc build_petsc
step petsc4py build_on_petsc petsc4py
wait $beside
step firedrake build_firedrake
step trial verify
touch ready
