import gc
import os
import subprocess
import sys
import tempfile

import pytest
from hypothesis import settings

from fhdpetsc.doctor.launcher import start_mpi
from fhdpetsc.doctor.local import launch_command, launch_environment, usable_cores

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:
    # Lone Open MPI processes share a session folder, which one may remove just as another makes it.
    _SESSIONS = tempfile.TemporaryDirectory(prefix="mpi-", ignore_cleanup_errors=True)
    os.environ.update(OMPI_MCA_orte_tmpdir_base=_SESSIONS.name)

MOST_WORKERS = 4
# Taken before MPI starts in this process: a child with its variables would take itself for one of our ranks.
LAUNCH_ENVIRONMENT = launch_environment(ranks=4 * MOST_WORKERS)


def pytest_ignore_collect(collection_path, config):
    """Every rank collects, so spare them the files that have nothing for them."""
    if config.getoption("--only-mpi") and collection_path.match("test_*.py"):
        return "mark.mpi" not in collection_path.read_text(encoding="utf-8") or None
    return None


def pytest_collectstart():
    # Not at import: xdist's controller, which collects nothing, would pass MPI's variables to its workers.
    start_mpi()


def pytest_collection_finish():
    # The modules and the thousands of tests stay to the end, so each full collection need not search them.
    gc.freeze()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """None on one core, or under -s, as a worker's output is not shown."""
    cores = min(usable_cores(), MOST_WORKERS)
    return cores if cores > 1 and config.getoption("capture") != "no" else 0


def python_command(*arguments, ranks=1):
    return [*(launch_command(ranks) if ranks > 1 else []), sys.executable, *map(str, arguments)]


@pytest.fixture(scope="session")
def python():
    """Run a fresh interpreter, under MPI if ranks > 1, and return the finished process."""

    def run(*arguments, ranks=1, cwd=None, env=None, timeout=300):
        return subprocess.run(
            python_command(*arguments, ranks=ranks),
            cwd=cwd,
            env={**LAUNCH_ENVIRONMENT, **(env or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )

    return run


@pytest.fixture(scope="session")
def cli(python):
    """Run the fhdpetsc command as a user would."""
    return lambda *arguments, **options: python("-m", "fhdpetsc", *arguments, **options)
