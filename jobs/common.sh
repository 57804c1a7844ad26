# shellcheck shell=bash
# What the job scripts share. Settings of your site (modules, SLURM_MPI_TYPE, LAUNCH) go in site.sh beside this file.

# First, as SIGUSR1 would end this shell. Whichever run is under way, or comes next, is told to stop.
stopping=false cancelled=false job='' launcher='' listener=''
trap 'stopping=true; pass_on_stop' USR1
pass_on_stop() {
    if $stopping && [[ -n $launcher ]]; then
        signal_a_rank &
    fi
}

jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# paper/panel.sh also runs with no job around it.
if [[ -z ${outside_a_job:-} ]]; then
    if [[ -f $jobs/site.sh ]]; then
        # shellcheck source=/dev/null
        source "$jobs/site.sh"
    fi
    LAUNCH=${LAUNCH:-srun}
    # The bare number of an array's last task stands for the whole array.
    job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID:-}}
    job=${job:-${SLURM_JOB_ID:?submit this script with sbatch}}
fi
# Only now: module systems seldom survive these.
set -euo pipefail

if [[ -z ${FHDPETSC:-} ]]; then
    # `fhdpetsc templates` leaves the first, a link to itself.
    FHDPETSC=$(command -v "$jobs/fhdpetsc" || command -v "$jobs/../.venv/bin/fhdpetsc" || command -v fhdpetsc) || {
        echo "error: there is no fhdpetsc on PATH: name the command in FHDPETSC" >&2
        exit 2
    }
fi
read -ra launch <<<"${LAUNCH:-}"
stopped_early=75
killed_by_usr1=$((128 + $(kill -l USR1)))

