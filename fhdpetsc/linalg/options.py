"""PETSc's options: those given, those that steer, those unused, and setting some for a while."""

import ctypes
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from fhdpetsc.errors import InputError

# The options that PETSc reads only as it shuts down, and all those that only report.
_AT_EXIT = re.compile(r"(log|options|malloc|memory|objects)_.*|citations|mpidump|get_total_flops")
_REPORTS = re.compile(
    r"(.*_)?(view|monitor|converged_(reason|rate)|mg_log|(compute|plot)_(eigen|singular)[a-z]+)(_.*)?"
    rf"|help|info|no_signal_handler|{_AT_EXIT.pattern}"
)


def given_options() -> dict[str, str]:
    """All of PETSc's options, from wherever they came. PETSc ignores the letter case of their names."""
    return {name.lower(): value or "" for name, value in PETSc.Options().getAll().items()}


def steering_options(prefix: str = "") -> dict[str, str]:
    """Those with this prefix that can change how a solve goes."""
    given = given_options().items()
    return {name: value for name, value in given if name.startswith(prefix) and not _REPORTS.fullmatch(name)}


def count_option(name: str, most: int) -> int | None:
    """None if it is not given."""
    if name not in given_options():
        return None
    text = PETSc.Options().getString(name, "")
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= most):
        raise InputError(f"-{name} must be a whole number from 1 to {most} here, not {text!r}")
    return int(text)


@contextmanager
def temporary_options(values: Mapping[str, str], aliases: Mapping[str, str] = {}) -> Iterator[None]:
    """Afterwards the user's own values return, and count as read. Ours would be reported as unused.

    `aliases` maps more names to the options that give their values. Those count as read if the name was.
    """
    options, before = PETSc.Options(), given_options()
    values = {**values, **{name: before[alias] for name, alias in aliases.items()}}
    for name, value in values.items():
        options.setValue(name, value or None)
    try:
        yield
    finally:
        for name in values:
            if name in aliases and _used(name):
                options.hasName(aliases[name])
            options.delValue(name)
            if name in before:
                options.setValue(name, before[name] or None)
                options.hasName(name)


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
    lines = [" ".join(line.split()) for line in re.split(r"\n\[\d+\] ", str(error))[1:]]
    words = [line for line in lines if not re.search(r"\(\) (at|line) ", line)]
    return words[-1] if words else str(error)
