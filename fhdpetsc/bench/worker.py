"""The side of the benchmark that runs under a launcher, and how the benchmark asks it."""

import json
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from fhdpetsc.bench.counting import Run, count_runs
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
    """Launch one of `_JOBS`, which `job=` names. The rest of the request is its arguments."""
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


def _count(case: Case, world: Any, runs: Sequence[Sequence[Any]]) -> list[dict[str, Any]]:
    return [asdict(counted) for counted in count_runs(case, world, [Run(*run) for run in runs])]


def _time(case: Case, world: Any, steps: int) -> dict[str, Any]:
    from mpi4py import MPI

    from fhdpetsc.bench.step import measure
    from fhdpetsc.grid.teams import node_leaders

    nodes = len(set(world.allgather(MPI.Get_processor_name())))
    return {"leaders": node_leaders(world), "nodes": nodes, **asdict(measure(case, world, steps))}


def _halves(case: Case, world: Any, steps: int) -> list[dict[str, Any]]:
    from fhdpetsc.bench.halves import against_halves

    return [asdict(each) for each in against_halves(case, world, steps)]


_JOBS: dict[str, Callable[..., Any]] = {"count": _count, "time": _time, "halves": _halves}


def _answer(world: Any, job: str, case: str, **arguments: Any) -> dict[str, Any]:
    try:
        refuse_serial_copies(world)
        return {"value": _JOBS[job](Case.from_toml(case), world, **arguments)}
    except (InputError, RunError) as error:
        return {"error": str(error), "refused": isinstance(error, InputError)}


def _main() -> None:
    request = json.loads(bytes.fromhex(sys.argv[1]))
    world = start_mpi()
    import petsc4py

    petsc4py.init(["fhdpetsc", *request.pop("petsc_options")])
    answer = _answer(world, **request)
    if world.rank == 0:
        print(f"{_MARK}{json.dumps(answer)}", flush=True)


if __name__ == "__main__":
    _main()
