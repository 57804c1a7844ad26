"""Whether two cases are the same: the one rule that a resume and a merge both go by.

It looks at content. Defaults count as given, a formula is its arithmetic, and a start file is its values.
"""

from collections.abc import Iterator
from typing import Any

from fhdpetsc.case import Case, Formula
from fhdpetsc.case.planning.streams import streams_of
from fhdpetsc.case.sampling import start_file
from fhdpetsc.io.origin import Origin

# These tables set the solver, the count of realisations and the files. They do not change the physics.
_NEVER_COMPARED = ("ensemble.", "solver.", "output.")
_START, START_FILE = "initial.concentration", "initial.concentration.file"

# A case, and what is known of the start that it points to.
Problem = tuple[Case, Origin]


def differences(first: Problem, second: Problem, free: tuple[str, ...]) -> dict[str, tuple[str, str]]:
    """Each key that makes these two problems differ, other than the `free` ones, with its two values."""
    ours, theirs = (
        dict(_keys(case.resolved())) | {"noise.streams": streams_of(case)} for case, _ in (first, second)
    )
    ignored = (*_NEVER_COMPARED, *free, START_FILE)
    # Ignore `units` if either case leaves it out. A real change of units still shows in fluid.boltzmann.
    if not (first[0].units and second[0].units):
        ignored += ("units",)
    found = {
        key: (_written(ours.get(key)), _written(theirs.get(key)))
        for key in ours | theirs
        if not key.startswith(ignored) and _meaning(ours.get(key)) != _meaning(theirs.get(key))
    }
    if _START not in found and first[1].differs_from(second[1]):
        path = start_file(second[0])
        if path is None:
            found[_START] = ("a Python callable", "one with other values")
        else:
            found[START_FILE] = (str(start_file(first[0])), str(path))
    return found


def unchecked_callables(case: Case) -> list[str]:
    """A warning for each part of the case that `differences` has to take on trust."""
    return [
        f"{key} is a Python callable, which no file can hold: it is taken to be unchanged"
        for key, formula in case.formulas().items()
        if formula.is_placeholder or callable(formula.source)
    ]


def _keys(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _meaning(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_meaning, value))
    return value.meaning if isinstance(value, Formula) else value


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    return "not set" if value is None else value.text if isinstance(value, Formula) else str(value)
