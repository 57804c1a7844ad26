"""Keys as users spell them, and changes to a case's tables before they are validated."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from fhdpetsc.case.schema.boundary import PERIODIC, SIDES, spelled_out
from fhdpetsc.case.schema.values import AXES, MAX_SOLUTES, Table, is_list, matching
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError

Tables = dict[str, Any]
Key = tuple[str, ...]
Change = tuple[Key, Any]

MAX_KEY_PARTS = 3
_PER_SOLUTE = {
    *("diffusivity", "expansion", "equilibrium_spectrum", "molecular_mass"),
    *("coefficient", "concentration"),
}


def split_key(key: object) -> Key:
    """The parts of a dotted key in their standard spelling: lower case, with _ for spaces and hyphens."""
    text = unicodedata.normalize("NFKC", str(key)).lower()
    parts = tuple(re.sub(r"[\s\-_]+", "_", part.strip().strip("\"'").strip()) for part in text.split("."))
    if not all(parts):
        raise InputError(f"{shown(key)} is not a key; keys look like time.steps")
    return parts


def folded(tables: Mapping[Any, Any], within: Key = ()) -> Tables:
    """A copy with every key in its standard spelling, and without the keys set to None."""
    result: Tables = {}
    for spelling, value in tables.items():
        key = (*within, *split_key(spelling))
        if (value := _folded_value(key, value)) is None:
            continue
        for part in reversed(key[len(within) + 1 :]):
            value = {part: value}
        _join(result, key[: len(within) + 1], value)
    return result


def _folded_value(key: Key, value: Any) -> Any:
    if len(key) > MAX_KEY_PARTS:
        raise InputError(f"unknown key {shown('.'.join(key))}")
    if isinstance(value, Table):
        return value.given()
    if isinstance(value, Mapping):
        return folded(value, key)
    return spelled_out(value) if key[0] == "boundary" and len(key) == 2 else value


def _join(table: Tables, key: Key, value: Any) -> None:
    if key[-1] not in table:
        table[key[-1]] = value
    elif isinstance(table[key[-1]], dict) and isinstance(value, dict):
        for name, entry in value.items():
            _join(table[key[-1]], (*key, name), entry)
    else:
        raise InputError(
            f"{shown('.'.join(key))} is given twice; letter case and spaces do not tell keys apart"
        )


def count_solutes(tables: Tables) -> int:
    """From the rows of `solute.diffusivity`. If that is 1, lists of one entry are unwrapped in place."""
    solute = tables.get("solute")
    if not isinstance(solute, dict):
        return int(solute is not None)
    if is_list(rows := solute.get("diffusivity", 0)) and len(rows) != 1:
        return min(max(len(rows), 1), MAX_SOLUTES)
    walls = tables["boundary"].values() if isinstance(tables.get("boundary"), dict) else ()
    for table in (solute, tables.get("soret"), tables.get("initial"), *walls):
        if isinstance(table, dict):
            table.update({key: _only(_only(table[key])) for key in _PER_SOLUTE & table.keys()})
    return 1


def _only(value: Any) -> Any:
    return value[0] if is_list(value) and len(value) == 1 else value


def changed(tables: Tables, overrides: Iterable[tuple[object, Any]], known: Collection[str]) -> Tables:
    """A copy of `tables` with each key set to its value; None or "none" unsets a key that is `known`."""
    changes: list[Change] = []
    for spelling, value in overrides:
        key = split_key(spelling)
        if len(key) == 1 and isinstance(value, Mapping) and value:
            changes += [((*key, *split_key(name)), entry) for name, entry in value.items()]
        else:
            changes.append((key, value))
    result = folded(tables)
    # An axis goes before its sides, so that a side refines it in whichever order they were given.
    for key, value in sorted(changes, key=lambda change: _is_side(change[0])):
        is_none = value is None or (key[-1] != "file" and matching(value, ["none"]))
        if is_none:
            # Unsetting an unknown key would hide the typo, so keep it for validation to refuse.
            value = None if ".".join(key) in known else "none"
        _assign(result, key, _folded_value(key, value))
    return result


def _is_side(key: Key) -> bool:
    return key[0] == "boundary" and len(key) > 1 and key[1].endswith(SIDES)


def _assign(tables: Tables, key: Key, value: Any) -> None:
    table = tables
    for part in key[:-1]:
        if not isinstance(table.get(part), dict):
            if value is None:
                break
            table[part] = {}
        table = table[part]
    else:
        table[key[-1]] = value
    if key[0] == "boundary" and len(key) > 1 and isinstance(tables.get("boundary"), dict):
        _clear_contradictions(tables["boundary"], key[1:])


def _clear_contradictions(boundary: Tables, key: Key) -> None:
    """Drop what the case said about an axis or its sides where it would hide or contradict a change."""
    name = key[0]
    if name in AXES:
        for side in (f"{name}_{side}" for side in SIDES):
            if len(key) > 1 and isinstance(boundary.get(side), dict):
                boundary[side].pop(key[1], None)
            else:
                boundary.pop(side, None)
    elif name.endswith(SIDES) and name[0] in AXES and matching(boundary.get(name[0]), [PERIODIC]):
        del boundary[name[0]]
