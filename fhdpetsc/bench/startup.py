"""How long a user waits for a small case, with the compiled kernels cached."""

import subprocess
import sys
import tempfile

from fhdpetsc.bench.machine import seconds_of
from fhdpetsc.doctor.local import launch_environment
from fhdpetsc.errors import RunError


def measure() -> float:
    """Seconds for a whole one-step run, from the command to its exit."""
    with tempfile.TemporaryDirectory() as folder:
        settings = ["--set", "grid.cells=[16,8,16]", "--set", "time.steps=1", "--force", "-o", folder]
        command = [sys.executable, "-m", "fhdpetsc", "run", "gradflex", *settings]

        def run() -> None:
            job = subprocess.run(
                command, env=launch_environment(1), stdin=subprocess.DEVNULL, capture_output=True, text=True
            )
            if job.returncode:
                raise RunError(f"the run that times the start-up failed: {job.stderr.strip()}")

        return sorted(seconds_of(run) for _ in range(3))[1]
