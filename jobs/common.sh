# shellcheck shell=bash
# What the SLURM scripts share. Settings of your site (modules, SLURM_MPI_TYPE, LAUNCH) go in site.sh beside this file.

jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
if [[ -f $jobs/site.sh ]]; then
    # shellcheck source=/dev/null
    source "$jobs/site.sh"
fi
# Only now: module systems seldom survive these.
set -euo pipefail

if [[ -z ${FHDPETSC:-} ]]; then
    FHDPETSC=$(command -v "$jobs/../.venv/bin/fhdpetsc" || command -v fhdpetsc) || {
        echo "error: fhdpetsc is not installed: run 'make setup', or name it in FHDPETSC" >&2
        exit 2
    }
fi
export FHDPETSC LAUNCH=${LAUNCH:-srun}
read -ra launch <<<"$LAUNCH"

# The bare number of an array's last task stands for the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID:-}}
job=${job:-${SLURM_JOB_ID:?submit this script with sbatch}}
stopped_early=75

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
    export DEADLINE=$((end - ${STOP_MARGIN:-$((tenth < 300 ? tenth : 300))}))
}

# run_case CASE [OPTION...]: `fhdpetsc run` on all tasks, stopping in time to leave a checkpoint.
run_case() {
    local limit=() left
    set_deadline
    if [[ -n ${DEADLINE:-} ]]; then
        left=$((DEADLINE - $(date +%s)))
        limit=(--max-wall $((left > 1 ? left : 1)))
    fi
    "${launch[@]}" "$FHDPETSC" run "${limit[@]}" "$@"
}

# until_done COMMAND...: requeues the job whenever the command stops early with a checkpoint.
until_done() {
    local status=0 cancelled=false
    # scancel stops the run in the same way as the deadline does, but must end the chain.
    trap 'cancelled=true' TERM
    "$@" || status=$?
    if ((status != stopped_early)) || $cancelled; then
        return "$status"
    fi
    if ((${SLURM_RESTART_COUNT:-0} >= ${MAX_REQUEUES:-100})); then
        echo "error: not done after ${SLURM_RESTART_COUNT:-0} requeues (MAX_REQUEUES); submit again to carry on" >&2
        return "$status"
    fi
    echo "Stopped early with a checkpoint: requeueing job $job"
    scontrol requeue "$job" || echo "error: SLURM refused to requeue; submit again to carry on" >&2
    # Never 0, so that a job waiting on afterok cannot start on unfinished results.
    return "$status"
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
    export OUTPUT=${OUTPUT:-results/paper/$1}
    set_deadline
    bash "$jobs/paper/panel.sh" "$1" full
}
