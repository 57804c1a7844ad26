#!/usr/bin/env bash
# `make test`: the serial tests, shared among the cores, then those marked `mpi` on 2, 3 and 4 ranks.
# Usage: [VENV=.venv] test.sh [PYTEST OPTION...]
set -uo pipefail

python=${VENV:-.venv}/bin/python
# A test that hangs shows where, and ends its process.
pytest=("$python" -m pytest -q -o faulthandler_timeout=600 -o faulthandler_exit_on_timeout=true)
failed=()

# Hundreds of processes start, and each would compile the source anew. This keeps bytecode out of the checkout.
if [[ -n ${PYTHONDONTWRITEBYTECODE:-} ]]; then
    PYTHONPYCACHEPREFIX=$(mktemp -d) || exit 1
    trap 'rm -rf "$PYTHONPYCACHEPREFIX"' EXIT
    export PYTHONPYCACHEPREFIX
    unset PYTHONDONTWRITEBYTECODE
fi

# stage NAME COMMAND...
stage() {
    local status=0 no_tests=5
    echo "== $1"
    "${@:2}" </dev/null || status=$?
    # The user's own selection may leave a stage with nothing to do.
    ((status == 0 || (status == no_tests && selecting))) || failed+=("$1")
}

selecting=$#
stage serial "${pytest[@]}" -n auto --dist worksteal -m "not mpi" "$@"
# Every rank must run every test itself, whatever -n the user gave.
for ranks in 2 3 4; do
    stage "$ranks ranks" "$python" -m fhdpetsc.doctor.local -n "$ranks" \
        "${pytest[@]}" -p tests.jobs.mpi_reporting -p no:cacheprovider --color=no --only-mpi -m mpi "$@" -n 0
done

if ((${#failed[@]})); then
    printf 'Tests failed: %s\n' "${failed[@]}" >&2
    exit 1
fi
