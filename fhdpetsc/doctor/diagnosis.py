"""Turns what the probes saw into findings, each problem with its remedy."""

import re
from dataclasses import dataclass
from typing import Literal

from fhdpetsc.doctor.launcher import LAUNCHER_ADVICE, SETUP_ADVICE
from fhdpetsc.doctor.probes import Facts, Outcome

OLDEST_PETSC = (3, 18)
_LONGEST_QUOTE = 300
_REBUILD_MPI4PY = (
    "Build mpi4py with PETSc's MPI: MPICC=/that/mpi/bin/mpicc "
    "pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py"
)
_MATCH_PETSC4PY = (
    "Load the PETSc that this petsc4py was built for (see PETSC_DIR, PETSC_ARCH and LD_LIBRARY_PATH), or "
    "build one for the PETSc in PETSC_DIR: run 'fhdpetsc setup' in a new environment."
)
_REAL_DOUBLE = (
    "Use a PETSc configured with --with-scalar-type=real --with-precision=double, the defaults. "
    "On Debian that is python3-petsc4py-real."
)
_ANOTHER_NUMPY = (
    r"numpy\.dtype size changed|_ARRAY_API not found|compiled using NumPy 1\.x|multiarray failed to"
)
_REINSTALL = "pip install --force-reinstall --no-deps"

# For each probe: its subject, how to word its facts, and what to do if it fails for an unknown reason.
LIBRARIES = {
    "mpi": (
        "MPI",
        "{vendor} {version}, mpi4py {binding}",
        f"Load the MPI module that mpi4py was built with. {_REBUILD_MPI4PY}",
    ),
    "petsc": (
        "PETSc",
        "{version} ({scalar}, {index} indices), petsc4py {binding}, NumPy {numpy}",
        f"{_MATCH_PETSC4PY} If the two match, suspect MPI. {_REBUILD_MPI4PY}",
    ),
    "hdf5": ("HDF5", "{version}, h5py {binding}", f"A serial h5py is enough: {_REINSTALL} h5py"),
    "kernels": ("kernels", "Numba {numba}, ducc0 {ducc0}", f"Reinstall: {_REINSTALL} numba llvmlite ducc0"),
}

# What a failed import prints, what that means, and what to do. The first match wins.
_SYMPTOMS = (
    (
        _ANOTHER_NUMPY,
        "it was compiled for another NumPy",
        "Install the NumPy that it was built with, as 'fhdpetsc setup' does for petsc4py, or rebuild it.",
    ),
    (
        r"needs NumPy",
        "it does not support this NumPy",
        "Upgrade it, or install the NumPy that it asks for.",
    ),
    (
        r"No module named '(petsc4py|mpi4py|h5py|numba|ducc0|numpy)'",
        "a package is missing",
        SETUP_ADVICE,
    ),
    (
        r"libmpi\S*: cannot open|cannot load MPI library",
        "the MPI library is not found",
        "Load the MPI module that it was built with, or with no MPI at all: pip install mpich",
    ),
    (r"undefined symbol: (ompi_|P?MPI)", "it was built for another MPI", _REBUILD_MPI4PY),
    (
        r"libpetsc\S*: cannot open|petsc4py.*undefined symbol|(invalid|Could not find) PETSC_",
        "petsc4py does not match the PETSc that is found",
        _MATCH_PETSC4PY,
    ),
)


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Literal["ok", "warning", "problem"]
    text: str
    remedy: str = ""


def judge_library(name: str, outcome: Outcome) -> Finding:
    """`outcome` is that of the probe of this name."""
    subject, text, remedy = LIBRARIES[name]
    if outcome.failure:
        return _failed(subject, outcome, remedy)
    if name == "petsc" and (fault := _petsc_fault(outcome.answers[0])):
        return Finding(subject, "problem", *fault)
    return Finding(subject, "ok", text.format(**outcome.answers[0]))


def wants_another_numpy(outcome: Outcome) -> bool:
    return bool(outcome.failure and re.search(_ANOTHER_NUMPY, outcome.output))


def judge_cache(facts: Facts) -> Finding:
    text = "{ready} of {total} kernels are compiled in {folder}".format(**facts)
    if facts["ready"] == facts["total"]:
        return Finding("cache", "ok", text)
    if facts["damaged"]:
        text += f", and {facts['damaged']} damaged"
    if not facts["can_save"]:
        text += "; it is full or cannot be written, so every run compiles the rest"
        return Finding("cache", "warning", text, "Set NUMBA_CACHE_DIR to a folder that you can write to.")
    return Finding("cache", "warning" if facts["damaged"] else "ok", f"{text}; runs compile the rest once")


def judge_launch(outcome: Outcome, launcher: str, tasks: int) -> Finding:
    """`outcome` is the PETSc probe's, started as `tasks` processes."""
    if outcome.failure:
        text = f"{tasks} ranks under {launcher} {outcome.failure}{_quote(outcome.output)}"
        return Finding("launcher", "problem", text, f"It may belong to another MPI. {LAUNCHER_ADVICE}")
    facts = outcome.answers[0]
    if facts["mpi_ranks"] != tasks:
        text = (
            f"{launcher} started {tasks} tasks, but MPI sees {facts['mpi_ranks']}: "
            "it belongs to another MPI, and would run serial copies"
        )
        return Finding("launcher", "problem", text, LAUNCHER_ADVICE)
    if facts["petsc_ranks"] != tasks:
        text = f"MPI sees {tasks} ranks, but PETSc sees {facts['petsc_ranks']}: it was built without this MPI"
        remedy = "Rebuild it with mpicc on PATH: 'fhdpetsc setup --route source' in a new environment."
        return Finding("launcher", "problem", text, remedy)
    return Finding("launcher", "ok", f"{tasks} ranks see each other under {launcher}")


def _petsc_fault(facts: Facts) -> tuple[str, str] | None:
    if len(facts["mpi_libraries"]) > 1:
        return f"PETSc and mpi4py load different MPIs: {', '.join(facts['mpi_libraries'])}", _REBUILD_MPI4PY
    if series_of(facts["binding"]) != series_of(facts["version"]):
        return "petsc4py {binding} does not match PETSc {version}".format(**facts), _MATCH_PETSC4PY
    if series_of(facts["version"]) < OLDEST_PETSC:
        oldest = ".".join(map(str, OLDEST_PETSC))
        return f"PETSc {facts['version']} is too old", f"Install PETSc and petsc4py {oldest} or newer."
    if facts["scalar"].startswith("complex"):
        return f"PETSc is built for complex numbers ({facts['scalar']})", _REAL_DOUBLE
    if facts["scalar"] != "float64":
        precision = "single" if facts["scalar"] == "float32" else "other than double"
        return f"PETSc is built in {precision} precision ({facts['scalar']})", _REAL_DOUBLE
    return None


def series_of(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


def _failed(subject: str, outcome: Outcome, otherwise: str) -> Finding:
    for symptom, cause, remedy in _SYMPTOMS:
        if match := re.search(f"^.*({symptom}).*$", outcome.output, re.MULTILINE):
            return Finding(subject, "problem", f"{cause}{_quote(match[0])}", remedy)
    return Finding(subject, "problem", f"loading it {outcome.failure}{_quote(outcome.output)}", otherwise)


def _quote(output: str) -> str:
    """The part of the output that names the cause: a traceback's last line, or else the beginning."""
    lines = [line.strip() for line in output.splitlines() if re.search(r"\w", line)]
    text = lines[-1] if "Traceback (most recent call last):" in lines else " ".join(lines)
    return f": {text[:_LONGEST_QUOTE]}" if text else ""
