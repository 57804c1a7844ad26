import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import settings

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Taken before MPI starts in this process: a child that inherits its variables takes itself for one of our ranks.
LAUNCH_ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def python_command(*arguments, ranks=1):
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]))
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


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
