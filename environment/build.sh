#!/usr/bin/env bash
# Build the locked environment in FOLDER, on Debian's libraries or those of a conda environment.
# Each finished step leaves a stamp, so an interrupted build resumes.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
prefix=${1:?usage: build.sh FOLDER [CONDA_PREFIX]}
libraries=${2:-/usr}
lock=$here/requirements.lock
log=$prefix/build.log
compiled='petsc|petsc4py|h5py|libsupermesh|firedrake'
build_backends='pip|setuptools|wheel|packaging|hatchling|pathspec|pluggy|trove-classifiers|tomlkit'

say() { printf '%s\n' "$*" >&2; }
pins() { grep -E "^($1)==" "$lock"; }
pip_install() { "$prefix/bin/python" -m pip install --no-deps --no-build-isolation "$@"; }
# A cached wheel would be linked against the libraries of another environment.
pip_compile() { pip_install --no-cache-dir --no-binary "$1" "$(pins "$1")"; }

missing_system_packages() {
    local package
    while read -r package; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            printf '%s ' "$package"
    done <"$here/debian-packages.txt"
}

install_system_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "This is not a Debian system. Use conda, Docker or an existing Firedrake: docs/install.md"
        say "The build needs these Debian packages: $(xargs <"$here/debian-packages.txt")"
        exit 1
    fi
    local missing as_root=()
    read -ra missing <<<"$(missing_system_packages)"
    ((${#missing[@]})) || return 0
    if (($(id -u) != 0)); then
        if command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 2 ]] && sudo -v; }; }; then
            as_root=(sudo)
        else
            say "System packages are missing. Run this as root, then try again:"
            say "  apt-get update && apt-get install --no-install-recommends ${missing[*]}"
            exit 1
        fi
    fi
    say "Installing ${#missing[@]} system packages"
    logged "${as_root[@]}" apt-get update
    logged "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "${missing[@]}"
}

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
    if [[ $libraries == /usr ]]; then
        hdf5=$(pkg-config --libs-only-L hdf5-openmpi | grep -o '/[^ ]*hdf5[^ ]*' | head -n 1)
        hdf5_include=$include/hdf5/openmpi scotch_include=$include/scotch
        scalapack='scalapack-openmpi'
        more="--with-suitesparse-include=$include/suitesparse --with-suitesparse-lib=[-lspqr,"
        more+="-lumfpack,-lklu,-lcholmod,-lbtf,-lccolamd,-lcolamd,-lcamd,-lamd,-lsuitesparseconfig]"
    else
        more="--LDFLAGS=-Wl,-rpath,$libraries/lib"
    fi
    # No hypre: Debian's 2.26 does not compile with this PETSc.
    PETSC_CONFIGURE_OPTIONS="--COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --with-fortran-bindings=0
        --with-x=0 --with-zlib --with-blaslapack-lib=-lopenblas --with-scalapack-lib=-l$scalapack
        --with-hdf5-include=$hdf5_include --with-hdf5-lib=[$hdf5/libhdf5_hl.so,$hdf5/libhdf5.so]
        --with-ptscotch-include=$scotch_include
        --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]
        --with-mumps-include=$include
        --with-mumps-lib=[-ldmumps,-lsmumps,-lzmumps,-lcmumps,-lmumps_common,-lpord]
        $more" pip_compile petsc
}

# The bindings are glue code: optimising them costs minutes and gains nothing.
build_binding() {
    PETSC_DIR=$("$prefix/bin/python" -m petsc --prefix) CFLAGS='-O1 -g0' CXXFLAGS='-O1 -g0' \
        pip_compile "$1"
}

build_h5py() {
    if [[ $libraries == /usr ]]; then
        export HDF5_PKGCONFIG_NAME=hdf5-openmpi
    else
        export HDF5_DIR=$libraries
    fi
    CC=mpicc HDF5_MPI=ON build_binding h5py
}

verify() {
    "$prefix/bin/python" -m pip check
    "$prefix/bin/python" -c 'import firedrake as fd
assert abs(fd.assemble(1 * fd.dx(fd.UnitSquareMesh(2, 2))) - 1) < 1e-12'
}

logged() {
    local status
    set +e
    (set -e; "$@") >>"$log" 2>&1 </dev/null
    status=$?
    set -e
    ((status == 0)) && return
    tail -n 25 "$log" >&2
    say "The build failed; the log is $log. Run the same command again to resume."
    exit 1
}

step() {
    local number=$1 title=$2 began=$SECONDS
    shift 2
    [[ -e $prefix/stamps/$number ]] && return
    printf '[%s/7] %s ... ' "$number" "$title" >&2
    logged "$@"
    touch "$prefix/stamps/$number"
    say "done in $((SECONDS - began)) s"
}

mkdir -p "$prefix/stamps"
exec 9>"$prefix/build.lock"
flock -n 9 || { say "Waiting for another build of $prefix"; flock 9; }
[[ -e $prefix/ready ]] && exit 0

say "Building Firedrake in $prefix (once, 10 to 15 minutes; log: $log)"
unset PETSC_DIR PETSC_ARCH PYTHONPATH PYTHONHOME
export PATH=$prefix/bin:$libraries/bin:/usr/bin:/bin:/usr/sbin:/sbin
export OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
cd "$prefix"

if [[ $libraries == /usr ]]; then
    install_system_packages
else
    export LIBRARY_PATH=$libraries/lib
fi
step 1 "Python packages" build_python
step 2 "PETSc (the longest step)" build_petsc
step 3 "petsc4py" build_binding petsc4py
step 4 "h5py" build_h5py
step 5 "libsupermesh" build_binding libsupermesh
step 6 "Firedrake" build_binding firedrake
step 7 "Trial assembly" verify
touch "$prefix/ready"
