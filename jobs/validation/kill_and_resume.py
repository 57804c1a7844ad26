"""Kill runs with SIGKILL at random moments, resume them, and compare with unbroken runs.

    python jobs/validation/kill_and_resume.py [--kills 10] [--seed 0]

Each scheme is run twice: resumed on changing rank counts and groups (it must agree to 1e-7), and always on
two ranks (on the direct solver it must be bit-identical). Half the kills aim at a checkpoint being written.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import fhdpetsc
from fhdpetsc.doctor.local import launch_command, launch_environment

TOLERANCE = 1e-7
STEPS_A_KILL = 40
COMMON = {
    "grid": {"cells": [18, 8, 10], "size": [1.0, 0.5, 0.8]},
    "boundary": {"y": {"velocity": "no-slip", "concentration": "no-flux"}},
    "fluid": {
        "density": 1.0,
        "kinematic_viscosity": 0.5,
        "temperature": 1.0,
        "boltzmann": 1e-6,
        "gravity": 2.0,
    },
    "solute": {"diffusivity": 0.01, "expansion": 0.3, "equilibrium_spectrum": 1e-9},
    "soret": {"coefficient": 0.1, "temperature_difference": 2.0, "model": "linear"},
    "initial": {"concentration": "0.5 - 0.2*y"},
    "time": {"scheme": "overdamped", "step": 0.02, "steps": 100},
    "solver": {"tolerance": 1e-12},
    "ensemble": {"realizations": 2},
    "analysis": {"skip": 5, "record_every": 7, "modes": [1, 2], "max_lag": 0.1},
    "output": {"snapshot_every": 25},
}
SCHEMES = {
    "overdamped": {},
    "inertial": {"fluid.advection": True, "initial.velocity": "equilibrium"},
    "inertial-unsplit": {"fluid.advection": True, "fluid.kinematic_viscosity": "0.5*(1 + c)"},
    "uniform": {"fluid.advection": True},
}


class Job:
    """One case in one folder, submitted again and again."""

    def __init__(self, case: fhdpetsc.Case, folder: Path) -> None:
        folder.mkdir()
        self.folder = folder
        (folder / "case.toml").write_text(case.to_toml())

    def submit(self, ranks: int, groups: int = 1, checkpoint_seconds: float = 600) -> psutil.Popen:
        launcher = launch_command(ranks) if ranks > 1 else []
        keys = [f"--set=ensemble.groups={groups}", f"--set=output.checkpoint_seconds={checkpoint_seconds}"]
        command = [
            *launcher,
            sys.executable,
            "-m",
            "fhdpetsc",
            "run",
            "case.toml",
            "-o",
            ".",
            "--resume",
            *keys,
        ]
        with (self.folder / "log").open("w") as log:
            return psutil.Popen(
                command,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=launch_environment(ranks),
            )

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def is_writing(self) -> bool:
        return any(self.folder.glob("checkpoints/.*.partial"))

    def finish(self, ranks: int) -> fhdpetsc.Results:
        if self.submit(ranks).wait() != 0:
            sys.exit(f"a run failed:\n{self.log()}")
        return fhdpetsc.read_results(self.folder)

    def kill_once(self, ranks: int, groups: int, delay: float, while_writing: bool) -> bool:
        """Return whether it was killed; it may also have finished."""
        process = self.submit(ranks, groups, checkpoint_seconds=0 if while_writing else 0.01)
        _wait(process, lambda: "Solver:" in self.log())
        victims = [*process.children(recursive=True), process] if process.poll() is None else []
        time.sleep(delay)
        if while_writing:
            _wait(process, self.is_writing)
        for victim in victims:
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        code = process.wait()
        if "error:" in self.log() or "damaged" in self.log() or "Solver:" not in self.log():
            sys.exit(f"a resume went wrong:\n{self.log()}")
        return code != 0 and not fhdpetsc.read_results(self.folder).attributes["complete"]


def _wait(process: psutil.Popen, condition: Callable[[], bool]) -> None:
    while process.poll() is None and not condition():
        time.sleep(0.002)


def difference(actual: fhdpetsc.Results, expected: fhdpetsc.Results) -> float:
    """The largest, relative to its dataset's largest value; infinite if shapes or NaNs differ."""
    worst = 0.0
    for name in expected:
        if name.startswith(("time", "profile/", "spectrum/", "correlation/", "picture/")):
            ours, theirs = actual[name], expected[name]
            if not np.array_equal(np.isnan(ours), np.isnan(theirs)):
                return np.inf
            error, scale = (np.max(np.abs(np.nan_to_num(each))) for each in (ours - theirs, theirs))
            worst = max(worst, error / scale if error else 0.0)
    return worst


def study(scheme: str, kills: int, chance: random.Random, scratch: Path) -> bool:
    changes = {"time.scheme": scheme, "time.steps": STEPS_A_KILL * kills // 2, **SCHEMES[scheme]}
    case = fhdpetsc.Case(scheme, **COMMON).updated(changes)
    unbroken = Job(case, scratch / scheme).finish(ranks=2)
    passed = True
    for label, counts in (("1 to 4", [1, 2, 3, 4]), ("2", [2])):
        job, killed, in_write = Job(case, scratch / f"{scheme} on {label}"), 0, 0
        for attempt in range(kills):
            ranks = chance.choice(counts)
            groups = chance.choice([1, 2]) if ranks > 1 and len(counts) > 1 else 1
            if job.kill_once(ranks, groups, chance.uniform(0, 0.4), while_writing=attempt % 2 == 1):
                killed += 1
                in_write += job.is_writing()
        error = difference(job.finish(chance.choice(counts)), unbroken)
        limit = 0.0 if len(counts) == 1 and case.solver_path == "fourier" else TOLERANCE
        good = error <= limit and in_write > 0
        passed &= good
        verdict = "ok" if good else "FAILED" if in_write else "FAILED: no kill hit a write"
        print(
            f"{scheme:17} {label:7} {killed:6} {in_write:11} {error:11.1e} {limit:7.0e}  {verdict}",
            flush=True,
        )
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=10, help="for each row of the table")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    chance = random.Random(args.seed)
    print(f"{'scheme':17} {'ranks':7} {'kills':>6} {'in a write':>11} {'difference':>11} {'limit':>7}")
    with tempfile.TemporaryDirectory() as scratch:
        passed = [study(scheme, args.kills, chance, Path(scratch)) for scheme in SCHEMES]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
