"""The user's PETSc options: which there are, and which PETSc has not asked for."""

import ctypes
import re

from petsc4py import PETSc

# PETSc reads these as it shuts down.
_AT_EXIT = re.compile(r"(log|options|malloc|memory|objects)_.*|citations|mpidump|get_total_flops")


def unused_options() -> list[str]:
    """The options that nothing has read. After the first step, such an option is misspelt or unused."""
    return [
        f"-{name}" for name in PETSc.Options().getAll() if not _AT_EXIT.fullmatch(name) and not _used(name)
    ]


def _used(name: str) -> bool:
    options = PETSc.Options()
    if hasattr(options, "used"):
        return options.used(name)
    # Older petsc4py does not wrap this function.
    used = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def petsc_reason(error: Exception) -> str:
    """PETSc's own words, without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
    words = [line for line in lines if not re.search(r"\(\) (at|line) ", line)]
    return words[-1] if words else str(error)
