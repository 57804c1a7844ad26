#!/usr/bin/env bash
# `make test-slurm`: runs every job script through sbatch on small cases, and checks what each leaves.
# Usage: [VENV=.venv] test-slurm.sh [CHECK...], each the name of a check_ function below.
set -euo pipefail

# shellcheck source=jobs/local/checks.sh
source "$(dirname "$0")/checks.sh"
enter slurm "$@"

if MPI4PY_RC_INITIALIZE=0 "$bin/python" -c 'import sys, mpi4py.MPI as MPI; sys.exit(MPI.get_vendor()[0] == "Open MPI")'; then
    export SLURM_MPI_TYPE=pmi2
fi
small=(gradflex --set "grid.cells=[32,16,32]" --set analysis.record_every=500)
long=("${small[@]}" --set time.steps=3000)
endless=("${small[@]}" --set time.steps=10000000)

# submit SCRIPT [SBATCH OPTION...] -- [ARGUMENT...]: prints the job's number.
submit() {
    local script=$1 options=()
    while shift && [[ $1 != -- ]]; do options+=("$1"); done
    sbatch --parsable --ntasks=2 --time=20 "${options[@]}" "$FHDPETSC_JOBS/$script.sbatch" "${@:2}"
}
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
exists() { [[ -e $1 ]] || queue_is_empty; }
record_has() { scontrol --oneliner show job "$1" | grep -Eq "$2"; }
has_restarted() { record_has "$1" 'Restarts=[1-9]' || queue_is_empty; }
# ends JOB PATTERN: waits for all jobs, then matches SLURM's record of this one.
ends() {
    wait_until queue_is_empty
    record_has "$1" "$2" || { tail -n 30 slurm-"$1"*.out; fail "job $1 did not end with $2"; }
}
completed='JobState=COMPLETED'
requeued="$completed.* Restarts=[1-9]"

# stops_and_requeues JOB FOLDER: then ends the job, which would run for hours.
stops_and_requeues() {
    wait_until has_restarted "$1"
    scancel "$1"
    ends "$1" 'JobState=CANCELLED.* Restarts=[1-9]'
    grep -q "Stopped by SIGUSR1" "slurm-$1.out" || fail "the signal did not stop job $1"
    [[ -n $(ls "$2/checkpoints") ]] || fail "job $1 left no checkpoint"
}

unbroken_run() {
    [[ -e unbroken ]] || ends "$(submit run -- "${long[@]}" -o unbroken)" "$completed"
}

check_requeue() {
    local short=("${small[@]}" --set time.steps=2 --set analysis.record_every=1)
    ends "$(submit run -- "${short[@]}" -o short)" "$completed"
    # With all of its time as the margin, each part takes one step.
    ends "$(STOP_MARGIN=1200 submit requeue -- "${short[@]}" -o requeued)" "$requeued"
    same_spectra requeued short
}

check_signal() {
    unbroken_run
    local job
    job=$(submit requeue -- "${long[@]}" --set output.checkpoint_seconds=1 -o signalled)
    wait_until exists signalled/results.h5
    scancel --signal=USR1 "$job"
    ends "$job" "$requeued"
    same_spectra signalled unbroken
}

check_mpiexec() {
    local job whom
    for whom in --quiet --batch --full; do # The first stands for neither: the job's steps.
        job=$(LAUNCH=mpiexec submit requeue -- "${endless[@]}" -o "mpiexec$whom")
        wait_until exists "mpiexec$whom/results.h5"
        scancel "$whom" --signal=USR1 "$job"
        stops_and_requeues "$job" "mpiexec$whom"
    done
}

# SLURM's own signal, through a script that makes several runs.
check_time_limit() {
    local job
    job=$(LAUNCH=mpiexec STOP_MARGIN=-600 OUTPUT=limit PANEL_OPTIONS="--set time.steps=10000000" \
        submit paper-earth-static --time=2 --)
    stops_and_requeues "$job" limit/inertial
}

check_start_up() {
    local job launcher
    cat >slow <<SCRIPT
#!/bin/bash
touch "started-\$SLURM_JOB_ID"
until [[ -e signalled-\$SLURM_JOB_ID ]]; do sleep 0.1; done
exec ${FHDPETSC@Q} "\$@"
SCRIPT
    chmod +x slow
    for launcher in srun mpiexec; do
        job=$(FHDPETSC=$PWD/slow LAUNCH=$launcher submit requeue -- "${endless[@]}" -o "early-$launcher")
        wait_until exists "started-$job"
        scancel --batch --signal=USR1 "$job"
        touch "signalled-$job"
        stops_and_requeues "$job" "early-$launcher"
    done
}

# With its folder in the way, PMIx aborts the step and srun exits 0.
check_aborted_step() {
    local job first=("${small[@]}" -o aborted --set time.steps=2)
    ends "$(submit requeue -- "${first[@]}")" "$completed"
    job=$(SLURM_MPI_TYPE=pmix submit requeue --hold -- "${first[@]}" --set time.steps=4)
    mkdir "slurm/run/tmp/spmix_appdir_0_$job.0"
    scontrol release "$job"
    ends "$job" 'JobState=FAILED.* Restarts=0'
    grep -q "aborted" "slurm-$job.out" || fail "SLURM did not abort the step of job $job"
}

# typed LINE COMMAND...: types the line into the shell that the command opens, and prints what the terminal shows.
typed() { script --quiet --command "${*:2}" /dev/null <<<"$1; exit" || true; }

check_interactive() {
    local shell run="fhdpetsc run gradflex --set grid.cells=[8,8,8] --set time.steps=2 -o typed --force"
    for shell in "salloc -n 2" "srun -n 2 --pty bash" "srun -n 2 --mpi=pmi2 --pty bash"; do
        typed "timeout --foreground 300 $run && srun --overlap -n 2 $run" "$shell" >typed.out
        if ! grep -q "on 1 rank" typed.out || ! grep -q "Done in" typed.out; then
            fail "nothing ran in the shell of $shell"
        fi
        [[ $shell == *pmi2* ]] || grep -q "on 2 ranks" typed.out || fail "no step ran from the shell of $shell"
    done
}

check_cancel() {
    unbroken_run
    local job
    job=$(submit requeue -- "${long[@]}" --set output.checkpoint_seconds=1 -o cancelled)
    wait_until exists cancelled/results.h5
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
        [[ $(grep -c "^$kind,measured.*,1,\s*$" "results/scaling-$kind-$job/scaling.csv") == 2 ]] || fail "no $kind table"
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

run_checks "$@"
