"""Looks at each library from a process of its own, so that a crash or a hang is a finding too."""

import contextlib
import importlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fhdpetsc.doctor.local import launch_environment

Facts = dict[str, Any]

PATIENCE = 120

_MARK = "fhdpetsc-probe:"
_SECONDS_TO_CLEAN_UP = 3


@dataclass(frozen=True)
class Outcome:
    """The facts from each process that answered, and how the probe failed, if it did."""

    answers: list[Facts]
    failure: str | None = None
    output: str = ""


def probe(
    name: str, seconds: float, launcher: Sequence[str] = (), variables: Mapping[str, str] | None = None
) -> Outcome:
    command = [*launcher, sys.executable, "-m", __name__, name]
    # A file and not a pipe, which a stray daemon of MPI's could hold open for ever.
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        try:
            failure = _run(command, {**launch_environment(2), **(variables or {})}, log, seconds)
        except OSError as error:
            return Outcome([], f"could not start ({error})")
        log.seek(0)
        output = log.read()
    answers = [json.loads(text) for text in re.findall(f"{_MARK}(.*?){_MARK}", output)]
    if failure is None and not answers:
        failure = "gave no answer"
    return Outcome(answers, failure, re.sub(f"{_MARK}.*{_MARK}", "", output))


def _run(command: list[str], variables: dict[str, str], log: Any, seconds: float) -> str | None:
    process = subprocess.Popen(
        command,
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        start_new_session=True,
    )
    try:
        code = process.wait(seconds)
    except subprocess.TimeoutExpired:
        return f"hung for {seconds:g} s"
    finally:
        _end(process)
    if code < 0:
        return f"crashed ({signal.strsignal(-code)})"
    return "failed" if code else None


def _end(process: subprocess.Popen[bytes]) -> None:
    """SIGTERM comes first, so that a launcher takes its ranks with it."""
    for request in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, request)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_CLEAN_UP)


def _loaded(pattern: str) -> list[str]:
    """The shared libraries in this process whose file names match."""
    maps = Path("/proc/self/maps")
    paths = set(re.findall(r" (/.*)", maps.read_text())) if maps.exists() else set()
    return sorted(path for path in paths if re.match(pattern, os.path.basename(path)))


def _mpi() -> Facts:
    import mpi4py
    from mpi4py import MPI

    vendor, version = MPI.get_vendor()
    return {"binding": mpi4py.__version__, "vendor": vendor, "version": ".".join(map(str, version))}


def petsc_facts() -> Facts:
    # A run has loaded Python's OpenSSL by now, and a PETSc from elsewhere may need another.
    importlib.import_module("hashlib")
    # Import in the same order as a run: with two MPI libraries, the first one loaded gets all the calls.
    import mpi4py.MPI
    import numpy
    import petsc4py

    petsc4py.init([])
    from petsc4py import PETSc

    world = mpi4py.MPI.COMM_WORLD
    return {
        "binding": petsc4py.__version__,
        "version": ".".join(map(str, PETSc.Sys.getVersion())),
        "scalar": numpy.dtype(PETSc.ScalarType).name,
        "index": numpy.dtype(PETSc.IntType).name,
        "numpy": numpy.__version__,
        "mpi_libraries": _loaded(r"libmpi(ch)?(-[0-9a-f]+)?\.so"),
        "mpi_ranks": world.allreduce(1),
        "petsc_ranks": PETSc.COMM_WORLD.getSize(),
    }


def _hdf5() -> Facts:
    import h5py

    with tempfile.TemporaryDirectory() as folder, h5py.File(Path(folder, "probe.h5"), "w") as file:
        file["numbers"] = [1.0, 2.0]
    return {"binding": h5py.__version__, "version": h5py.version.hdf5_version}


def _kernels() -> Facts:
    import ducc0
    import numba

    from fhdpetsc import kernel_cache

    numba.njit(lambda x: x + 1)(1)
    return {"numba": numba.__version__, "ducc0": ducc0.__version__, "cache": kernel_cache.survey()}


if __name__ == "__main__":
    _facts = {"mpi": _mpi, "petsc": petsc_facts, "hdf5": _hdf5, "kernels": _kernels}[sys.argv[1]]()
    # One write, so that the ranks' answers do not interleave.
    os.write(sys.stdout.fileno(), f"{_MARK}{json.dumps(_facts)}{_MARK}\n".encode())
