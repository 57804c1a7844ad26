"""Sums of a time series over blocks that double in length, so that memory does not grow with the run."""

import numpy as np
from numpy.typing import DTypeLike


class Blocks:
    """At most `capacity` consecutive blocks. Their edges depend only on how many samples there have been."""

    def __init__(self, capacity: int, shape: tuple[int, ...], dtype: DTypeLike = float) -> None:
        self._sums = np.zeros((capacity, *shape), dtype)
        self.samples = 0
        self.length = 1

    def clear(self) -> None:
        self._sums[: len(self.sums)] = 0
        self.samples, self.length = 0, 1

    def next_sum(self) -> np.ndarray:
        """Count one more sample, and return the sum that the caller must add it to."""
        capacity = len(self._sums)
        if self.samples == capacity * self.length:
            self._sums[: capacity // 2] = self._sums[0::2] + self._sums[1::2]
            self._sums[capacity // 2 :] = 0
            self.length *= 2
        self.samples += 1
        return self._sums[(self.samples - 1) // self.length]

    def add(self, values: np.ndarray) -> None:
        total = self.next_sum()
        total += values

    @property
    def sums(self) -> np.ndarray:
        """The blocks in use. The last may be incomplete."""
        return self._sums[: -(-self.samples // self.length)]

    @property
    def complete(self) -> np.ndarray:
        return self._sums[: self.samples // self.length]

    def restore(self, sums: np.ndarray, samples: int) -> None:
        self.clear()
        self.samples = samples
        while samples > len(self._sums) * self.length:
            self.length *= 2
        self.sums[...] = sums.reshape(self.sums.shape)
