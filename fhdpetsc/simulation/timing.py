"""The median time of a step, in memory that does not grow with the number of steps."""

import math
from collections import Counter

_BINS_PER_E_FOLD = 500  # So the median is good to 0.1 %.


class StepTimes:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[round(_BINS_PER_E_FOLD * math.log(seconds + 1e-12))] += 1

    def median(self, default: float = math.nan) -> float:
        """With an even count, take the lower of the two middle times: the first step is slow."""
        left = (self._counts.total() + 1) // 2
        for index in sorted(self._counts):
            left -= self._counts[index]
            if left <= 0:
                return math.exp(index / _BINS_PER_E_FOLD)
        return default
