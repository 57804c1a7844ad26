"""Which steps a time average samples: the main one, after `analysis.skip`, or one of `analysis.windows`."""

import math
from dataclasses import dataclass
from typing import Any

from fhdpetsc.case.schema.values import is_list, non_negative
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError

MAX_WINDOWS = 100
_ENDLESS = 2**62


@dataclass(frozen=True)
class Averaging:
    """Its samples are at the steps skip + n·every, for n = 1 to `most`. `window` is 0 for the main one."""

    skip: int
    every: int
    most: int = _ENDLESS
    window: int = 0

    @classmethod
    def between(cls, start: float, end: float, every: int, step: float, window: int) -> "Averaging":
        """The multiples of `every` steps in (start, end]. Round-off moves no sample across an edge."""
        first, last = (math.floor(min(time / step / every * (1 + 1e-12), 2**31)) for time in (start, end))
        return cls(first * every, every, last - first, window)

    @property
    def prefix(self) -> str:
        """Of its datasets."""
        return f"windows/{self.window}/" if self.window else ""

    def count(self, step: int) -> int:
        """How many samples a realisation has given by `step`."""
        return min(max(0, (step - self.skip) // self.every), self.most)

    def holds(self, step: int) -> bool:
        return (step - self.skip) % self.every == 0 and 0 < step - self.skip <= self.most * self.every

    def steps(self, samples: Any) -> Any:
        """The steps of these samples, which are counted from 0."""
        return self.skip + self.every * (1 + samples)


def read_windows(value: Any) -> tuple[tuple[float, float], ...]:
    """A lone [start, end] stands for one window."""
    if is_list(value) and len(value) and not any(map(is_list, value)):
        value = [value]
    if not (is_list(value) and all(is_list(entry) and len(entry) == 2 for entry in value)):
        raise InputError(f"must be pairs of times, as in [[0, 10], [10, 40]], not {shown(value)}")
    if len(value) > MAX_WINDOWS:
        raise InputError(f"may list at most {MAX_WINDOWS} windows, not {len(value)}")
    pairs = tuple((non_negative(start), non_negative(end)) for start, end in value)
    for number, (start, end) in enumerate(pairs, 1):
        if end <= start:
            raise InputError(f"needs each start before its end, but window {number} is [{start:g}, {end:g}]")
    return pairs
