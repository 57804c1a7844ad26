"""Starts ranks on this machine alone: as root or not, on more ranks than cores if asked, with no network.

`python -m fhdpetsc.doctor.local [-n RANKS] COMMAND...` does so from a shell, on all cores by default.
"""

import argparse
import math
import os
import shutil
import sys
from pathlib import Path

from fhdpetsc.errors import InputError

_ONE_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "HYDRA_IFACE": "lo",
    "UCX_TLS": "self,sm",
    "FI_TCP_IFACE": "lo",
    "FI_SOCKETS_IFACE": "lo",
}
# With these, a new launcher would join the enclosing job or spread over its nodes.
_ENCLOSING_JOB = ("SLURM_", "PBS_", "PMI_", "PMIX_", "MPI_LOCAL", "MV2_COMM_", "OMPI_COMM_")


def find_launcher() -> str | None:
    """The mpiexec beside this Python, else the one on PATH."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)])
    return shutil.which("mpiexec", path=path) or shutil.which("mpirun", path=path)


def launch_command(ranks: int) -> list[str]:
    launcher = find_launcher()
    if launcher is None:
        raise InputError("there is no mpiexec on PATH: install MPI's programs or load their module")
    return [launcher, "-n", str(ranks)]


def launch_environment(ranks: int) -> dict[str, str]:
    """This process's environment, made fit for a new job of its own. The user's settings win."""
    # Inside an Open MPI rank, drop the OMPI_ variables too: some of them hold that rank's identity.
    foreign = (*_ENCLOSING_JOB, "OMPI_") if "OMPI_COMM_WORLD_SIZE" in os.environ else _ENCLOSING_JOB
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    sharing = {"OMPI_MCA_mpi_yield_when_idle": "1"} if ranks > usable_cores() else {}
    return {**_ONE_MACHINE, **sharing, **inherited}


def usable_cores(system: Path = Path("/sys")) -> int:
    """Physical cores within this process's affinity mask and its container's quota."""
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    # The solver is bound by memory, so a core's second thread adds nothing.
    cores = {
        _read(system / f"devices/system/cpu/cpu{cpu}/topology/thread_siblings_list") or str(cpu)
        for cpu in os.sched_getaffinity(0)
    }
    return max(1, int(min(len(cores), _quota(system / "fs/cgroup"))))


def _quota(cgroup: Path) -> float:
    version_1 = f"{_read(cgroup / 'cpu/cpu.cfs_quota_us')} {_read(cgroup / 'cpu/cpu.cfs_period_us')}"
    allowed, _, period = (_read(cgroup / "cpu.max") or version_1).partition(" ")
    return int(allowed) / int(period) if allowed.isdecimal() and period.isdecimal() else math.inf


def _read(file: Path) -> str:
    try:
        return file.read_text().strip()
    except OSError:
        return ""


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fhdpetsc.doctor.local", description=__doc__)
    parser.add_argument("-n", dest="ranks", type=int, default=usable_cores())
    parser.add_argument("command", nargs=argparse.REMAINDER)
    args = parser.parse_args()
    if args.ranks < 1 or not args.command:
        parser.error("give a command and at least one rank")
    try:
        command = [*launch_command(args.ranks), *args.command]
    except InputError as error:
        parser.error(str(error))
    os.execve(command[0], command, launch_environment(args.ranks))


if __name__ == "__main__":
    _main()
