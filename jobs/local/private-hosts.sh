#!/usr/bin/env bash
# Runs a command on the login node of host1, host2 and host3, which end with it. Needs root and Open MPI 4.
# Usage: private-hosts.sh FOLDER COMMAND...; there, `mpiexec --host` and `on HOST COMMAND...` reach the hosts.
# Each host has its own name, network, /dev/shm and $TMPDIR. They share all other files.
set -euo pipefail

refuse() { echo "error: $*" >&2; exit 2; }

if (($$ != 1)); then
    ((EUID == 0 && $# >= 2)) || refuse "usage, as root: $0 FOLDER COMMAND..."
    [[ $(PATH=${VENV:-.venv}/bin:$PATH mpiexec --version 2>&1) =~ \((OpenRTE|Open\ MPI)\)\ 4\. ]] ||
        refuse "the hosts need the mpiexec of Open MPI 4"
    command -v ip >/dev/null || "${VENV:-.venv}/bin/python" -m fhdpetsc.installation.debian iproute2 ||
        refuse "the hosts need ip: install iproute2"
    private=(unshare --net --uts --ipc --pid --fork --kill-child --mount-proc)
    "${private[@]}" ip link add type veth || refuse "cannot make namespaces and veth links here"
    # When the first process of a PID namespace ends, all others do. It ends if our caller is killed, too.
    exec setpriv --pdeathsig KILL "${private[@]}" bash "$0" "$@"
fi

mkdir -p "$1"/{bin,tmp}
folder=$(cd "$1" && pwd)
export TMPDIR=$folder/tmp PATH=$folder/bin:$PATH
network=10.0.0

# Like ssh, it hands its words to a shell on the host.
cat >"$folder/bin/on" <<'SCRIPT'
#!/bin/bash
exec nsenter --target "$(<"${0%/*}/../$1.pid")" --net --uts --ipc --mount bash -c "${*:2}"
SCRIPT
chmod +x "$folder/bin/on"

hostname login
printf '%s\n' "127.0.0.1 localhost" "$network.254 login" "$network".{"1 host1","2 host2","3 host3"} >"$folder/names"
mount --bind "$folder/names" /etc/hosts
ip link set lo up
ip link add name switch up type bridge
ip address add "$network.254/24" dev switch
for number in 1 2 3; do
    host=host$number
    # A sleeping process keeps the host's namespaces.
    read -r pid < <(unshare --net --uts --ipc --mount sh -c 'echo $$; exec sleep infinity')
    echo "$pid" >"$folder/$host.pid"
    ip link add name "$host" up master switch type veth peer name eth0 netns "$pid"
    on "$host" "hostname $host && mount -t tmpfs shm /dev/shm && mount -t tmpfs tmp ${TMPDIR@Q}"
    on "$host" "ip link set lo up && ip link set eth0 up && ip address add $network.$number/24 dev eth0"
done

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_plm=rsh OMPI_MCA_plm_rsh_agent=on OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader,tcp
# Each host takes all of the machine's cores to be its own.
export OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1
# With these, mpiexec would look for the nodes of an enclosing job.
unset "${!SLURM_@}" "${!PBS_@}"
"${@:2}"