# need COUNT USAGE ARGUMENT...
need() {
    (($# - 2 >= $1)) && return
    echo "usage: sbatch $2" >&2
    exit 2
}

# Sets DEADLINE, in seconds since 1970: the job's end less STOP_MARGIN for the last step and the checkpoint.
set_deadline() {
    local end tenth
    unset DEADLINE
    end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs "$job" --format %e) || end=${SLURM_JOB_END_TIME:-}
    [[ $end =~ ^[0-9]+$ ]] || return 0
    tenth=$(((end - $(date +%s)) / 10))
    DEADLINE=$((end - ${STOP_MARGIN:-$((tenth < 300 ? tenth : 300))}))
}

# in_python CODE [ARGUMENT...]: in the Python of $FHDPETSC.
in_python() {
    local python beside
    beside=$(dirname "$(realpath -m "$(command -v "$FHDPETSC" || echo "$FHDPETSC")")")
    for python in ${FHDPETSC_PYTHON:+"$FHDPETSC_PYTHON"} "$beside/python" "$jobs/../.venv/bin/python" python3; do
        if "$python" -P -c 'import fhdpetsc' 2>/dev/null; then
            "$python" -P -c "$@"
            return
        fi
    done
    echo "error: cannot check the results: name a Python that has fhdpetsc in FHDPETSC_PYTHON" >&2
    return 1
}

# folder_of CASE [OPTION...]: where `fhdpetsc run` writes.
folder_of() {
    in_python '
import argparse, itertools, sys
from fhdpetsc.cli import arguments, run
parser = argparse.ArgumentParser()
run.add_arguments(parser)
args = parser.parse_args(itertools.takewhile("--".__ne__, sys.argv[1:]))
print(args.output or f"results/{arguments.case_from(args).name}")' "$@"
}

# require_complete FOLDER...
require_complete() {
    in_python '
import sys
from fhdpetsc import InputError, read_results
try:
    for folder in sys.argv[1:]:
        if not read_results(folder, grid_sized=False).attributes.get("complete"):
            raise InputError(f"the run in {folder} is unfinished, or has failed")
except InputError as error:
    sys.exit(f"error: {error}")' "$@"
}

# version_of FOLDER: changes whenever its results are written.
version_of() {
    stat --format '%i %y' -- "$1/results.h5" 2>/dev/null || true
}

# Launchers differ in what they forward, and SIGUSR1 kills a rank that is still starting. One rank is enough to stop
# a run, so this waits for one on this node that has loaded PETSc: its handlers are set by then.
signal_a_rank() {
    local process tries
    for ((tries = 0; tries < 15; tries++)); do
        while read -r process; do
            process=${process%/maps}
            if grep -qsxz "FHDPETSC_JOB_SHELL=$$" "$process/environ" && kill -USR1 "${process#/proc/}"; then
                return
            fi
        done < <(grep -lsF petsc4py /proc/[0-9]*/maps)
        sleep 1
        kill -0 "$launcher" || return 0
    done
    # No rank is in sight. A start-up that this kills loses nothing, but a job that meets its limit is not requeued.
    kill -USR1 "$launcher"
} 2>/dev/null

# A signal without --batch, or B:, goes to job steps only, and mpiexec makes none on one node. So add a step that
# idles until its input closes with this shell.
listen_as_a_step() {
    [[ -n $job && -z $listener && ${SLURM_JOB_NUM_NODES:-} == 1 && ${launch[0]##*/} == mpi* ]] || return 0
    exec {listener}> >(
        srun --overlap --ntasks=1 --mem=0 --mpi=none --job-name=listener cat &>/dev/null ||
            (($? != killed_by_usr1)) || kill -USR1 $$
    )
}

# run_case CASE [OPTION...]: `fhdpetsc run` on all tasks, stopping in time to leave a checkpoint.
run_case() {
    local limit=() left folder before status=0
    listen_as_a_step
    # Now, as the case file may be edited while the job runs. Bad input is for the run to report.
    folder=$(folder_of "$@" 2>/dev/null) || true
    before=$(version_of "$folder")
    [[ -z $job ]] || set_deadline
    if [[ -n ${DEADLINE:-} ]]; then
        left=$((DEADLINE - $(date +%s)))
        limit=(--max-wall $((left > 1 ? left : 1)))
    fi

    # scancel stops the run in the same way as the deadline does, but must end the chain.
    trap 'stopping=true cancelled=true; pass_on_stop' TERM INT
    # In the background, as a shell runs no trap while it waits for a command in the foreground.
    FHDPETSC_JOB_SHELL=$$ "${launch[@]}" "$FHDPETSC" run "${limit[@]}" "$@" &
    launcher=$!
    pass_on_stop
    while kill -0 "$launcher" 2>/dev/null; do
        wait "$launcher" || true
    done
    wait "$launcher" || status=$?
    launcher=
    trap - TERM INT

    # The signal has killed a start-up. Each launcher has its own code for that, but 1 and 2 are the run's.
    # Bash gives -1 for a launcher that ends just as a signal arrives; the next submission finds out how it ended.
    if ((status == killed_by_usr1)) || { $stopping && ((status > 2 || status < 0)); }; then
        return "$stopped_early"
    fi
    ((status == 0)) || return "$status"
    # srun exits 0 when SLURM aborts its step. A run writes its results even if it has nothing left to do.
    if [[ -z $folder ]]; then
        echo "error: cannot check the results: the input is bad, or FHDPETSC_PYTHON must name fhdpetsc's Python" >&2
        return 1
    elif [[ $(version_of "$folder") == "$before" ]]; then
        echo "error: '${launch[*]}' exited 0, but the run wrote no results in $folder" >&2
        return 1
    fi
    require_complete "$folder"
}

# until_done COMMAND...: requeues the job whenever the command stops early.
until_done() {
    # On exit, as `COMMAND || ...` would let the command go on after a failure inside it.
    trap requeue_if_stopped EXIT
    "$@"
}

# The job's exit code stays 75, so that one waiting on afterok cannot start on unfinished results.
requeue_if_stopped() {
    if (($? != stopped_early)) || $cancelled; then
        return 0
    elif ((${SLURM_RESTART_COUNT:-0} >= ${MAX_REQUEUES:-100})); then
        echo "error: not done after ${SLURM_RESTART_COUNT:-0} requeues (MAX_REQUEUES); submit again to carry on" >&2
    else
        echo "Stopped early: requeueing job $job"
        scontrol requeue "$job" || echo "error: SLURM refused to requeue; submit again to carry on" >&2
    fi
}

# scaling strong|weak [OPTION OF fhdpetsc bench...]: on 1, 2, 4, ... of the job's tasks.
scaling() {
    local ranks counts=
    for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do
        counts+=$ranks,
    done
    "$FHDPETSC" bench --scaling --kind "$1" --launcher "$LAUNCH" --ranks "$counts$SLURM_NTASKS" \
        --count-ranks 0 -o "results/scaling-$1-$SLURM_JOB_ID" "${@:2}"
}

# panel NAME: one of the paper's panels at full settings.
panel() {
    OUTPUT=${OUTPUT:-results/paper/$1}
    # In this shell, which is the one that SLURM signals.
    # shellcheck source=/dev/null
    source "$jobs/paper/panel.sh" "$1" full
}
