#!/usr/bin/env bash
# `make test-hosts`: runs small cases across the hosts of private-hosts.sh, and compares them with serial runs.
# Usage: [VENV=.venv] test-hosts.sh [CHECK...], each the name of a check_ function below.
set -euo pipefail

# shellcheck source=jobs/local/checks.sh
source "$(dirname "$0")/checks.sh"
enter hosts "$@"

patience=300
steps=200
channel=(gradflex --set "grid.cells=[21,9,15]" --set "time.steps=$steps")
even=host1:2,host2:2
uneven=host1:2,host2:1,host3:2

# $TMPDIR is a different folder on each host. A host fills its kernel cache from the set-up's, if it sees
# that, and host2 does not: it compiles while the others wait, like a node with another processor.
set_up=$(dirname "$(python -c 'from fhdpetsc.kernel_cache import survey; print(survey()["folder"])')")
export NUMBA_CACHE_DIR=$TMPDIR/kernels XDG_CACHE_HOME=$TMPDIR
ln -s "$set_up" "$TMPDIR/fhdpetsc"
for host in host1 host3; do on "$host" "ln -s ${set_up@Q} ${TMPDIR@Q}/fhdpetsc"; done

# launch NAME LAYOUT COMMAND...: the output goes to NAME.log, and each rank's host and process to NAME.ranks.
launch() {
    # shellcheck disable=SC2016
    timeout --foreground --kill-after 10 "$patience" mpiexec --host "$2" \
        bash -c 'echo "$HOSTNAME $$" >>"$0.ranks" && exec "$@"' "$1" "${@:3}" </dev/null >"$1.log" 2>&1
}
failed() { tail -n 30 "$1.log" >&2; fail "$1: ${*:2}"; }
bytes_sent() { on "$1" cat /proc/net/dev | awk '$1 == "eth0:" { print $10 }'; }
kernels_on() { on "$1" "find ${TMPDIR@Q} -name '*.nbc'" | wc -l; }

# like_serial NAME LAYOUT OPTION...: runs across the hosts and serially, with these options of `fhdpetsc run`.
like_serial() {
    local part host sent
    local -A before
    for part in ${2//,/ }; do before[$part]=$(bytes_sent "${part%:*}"); done
    launch "$1" "$2" fhdpetsc run "${@:3}" -o "$1" || failed "$1" "exit $?"
    for part in ${2//,/ }; do
        host=${part%:*}
        sent=$(($(bytes_sent "$host") - ${before[$part]}))
        echo "    $part sent $((sent / 1000)) kB, and holds $(kernels_on "$host") kernels"
        [[ $(grep -c "^$host " "$1.ranks") == "${part#*:}" ]] || fail "the ranks were not laid out as $2"
        # Starting and ending the ranks alone takes about 5 kB.
        ((sent > 200000)) || fail "no fields left $host"
        (($(kernels_on "$host"))) || fail "$host did not fill its kernel cache"
    done
    fhdpetsc run "${@:3}" -o "$1-serial" >"$1-serial.log" 2>&1 || failed "$1-serial" "exit $?"
    same_spectra "$1" "$1-serial"
}

# The solver shares memory within a host, and not between hosts.
check_memory() {
    launch memory "$uneven" python -m mpi4py -c '
import socket
from mpi4py import MPI
from fhdpetsc.grid.teams import node_leaders, shared_zeros
world = MPI.COMM_WORLD
team = world.Split(node_leaders(world)[world.rank])
marks = shared_zeros(team, [world.size], float)
marks[world.rank] = 1
world.Barrier()
host, seen = socket.gethostname(), marks.nonzero()[0].tolist()
assert seen == {"host1": [0, 1], "host2": [2], "host3": [3, 4]}[host], (host, seen)
if team.rank == 0:
    print(f"    {host} shares memory among the ranks {seen}")
' || failed memory "exit $?"
    sort memory.log
}

check_even() {
    local idle
    idle=$(kernels_on host3)
    like_serial even "$even" "${channel[@]}"
    (($(kernels_on host3) == idle)) || fail "host3 ran nothing, yet its kernel cache grew"
}
check_uneven() { like_serial uneven "$uneven" "${channel[@]}"; }
check_modes() { like_serial modes "$uneven" "${channel[@]}" --set noise.streams=mode; }
# Four ranks are too many for slabs of three planes, and form 2 x 2 pencils.
check_pencils() { like_serial pencils "$even" "${channel[@]}" --set "grid.cells=[5,9,3]"; }
check_2d() {
    local flat=(--set "grid.cells=[45,17]" --set "grid.size=[0.4,0.1]" --set grid.depth=0.004)
    like_serial 2d "$uneven" "${channel[@]}" "${flat[@]}"
}

has_ended() { ! kill -0 "$1" 2>/dev/null; }
# A checkpoint of step 10 or later, so that the spectrum has rows from before the kill.
is_under_way() { compgen -G 'resumed/checkpoints/*_step_*[1-9]?.h5' >/dev/null || has_ended "$1"; }

check_kill() {
    local job host pid step status=0
    launch killed "$uneven" fhdpetsc run "${channel[@]}" -o resumed --set output.checkpoint_seconds=0 &
    job=$!
    wait_until is_under_way "$job"
    while read -r host pid; do
        [[ $host != host3 ]] || kill -KILL "$pid" || failed killed "it ended before the kill"
    done <killed.ranks
    wait "$job" || status=$?
    ((status == 128 + 9)) || failed killed "exit $status"
    grep -q "on node host3 exited on signal 9" killed.log || failed killed "mpiexec did not end the job"
    # At once, so that a rank which outlived the job and held the folder's lock would show.
    like_serial resumed "$uneven" "${channel[@]}" --resume
    step=$(sed -n 's/^Resuming from the checkpoint.* step \([0-9]*\).*/\1/p' resumed.log)
    ((step > 0 && step < steps)) || failed resumed "it did not start from a checkpoint within the run"
    echo "    killed the ranks of host3, and resumed from step $step of $steps"
}

run_checks "$@"
