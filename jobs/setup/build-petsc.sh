#!/usr/bin/env bash
# Compiles the newest PETSc and petsc4py from PyPI into an existing virtual environment. Needs no root.
# Usage: build-petsc.sh VENV. A part that is already there is kept, so an interrupted build carries on.
set -euo pipefail

venv=$(cd "$1" && pwd)
export PATH="$venv/bin:$PATH"
# They would point the build at another PETSc, or override its make variables with ours.
unset PETSC_DIR PETSC_ARCH MAKEFLAGS

fail() { echo "setup: $*" >&2; exit 1; }
installed() { python -m pip show --quiet "$1" 2>/dev/null; }
install() { python -m pip install --quiet "$@"; }
# pip's cache would hand back a wheel that was linked to another MPI.
compile() { python -m pip install --verbose --no-cache-dir --no-build-isolation "$@" >>"$venv/build.log" 2>&1; }
compile_or_fail() { compile "$@" || { tail -n 30 "$venv/build.log" >&2; fail "the build failed: see $venv/build.log"; }; }

# links HEADER_LINE CALL COMPILER [ARGUMENT...]
links() {
    printf '%s\nint main(void) { %s; return 0; }\n' "$1" "$2" >"$venv/probe.c"
    "$3" "$venv/probe.c" -o "$venv/probe" "${@:4}" 2>/dev/null
}
trap 'rm -f "$venv/probe" "$venv/probe.c"' EXIT

# A wrapper can be on PATH without its headers and libraries, as Debian's openmpi-bin leaves it.
choose_mpi() {
    if ! installed mpich && links '#include <mpi.h>' 'MPI_Init(0, 0)' "${MPICC:-mpicc}"; then
        MPICC=$(command -v "${MPICC:-mpicc}")
        export MPICC
        echo "setup: using the MPI of $MPICC"
        installed mpi4py || python -m pip install --quiet --no-cache-dir --no-binary mpi4py mpi4py
    elif [[ -n ${MPICC:-} ]]; then
        fail "MPICC=$MPICC cannot compile an MPI program"
    else
        echo "setup: no working mpicc, so using MPICH from PyPI (on a cluster, load the site's MPI first)"
        install mpich mpi4py
        export MPICC="$venv/bin/mpicc"
    fi
}

# Prints PETSc's configure option for BLAS and LAPACK.
choose_blas() {
    local libraries
    for libraries in -lopenblas -lflexiblas "-llapack -lblas"; do
        # shellcheck disable=SC2086 # One word a library.
        if links 'void dgemm_(void), dgeev_(void);' 'dgemm_(); dgeev_()' "$MPICC" $libraries; then
            echo "--with-blaslapack-lib=[${libraries// /,}]"
            return
        fi
    done
    if [[ -n ${MKLROOT:-} ]]; then
        echo "--with-blaslapack-dir=$MKLROOT"
        return
    fi
    echo "setup: no BLAS found, so using OpenBLAS from PyPI" >&2
    # SciPy's build suits any processor. Its later versions rename their symbols, so PETSc cannot link to them.
    install scipy-openblas32==0.3.23.293.2 >&2
    echo "--with-blaslapack-lib=$(find "$venv" -path '*/scipy_openblas32/*' -name 'libopenblas*.so' -print -quit)"
}

[[ $venv != *[[:space:]]* ]] ||
    fail "PETSc cannot be compiled under a path with a space. Move the checkout, or choose another place: make setup VENV=/other/place"
for tool in cc make; do
    command -v "$tool" >/dev/null || fail "compiling PETSc needs '$tool': install a C compiler and make, or load their module"
done
python -c 'import os, sysconfig; raise SystemExit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    fail "compiling petsc4py needs Python's headers (python3-dev): install them, or choose another Python with PYTHON="

install --upgrade setuptools wheel patchelf cython numpy
choose_mpi
if ! installed petsc; then
    blas=
    [[ ${PETSC_CONFIGURE_OPTIONS:-} == *blas* ]] || blas=$(choose_blas)
    echo "setup: compiling PETSc, which can take half an hour (log: $venv/build.log)"
    # No -march=native: a cluster's login and compute nodes often differ.
    PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-cudac=0 --with-x=0 COPTFLAGS=-O2 $blas ${PETSC_CONFIGURE_OPTIONS:-}" \
        compile_or_fail petsc
fi
if ! installed petsc4py; then
    echo "setup: compiling petsc4py"
    series=$(python -c 'from importlib.metadata import version; print(version("petsc").rpartition(".")[0])')
    # It is one huge file of glue, which higher optimisation only makes slow to compile.
    CFLAGS="-O1 -g0" compile_or_fail "petsc4py==$series.*"
fi
