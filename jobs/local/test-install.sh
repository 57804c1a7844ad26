#!/usr/bin/env bash
# `make test-install`: follows docs/install.md in plain environments outside the checkout, with the last commit
# as a wheel and as a git URL. PYTHON makes the environments, and ROUTE goes to `fhdpetsc setup`.
set -euo pipefail

python=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
checkout=$PWD
url=$("$python" -c 'import pathlib; print(pathlib.Path.cwd().as_uri())')
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
export XDG_CACHE_HOME=$work/cache
# For whoever tests as root, or on one core.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
small=(gradflex --set "grid.cells=[32,16,32]" --set time.steps=20)

fail() { echo "FAILED: $*" >&2; exit 1; }

# refuses PATTERN COMMAND...: the command must exit 2, with that in its message.
refuses() {
    local message status=0
    message=$("${@:2}" 2>&1 </dev/null) || status=$?
    [[ $status == 2 && $message == *"$1"* ]] || fail "'${*:2}' exited $status: $message"
}

# enter NAME: makes a plain environment, and activates it in a new folder.
enter() {
    echo "== from $1"
    mkdir "$1" && cd "$1"
    "$python" -m venv fhd
    # shellcheck source=/dev/null
    source fhd/bin/activate
}

# try REQUIREMENT
try() {
    local began=$SECONDS
    pip install --quiet "$1"
    echo "pip install took $((SECONDS - began)) s"
    fhdpetsc check "${small[@]}" >/dev/null
    fhdpetsc theory "${small[@]}" -o expected >/dev/null
    fhdpetsc plot expected
    fhdpetsc export expected
    printf '%s\n' k,tau 20,210 40,52 80,13 >times.csv
    fhdpetsc fit gradflex times.csv --vary solute.diffusivity -o fitted
    refuses "fhdpetsc setup" fhdpetsc run "${small[@]}"
    [[ ! -e results ]] || fail "a run with no PETSc made its folder"
    refuses --yes fhdpetsc setup --route "${ROUTE:-auto}"

    began=$SECONDS
    fhdpetsc setup --yes --route "${ROUTE:-auto}"
    echo "fhdpetsc setup took $((SECONDS - began)) s"
    pip check
    fhdpetsc setup </dev/null
    fhdpetsc templates
    diff -r solvers "$work/source/solvers"
    mpiexec -n 2 fhdpetsc run "${small[@]}" -o direct
    fhdpetsc compare direct
    mpiexec -n 2 fhdpetsc run "${small[@]}" --set time.steps=2 --set solver.method=fieldsplit -o split \
        -- -options_file solvers/geometric-multigrid.opts
}

git clone --quiet "$checkout" source
(
    enter wheel
    pip wheel --quiet --no-deps -w dist "$work/source"
    try dist/fhdpetsc-*.whl
)
(
    enter git
    try "git+$url"
)
echo "2 passed, 0 failed"
