# shellcheck shell=bash
# What test-slurm.sh and test-hosts.sh share.

# enter KIND [CHECK...]: starts the calling script again under private-KIND.sh, and there moves to a new folder.
enter() {
    if [[ -z ${JOB_TEST_FOLDER:-} ]]; then
        JOB_TEST_FOLDER=$(mktemp -d)
        export JOB_TEST_FOLDER
        if ! bash "$(dirname "$0")/private-$1.sh" "$JOB_TEST_FOLDER/$1" bash "$0" "${@:2}"; then
            rmdir "$JOB_TEST_FOLDER" 2>/dev/null || echo "The logs are in $JOB_TEST_FOLDER" >&2
            exit 1
        fi
        rm -rf "$JOB_TEST_FOLDER"
        exit
    fi
    bin=$(cd "${VENV:-.venv}/bin" && pwd)
    FHDPETSC_JOBS=$(cd "$(dirname "$0")/.." && pwd)
    export FHDPETSC_JOBS FHDPETSC=$bin/fhdpetsc PATH=$bin:$PATH
    cd "$JOB_TEST_FOLDER" || exit
}

patience=1200

fail() { echo "FAILED: $*" >&2; exit 1; }
wait_until() {
    local end=$((SECONDS + patience))
    until "$@"; do
        ((SECONDS < end)) || fail "waited $patience s for: $*"
        sleep 0.2
    done
}

same_spectra() {
    "$bin/python" - "$@" <<'PYTHON' || fail "$1 is not the mean of ${*:2}"
import sys, h5py, numpy
first, *others = (h5py.File(f"{folder}/results.h5")["spectrum/transient"][1:] for folder in sys.argv[1:])
assert first.size and numpy.all(first > 0)
mean = numpy.mean(others, axis=0)
numpy.testing.assert_allclose(first, mean, rtol=1e-10)
print(f"    the spectra differ by {numpy.abs(first / mean - 1).max():.0e}")
PYTHON
}

# run_checks [CHECK...]: by default all check_ functions of the calling script, in its order.
run_checks() {
    local check
    # shellcheck disable=SC2046
    (($#)) || set -- $(sed -n 's/^check_\(\w*\)().*/\1/p' "$FHDPETSC_JOBS/local/${0##*/}")
    for check in "$@"; do
        "check_$check"
        echo "ok  $check"
    done
    echo "$# passed, 0 failed"
}
