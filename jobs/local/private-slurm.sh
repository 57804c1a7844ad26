#!/usr/bin/env bash
# Runs a command beside a real single-node SLURM, which ends with it. Needs root, and installs Debian's SLURM.
# Usage: private-slurm.sh FOLDER COMMAND...; SLURM keeps its settings and logs in FOLDER.
# This SLURM has no authentication, so it lives in a network namespace that nothing else can reach.
set -euo pipefail

install_slurm() {
    local policy=/usr/sbin/policy-rc.d service new=()
    for service in munge slurmctld slurmd; do
        command -v "$service" >/dev/null || new+=("$service")
    done
    # Debian starts a daemon as it installs it, and at each boot, unless told not to.
    if [[ ! -e $policy ]]; then
        trap 'rm -f /usr/sbin/policy-rc.d' EXIT
        printf '#!/bin/sh\nexit 101\n' >"$policy"
        chmod +x "$policy"
    fi
    "${VENV:-.venv}/bin/python" -m fhdpetsc.installation.debian slurmctld slurmd slurm-client libpmix-dev iproute2
    if ((${#new[@]})) && command -v systemctl >/dev/null; then
        systemctl --quiet disable "${new[@]}"
    fi
}

if (($$ != 1)); then
    ((EUID == 0 && $# >= 2)) || { echo "usage, as root: $0 FOLDER COMMAND..." >&2; exit 2; }
    (install_slurm)
    # When the first process of a PID namespace ends, all others do.
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi

mkdir -p "$1/run"
folder=$(cd "$1" && pwd)
# Job numbers start at 1 each time, and PMIx aborts a step whose folder is already there, under TmpFS or the spool.
# So both lie on a file system that only this SLURM sees, and that ends with it.
mount -t tmpfs private-slurm "$folder/run"
mkdir "$folder"/run/{state,spool,tmp}
hostname localhost
ip link set lo up
# With 127.0.0.1 alone the C library takes the machine to have no IPv4, and name look-ups fail.
ip address add 127.0.0.2/8 dev lo

# For mpiexec in a job: it runs as root, has only loopback, and is told of two cores whatever there are.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_oob_tcp_if_include=lo HYDRA_IFACE=lo
export OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1

unset "${!SLURM_@}" "${!SBATCH_@}"
export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=private
SlurmctldHost=localhost
SlurmUser=root
AuthType=auth/none
CredType=cred/none
# A requeued job waits for its credential to expire.
AuthInfo=cred_expire=10
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
LaunchParameters=use_interactive_step
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation=$folder/run/state
SlurmdSpoolDir=$folder/run/spool
TmpFS=$folder/run/tmp
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
NodeName=localhost CPUs=2
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF
slurmctld -D >"$folder/slurmctld.log" 2>&1 &
slurmd -D -N localhost >"$folder/slurmd.log" 2>&1 &

for _ in {1..60}; do
    if [[ $(sinfo --noheader --format %T 2>/dev/null) == idle ]]; then
        "${@:2}"
        exit
    fi
    sleep 1
done
echo "error: SLURM did not start: see the logs in $folder" >&2
exit 1
