"""The keys that a fit varies, and the coordinates in which the optimiser moves them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.model import all_keys
from fhdpetsc.case.reading.keys import split_key
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.wording import nearest, shown
from fhdpetsc.errors import InputError

Bounds = Mapping[str, Sequence[float]]

_REACH = 1000.0  # With no bounds given, a value stays within this factor of its start.
_SYMMETRIC = "solute.equilibrium_spectrum"


@dataclass(frozen=True)
class Parameter:
    """Its coordinate is the logarithm of its value. If it may reach 0, that turns linear below `small`."""

    key: str
    index: tuple[int, ...]
    start: float
    low: float
    high: float

    @property
    def name(self) -> str:
        return self.key + "".join(f"[{each}]" for each in self.index)

    @property
    def small(self) -> float:
        return 0.0 if self.low > 0 else abs(self.start) / 10

    def coordinate(self, value: float) -> float:
        return math.asinh(value / self.small) if self.small else math.log(value)

    def value(self, coordinate: float) -> float:
        value = self.small * math.sinh(coordinate) if self.small else math.exp(coordinate)
        return min(max(value, self.low), self.high)

    def slope(self, coordinate: float) -> float:
        return math.hypot(self.small, self.value(coordinate))


class Parameters:
    """Raises InputError for a key that is not a number of this case, or for bounds that exclude its start."""

    def __init__(self, case: Case, vary: str | Sequence[str], bounds: Bounds | None = None) -> None:
        self.case, self._resolved = case, case.resolved()
        texts = [vary] if isinstance(vary, str) else vary
        places = [
            _place(name) for text in texts for name in re.split(r",(?![^\[]*\])", str(text)) if name.strip()
        ]
        if not places:
            raise InputError("name at least one key to vary, such as solute.diffusivity")
        limits = {_place(name): pair for name, pair in (bounds or {}).items()}
        self.each = [self._parameter(*place, limits.get(place)) for place in places]
        self.names = [each.name for each in self.each]
        if twice := next((name for name in self.names if self.names.count(name) > 1), None):
            raise InputError(f"{twice} is varied twice")
        if idle := limits.keys() - places:
            raise InputError(f"{shown(min(idle)[0])} has bounds, but is not varied")
        self.start, self.low, self.high = np.transpose(
            [list(map(each.coordinate, (each.start, each.low, each.high))) for each in self.each]
        )

    def values(self, point: np.ndarray) -> list[float]:
        return [each.value(x) for each, x in zip(self.each, point, strict=True)]

    def case_at(self, point: np.ndarray) -> Case:
        return self._with(list(zip(self.each, self.values(point), strict=True)))

    def _with(self, values: Sequence[tuple[Parameter, float]]) -> Case:
        changes: dict[str, Any] = {}
        for each, value in values:
            whole = changes.get(each.key, self._look_up(each.key))
            for index in {each.index, each.index[::-1]} if each.key == _SYMMETRIC else {each.index}:
                whole = _replaced(whole, index, value)
            changes[each.key] = whole
        return self.case.updated(changes)

    def _look_up(self, key: str) -> Any:
        found: Any = self._resolved
        for part in key.split("."):
            # Two walls that are alike are stored as their axis.
            names = (part, part[0]) if found is self._resolved["boundary"] else (part,)
            found = (
                next((found[name] for name in names if name in found), None)
                if isinstance(found, dict)
                else None
            )
        return found

    def _parameter(self, key: str, index: tuple[int, ...], bounds: Sequence[float] | None) -> Parameter:
        start, name = self._look_up(key), Parameter(key, index, 0, 0, 0).name
        if start is None and key not in all_keys() and not re.fullmatch(r"boundary\.[xyz]\..*", key):
            close = nearest(key, all_keys())
            raise InputError(
                f"cannot vary {shown(key)}: there is no such key" + f"; did you mean {close}?" * bool(close)
            )
        for entry in index:
            if not (isinstance(start, tuple) and entry < len(start)):
                raise InputError(f"cannot vary {name}: {key} has no such entry; entries are counted from 0")
            start = start[entry]
        if not isinstance(start, float) or not start:
            raise InputError(f"cannot vary {name}: {_why_not(name, start)}")

        def allows(value: float) -> bool:
            try:
                self._with([(Parameter(key, index, start, 0, 0), value)])
            except InputError:
                return False
            return True

        far = _REACH * abs(start)
        low = -far if start < 0 or allows(-start / _REACH) else 0.0 if allows(0.0) else start / _REACH
        return Parameter(key, index, start, *(_checked(name, start, bounds, low) if bounds else (low, far)))


def _place(name: str) -> tuple[str, tuple[int, ...]]:
    """The key and the index in "solute.diffusivity[0][1]" or "solute.diffusivity[0,1]"."""
    key, bracket, rest = name.partition("[")
    if bracket and not re.fullmatch(r"\s*\d{1,3}\s*((,|\]\[)\s*\d{1,3}\s*)?\]\s*", rest):
        raise InputError(f"cannot vary {shown(name)}: an entry is written as soret.coefficient[0]")
    return ".".join(split_key(key)), tuple(map(int, re.findall(r"\d+", rest)))


def _replaced(whole: Any, index: tuple[int, ...], value: float) -> Any:
    if not index:
        return value
    return tuple(_replaced(old, index[1:], value) if at == index[0] else old for at, old in enumerate(whole))


def _why_not(name: str, start: Any) -> str:
    if start is None or isinstance(start, float):
        return f"it is {'not set' if start is None else 0}; give a number of about the right size with --set"
    if isinstance(start, tuple):
        first = "[0][0]" if start and isinstance(start[0], tuple) else "[0]"
        return f"it is a list, not a number; name each entry, as in {name}{first}"
    if isinstance(start, Formula):
        return "it is a formula, not a number; give a number with --set"
    if isinstance(start, int) and not isinstance(start, bool):
        return "it is a count, not a number that the continuum theory depends on"
    return f"it is {shown(start)}, not a number"


def _checked(name: str, start: float, bounds: Sequence[float], least: float) -> tuple[float, float]:
    """`least` is the lower bound by default, whose sign tells what the key allows."""
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        raise InputError(f"the bounds of {name} must be two numbers, not {shown(bounds)}") from None
    if not (low <= start <= high and low < high):
        raise InputError(
            f"the bounds of {name}, {low:g} and {high:g}, must rise and hold its start, {start:g}"
        )
    return least if low == -math.inf or low <= 0 <= least else low, _REACH * abs(
        start
    ) if high == math.inf else high
