"""Whether two cases are the same: the one rule that a resume and a merge both go by.

It looks at content. Defaults count as given, a formula is its arithmetic, and a start file is its values.
"""

from collections.abc import Iterator
from typing import Any

from fhdpetsc.case import Case, Formula, StartFile
from fhdpetsc.case.planning.streams import streams_of
from fhdpetsc.case.schema.fields import Field, fields_of, signal_of, solutes_of
from fhdpetsc.io.origin import Origin
from fhdpetsc.io.start import start_key

# These tables set the solver, the count of realisations and the files. They do not change the physics.
_NEVER_COMPARED = ("ensemble.", "solver.", "output.")
# Ends the key of a start whose file holds other values.
OF_FILE = ".file"

# A case, and what is known of the starts that it points to.
Problem = tuple[Case, Origin]


def differences(first: Problem, second: Problem, free: tuple[str, ...]) -> dict[str, tuple[str, str]]:
    """Each key that makes these two problems differ, other than the `free` ones, with its two values."""
    ours, theirs = _content(first[0]), _content(second[0])
    ignored = (*_NEVER_COMPARED, *free)
    # Ignore `units` if either case leaves it out. A real change of units still shows in fluid.boltzmann.
    if not (first[0].units and second[0].units):
        ignored += ("units",)
    found = {
        key: (_written(ours.get(key)), _written(theirs.get(key)))
        for key in ours | theirs
        if not key.startswith(ignored) and _meaning(ours.get(key)) != _meaning(theirs.get(key))
    }
    for field in fields_of(second[0]):
        key = _key_of_start(field)
        if key not in found and first[1][field.name].differs_from(second[1][field.name]):
            if isinstance(field.initial, StartFile):
                found[key + OF_FILE] = (_written(ours[key]), _written(theirs[key]))
            else:
                found[key] = ("a Python callable", "one with other values")
    return found


def unchecked_callables(case: Case) -> list[str]:
    """A warning for each part of the case that `differences` has to take on trust."""
    return [
        f"{key} is a Python callable, which no file can hold: it is taken to be unchanged"
        for key, formula in case.formulas().items()
        if formula.is_placeholder or callable(formula.source)
    ]


def _content(case: Case) -> dict[str, Any]:
    """By dotted key. Each field has its own start, even if one snapshot serves for all solutes."""
    tables = case.resolved()
    tables["analysis"]["signal"] = signal_of(case)
    tables["noise"]["streams"] = streams_of(case)
    for name in ("concentration", "temperature"):
        tables["initial"].pop(name, None)
    return dict(_keys(tables)) | {_key_of_start(field): field.initial for field in fields_of(case)}


def _key_of_start(field: Field) -> str:
    is_one_of_several = not field.is_heat and len(solutes_of(field.case)) > 1
    return start_key(field.name) + f"[{field.number}]" * is_one_of_several


def _keys(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _meaning(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_meaning, value))
    if isinstance(value, StartFile):
        return StartFile  # Its origin tells its values, and its path does not matter.
    return value.meaning if isinstance(value, Formula) else value


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, StartFile):
        return str(value.file)
    return "not set" if value is None else value.text if isinstance(value, Formula) else str(value)
