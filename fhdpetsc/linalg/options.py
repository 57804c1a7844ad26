"""Reading PETSc's options, and setting some for a while."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from fhdpetsc.errors import InputError

# Options that only report, and those that PETSc reads as it shuts down.
_REPORTS = re.compile(
    r"(.*_)?(view|monitor|converged_reason|converged_rate)(_.*)?|(log|options|malloc|objects)_.*"
    r"|info|no_signal_handler"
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
def temporary_options(values: Mapping[str, object]) -> Iterator[None]:
    """Afterwards the user's own values return, and count as read. Ours would be reported as unused."""
    options, before = PETSc.Options(), given_options()
    for name, value in values.items():
        options.setValue(name, value)
    try:
        yield
    finally:
        for name in values:
            options.delValue(name)
            if name in before:
                options.setValue(name, before[name] or None)
                options.hasName(name)
