"""What the names of a table's columns say: the kind of data, and the unit of each column."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.wording import listed, shown
from fhdpetsc.errors import InputError, refusing, warn
from fhdpetsc.measured.data import Data, Kind
from fhdpetsc.measured.units import factor, in_si

_SPELLINGS = {
    "k": ("k", "q", "wavenumber", "wavevector"),
    "k_modified": ("kmodified",),
    "lag": ("lag", "lagtime", "timelag", "delay", "dt", "δt", "deltat"),
    "time": ("time", "age"),
    "start": ("start",),
    "end": ("end",),
    "value": ("value", "structurefunction"),
    "tau": ("tau", "τ", "decaytime"),
    "S": ("s",),
    "error": ("error", "err", "errors", "sigma", "σ", "stderr", "standarderror", "uncertainty"),
}
_MEASURED = {"value": Kind.STRUCTURE, "tau": Kind.DECAY, "S": Kind.STATIC}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings}
_ROLES |= {
    name + error: f"{role}_error"
    for role in _MEASURED
    for name in _SPELLINGS[role]
    for error in _SPELLINGS["error"]
}
QUANTITIES = {"k": "wavenumber"} | dict.fromkeys(("lag", "time", "start", "end", "tau"), "time")
_IDLE = ("", "shell", "window")  # Of our own tables, and an index with no name.
_KINDS = "a table needs the columns k, lag, value; or k, tau; or k, S"


def role_and_unit(title: str) -> tuple[str | None, str]:
    """What a column holds, or None if it is none of ours, and its unit as written."""
    text = unicodedata.normalize("NFKC", title[:200]).strip(" \t\"'#%")
    text = re.sub(r"(?<=\w)\(\s*[kq]\s*(;\s*\w+\s*)?\)", "", text, flags=re.IGNORECASE)  # As in S(k; t).
    if bracketed := re.fullmatch(r"([^(\[{]*)[(\[{](.*)[)\]}]", text):
        return _role(bracketed[1]), bracketed[2].strip()
    if role := _role(text):
        return role, "%" * title.rstrip().endswith("%")
    for gap in reversed(list(re.finditer(r"\s+in\s+|\s*[/,]\s*|[\s_]+", text))):
        role, unit = _role(text[: gap.start()]), text[gap.end() :]
        # After a slash or "in" stands a unit for sure. After a space it may be the rest of another name.
        if role and (gap[0].strip("_ ") or in_si(unit, "time") or in_si(unit, "wavenumber")):
            return role, unit
    return None, ""


def _role(name: str) -> str | None:
    return _ROLES.get(re.sub(r"[\s_\-.:]", "", name.lower()))


@dataclass(frozen=True)
class Header:
    """`places` and `units` are by role: k, the measured quantity, and any lag, error and ages."""

    titles: Sequence[str]
    measured: str
    places: Mapping[str, int]
    units: Mapping[str, str]
    unknown: Sequence[str]

    @classmethod
    def of(cls, titles: Sequence[str]) -> "Header":
        """Raises InputError unless the titles make one kind of table."""
        read = [role_and_unit(title) for title in titles]
        places: dict[str, int] = {}
        for place, (role, _) in enumerate(read):
            if role and places.setdefault(role, place) != place:
                raise InputError(f"both {shown(titles[places[role]])} and {shown(titles[place])} are {role}")
        measured = _measured(places, titles)
        # Our own tables have both wavenumbers, and the continuum theory is closer at the modified one.
        chosen = {"k": places.get("k_modified", places.get("k")), measured: places[measured]}
        chosen |= {role: places.get(role) for role in ("lag", "time", "start", "end")}
        chosen["error"] = places.get(f"{measured}_error", places.get("error"))
        used = {role: place for role, place in chosen.items() if place is not None}
        unknown = [t for t, (role, _) in zip(titles, read, strict=True) if not role and t not in _IDLE]
        return cls(titles, measured, used, {role: read[place][1] for role, place in used.items()}, unknown)

    def data(self, name: str, columns: Mapping[str, np.ndarray], case: Case) -> Data:
        """From the columns by role, converted to the case's units."""
        columns, units = dict(columns), dict(self.units)
        if re.search(r"(?i)\b(log|ln|db)", unit := units[self.measured]):
            raise InputError(f"{self.measured} must be the plain quantity, not {shown(unit)}")
        if self.measured == "S" and "," in unit:
            raise InputError("S(k, t) is no static spectrum; give a structure function, as k, lag, value")
        if units.get("error") in ("%", "percent"):
            columns["error"], units["error"] = columns["error"] / 100 * np.abs(columns[self.measured]), ""
        if "error" in units:
            units["error"] = units["error"] or units[self.measured]
            if self.measured not in QUANTITIES and units["error"] != units[self.measured]:
                raise InputError(
                    f"the error is in {shown(units['error'])}; give it in the value's unit or in %"
                )
        for role, unit in units.items():
            # The size of a spectrum or a structure function is fitted, so any unit will do for it.
            if quantity := QUANTITIES.get(self.measured if role == "error" else role):
                with refusing(f"column {shown(self.titles[self.places[role]])}", InputError):
                    columns[role] = columns[role] * factor(case, unit, quantity)
        if self.unknown:
            warn(f"{name}: these columns are not used: {listed(map(shown, self.unknown[:10]))}")
        k, edges = columns["k"], [columns.get(edge, columns.get("time")) for edge in ("start", "end")]
        ages = None if edges[0] is None else np.column_stack(edges)  # type: ignore[arg-type]
        lag = columns.get("lag", np.zeros(k.size))
        return Data(
            name, _MEASURED[self.measured], k, lag, columns[self.measured], columns.get("error"), ages
        )


def _measured(places: Mapping[str, int], titles: Sequence[str]) -> str:
    offered = [role for role in _MEASURED if role in places]
    if not {"k", "k_modified"} & places.keys():
        problem = "the column k is missing"
    elif "lag" in places and "value" not in places:
        problem = "the column value is missing"
    elif "value" in places and "lag" not in places:
        problem = "the column lag is missing" + " (tau is a decay time, not a lag)" * ("tau" in places)
    elif {"time", "start", "end"} & places.keys() not in (set(), {"time"}, {"start", "end"}):
        problem = "an age needs the column time, or both start and end"
    elif not offered:
        problem = "the column value, tau or S is missing"
    elif offered[-2:] == ["tau", "S"] and "value" not in places:
        problem = "it has both tau and S; put them in two files"
    else:
        return offered[0]
    raise InputError(f"{problem}. Its header is {shown(list(titles), limit=200)}, and {_KINDS}")
