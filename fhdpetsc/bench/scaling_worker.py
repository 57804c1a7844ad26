"""The side of a scaling study that runs under the launcher, and how the study asks it."""

import dataclasses
import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from fhdpetsc.bench.scaling_model import Counted
from fhdpetsc.case import Case
from fhdpetsc.doctor.launcher import refuse_serial_copies, start_mpi
from fhdpetsc.errors import InputError, RunError, refusing

_MARK = "fhdpetsc-answer:"
_LINES_QUOTED = 20


def ask(
    launcher: Sequence[str],
    environment: Mapping[str, str] | None,
    case: Case,
    petsc_options: Sequence[str],
    **request: Any,
) -> Any:
    """Launch one job: `steps=` times a step, and `counts=` counts its traffic on those rank counts."""
    request |= {"case": case.to_toml(), "petsc_options": list(petsc_options)}
    # mpi4py ends all ranks if one fails. Hexadecimal survives launchers that pass arguments through a shell.
    command = [*launcher, sys.executable, "-m", "mpi4py", "-m", __name__, json.dumps(request).encode().hex()]
    with refusing(f"cannot start the launcher {launcher[0]}", OSError):
        job = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    answers = [json.loads(line.partition(_MARK)[2]) for line in job.stdout.splitlines() if _MARK in line]
    if job.returncode or not answers:
        said = "\n".join(job.stderr.splitlines()[-_LINES_QUOTED:])
        raise RunError(f"'{' '.join(launcher)}' ended with exit code {job.returncode} and no result\n{said}")
    if "error" in answers[0]:
        raise (InputError if answers[0]["refused"] else RunError)(answers[0]["error"])
    return answers[0]["value"]


def count_traffic(case: Case, comm: Any) -> Counted:
    """One step of the integrator, after those that start its history."""
    from fhdpetsc.grid import Grid
    from fhdpetsc.integrators import build_integrator
    from fhdpetsc.profiling import phase, traffic

    def counters() -> list[int]:
        totals = [comm.allreduce(count) for count in (traffic.messages, traffic.bytes)]
        return [*totals, phase("Halo").calls, phase("Transpose").calls]

    integrator = build_integrator(case, Grid(case, comm))
    integrator.start(0)
    integrator.step()
    before = counters()
    integrator.step()
    return Counted(comm.size, *(after - start for after, start in zip(counters(), before, strict=True)))


def _count_on_each(case: Case, world: Any, counts: Sequence[int]) -> list[dict[str, float]]:
    found = []
    for ranks in counts:
        comm = world.Split(int(world.rank < ranks))
        if world.rank < ranks:
            found.append(dataclasses.asdict(count_traffic(case, comm)))
    return found


def _time(case: Case, world: Any, steps: int) -> dict[str, Any]:
    from mpi4py import MPI

    from fhdpetsc.bench.step import measure

    nodes = len(set(world.allgather(MPI.Get_processor_name())))
    return {"ranks": world.size, "nodes": nodes, **dataclasses.asdict(measure(case, world, steps))}


def _answer(request: dict[str, Any], world: Any) -> dict[str, Any]:
    try:
        refuse_serial_copies(world)
        case = Case.from_toml(request["case"])
        if "counts" in request:
            return {"value": _count_on_each(case, world, request["counts"])}
        return {"value": _time(case, world, request["steps"])}
    except (InputError, RunError) as error:
        return {"error": str(error), "refused": isinstance(error, InputError)}


def _main() -> None:
    request = json.loads(bytes.fromhex(sys.argv[1]))
    world = start_mpi()
    import petsc4py

    petsc4py.init(["fhdpetsc", *request["petsc_options"]])
    answer = _answer(request, world)
    if world.rank == 0:
        print(f"{_MARK}{json.dumps(answer)}", flush=True)


if __name__ == "__main__":
    _main()
