"""Units as people write them, and their conversion to those of a case."""

import re
import unicodedata

from fhdpetsc.case import Case
from fhdpetsc.case.schema.units import BOLTZMANN
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "micron": 1e-6, "microns": 1e-6, "nm": 1e-9}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    "us": 1e-6,
    "ns": 1e-9,
}
_METRES_OF_SYSTEM = {"CGS": _METRES["cm"], "SI": _METRES["m"]}
_INVERSE = re.compile(r"(?:1?/|rad/|per|inv)(\w+)|(?:rad)?([a-z]+)-1")


def in_si(text: str, quantity: str) -> float | None:
    """The size of this unit of "time" or of "wavenumber", or None if it is not one."""
    spelling = unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("–", "-")
    spelling = re.sub(r"\\(mathrm|text|rm)|\*\*|[\s$^{}()_·]", "", re.sub(r"\\mu|μ", "u", spelling))
    if quantity == "time":
        return _SECONDS.get(spelling)
    inverse = _INVERSE.fullmatch(spelling)
    length = _METRES.get(inverse[1] or inverse[2]) if inverse else None
    return length and 1 / length


def factor(case: Case, text: str, quantity: str) -> float:
    """What takes numbers in this unit to the case's. With no unit, they are in the case's already."""
    if not text:
        return 1.0
    if (size := in_si(text, quantity)) is None:
        known = "s, ms, µs, min, h or days" if quantity == "time" else "1/m, 1/cm, 1/mm, 1/µm or 1/nm"
        raise InputError(f"{shown(text)} is not a unit of {quantity} that can be converted; use {known}")
    # A case that names no units is taken at its k_B, but only for numbers that then need no conversion.
    system = case.units or next(
        (name for name, k_b in BOLTZMANN.items() if k_b == case.fluid.boltzmann), None
    )
    if system:
        size = float(f"{size * (1 if quantity == 'time' else _METRES_OF_SYSTEM[system]):.12g}")
    if not case.units and (system is None or size != 1):
        raise InputError(
            f'its {quantity} is in {shown(text)}, but the case names no units; add units = "CGS" or "SI"'
        )
    return size
