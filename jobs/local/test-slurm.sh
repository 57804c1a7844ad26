#!/usr/bin/env bash
# `make test-slurm`: runs every job script through sbatch on small cases, and checks what each leaves.
# Usage: [VENV=.venv] test-slurm.sh [CHECK...], each the name of a check_ function below.
set -euo pipefail

if [[ -z ${JOB_TEST_FOLDER:-} ]]; then
    JOB_TEST_FOLDER=$(mktemp -d)
    export JOB_TEST_FOLDER
    if ! bash "$(dirname "$0")/private-slurm.sh" "$JOB_TEST_FOLDER/slurm" bash "$0" "$@"; then
        echo "The logs are in $JOB_TEST_FOLDER" >&2
        exit 1
    fi
    rm -rf "$JOB_TEST_FOLDER"
    exit
fi

bin=$(cd "${VENV:-.venv}/bin" && pwd)
FHDPETSC_JOBS=$(cd "$(dirname "$0")/.." && pwd)
export FHDPETSC_JOBS FHDPETSC=$bin/fhdpetsc
if MPI4PY_RC_INITIALIZE=0 "$bin/python" -c 'import sys, mpi4py.MPI as MPI; sys.exit(MPI.get_vendor()[0] == "Open MPI")'; then
    export SLURM_MPI_TYPE=pmi2
fi
cd "$JOB_TEST_FOLDER"
small=(gradflex --set "grid.cells=[32,16,32]" --set analysis.record_every=500)
long=("${small[@]}" --set time.steps=3000)
patience=1200

fail() { echo "FAILED: $*" >&2; exit 1; }
# submit SCRIPT [SBATCH OPTION...] -- [ARGUMENT...]: prints the job's number.
submit() {
    local script=$1 options=()
    while shift && [[ $1 != -- ]]; do options+=("$1"); done
    sbatch --parsable --ntasks=2 --time=20 "${options[@]}" "$FHDPETSC_JOBS/$script.sbatch" "${@:2}"
}
wait_until() {
    local end=$((SECONDS + patience))
    until "$@"; do
        ((SECONDS < end)) || fail "waited $patience s for: $*"
        sleep 0.5
    done
}
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
has_results() { [[ -e $1/results.h5 ]] || queue_is_empty; }
# ends JOB PATTERN: waits for all jobs, then matches SLURM's record of this one.
ends() {
    wait_until queue_is_empty
    scontrol --oneliner show job "$1" | grep -Eq "$2" || { tail -n 30 slurm-"$1"*.out; fail "job $1 did not end with $2"; }
}
completed='JobState=COMPLETED'
requeued="$completed.* Restarts=[1-9]"

same_spectra() {
    "$bin/python" - "$@" <<'PYTHON' || fail "$1 is not the mean of ${*:2}"
import sys, h5py, numpy
first, *others = (h5py.File(f"{folder}/results.h5")["spectrum/transient"][1:] for folder in sys.argv[1:])
assert numpy.all(first > 0)
numpy.testing.assert_allclose(first, numpy.mean(others, axis=0), rtol=1e-10)
PYTHON
}

unbroken_run() {
    [[ ! -e unbroken ]] || return 0
    # Compiles the kernels, so that the time below is that of the run.
    ends "$(submit run -- "${small[@]}" --set time.steps=2 -o warm)" "$completed"
    local start=$SECONDS
    ends "$(submit run -- "${long[@]}" -o unbroken)" "$completed"
    duration=$((SECONDS - start))
}

check_requeue() {
    unbroken_run
    ends "$(STOP_MARGIN=$((20 * 60 - duration / 2)) submit requeue -- "${long[@]}" -o requeued)" "$requeued"
    same_spectra requeued unbroken
}

check_signal() {
    unbroken_run
    local job
    job=$(submit requeue -- "${long[@]}" --set output.checkpoint_seconds=1 -o signalled)
    wait_until has_results signalled
    scancel --signal=USR1 "$job"
    ends "$job" "$requeued"
    same_spectra signalled unbroken
}

check_cancel() {
    unbroken_run
    local job
    job=$(submit requeue -- "${long[@]}" --set output.checkpoint_seconds=1 -o cancelled)
    wait_until has_results cancelled
    scancel "$job"
    ends "$job" 'JobState=CANCELLED.* Restarts=0'
    ends "$(submit requeue -- "${long[@]}" -o cancelled)" "$completed"
    same_spectra cancelled unbroken
}

check_bad_input() {
    local job
    job=$(submit requeue -- gradflex --set time.stepz=1)
    ends "$job" 'JobState=FAILED.* Restarts=0.* ExitCode=2:'
    [[ $(grep -c stepz "slurm-$job.out") == 1 ]] || fail "job $job did not name the bad key once"
}

check_ensemble() {
    local array
    array=$(submit ensemble --array=1-3 --ntasks=1 -- "my ensemble" "${small[@]}" --set time.steps=20)
    ends "$(submit merge --ntasks=1 --dependency="afterok:$array" -- "my ensemble")" "$completed"
    same_spectra "my ensemble/merged" "my ensemble"/seed-{1,2,3}
}

check_scaling() {
    local kind job
    for kind in strong weak; do
        job=$(submit "$kind-scaling" -- --set "grid.cells=[32,16,32]")
        ends "$job" "$completed"
        [[ $(grep -c "^$kind,measured" "results/scaling-$kind-$job/scaling.csv") == 2 ]] || fail "no $kind table"
        [[ -s results/scaling-$kind-$job/scaling.png ]] || fail "no $kind figure"
    done
}

check_paper() {
    local script cells
    for script in "$FHDPETSC_JOBS"/paper-*.sbatch; do
        script=$(basename "$script" .sbatch)
        [[ $script == *gradflex ]] && cells=32,16,32 || cells=32,32
        export PANEL_OPTIONS="--set grid.cells=[$cells] --set time.steps=200 --set ensemble.realizations=1"
        PANEL_OPTIONS+=" --set analysis.skip=0 --set analysis.record_every=50"
        [[ $script == *gradflex ]] || PANEL_OPTIONS+=" --set analysis.max_lag=0.1"
        ends "$(OUTPUT=$script submit "$script" --)" "$completed"
        [[ -n $(find "$script" -name '*.png') ]] || fail "$script drew no figure"
    done
}

(($#)) || set -- requeue signal cancel bad_input ensemble scaling paper
for check in "$@"; do
    "check_$check"
    echo "ok  $check"
done
echo "$# passed, 0 failed"
