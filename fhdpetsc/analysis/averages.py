"""One realisation's time average: what is summed at each sample, and the statistics made from the sums."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.analysis.uncertainty import autocovariance, detrended, drift_of, variogram

BLOCKS = 256
_NONE = np.zeros(0, int)


class Blocks:
    """Sums of a time series over at most `capacity` blocks, which double in length as the samples come in."""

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


class PowerAverage:
    """The time average of some numbers, usually the S of shells.

    For shells it also follows a few modes, the probes, whose amplitudes tell how slowly each shell relaxes.
    `probe_share` scales a probe's squared modulus to its part in its shell's S. If the numbers `drift`,
    their smooth change is not counted as scatter.
    """

    def __init__(
        self,
        shells: int,
        probe_shell: np.ndarray = _NONE,
        probe_share: np.ndarray = _NONE,
        *,
        drift: bool = False,
    ) -> None:
        self._drift = drift
        self._probe_shell, self._probe_share = probe_shell, probe_share
        self._power = Blocks(BLOCKS, (shells,))
        self._probes = Blocks(BLOCKS, probe_shell.shape, complex)

    def clear(self) -> None:
        self._power.clear()
        self._probes.clear()

    def add(self, power: np.ndarray, probes: np.ndarray = _NONE) -> None:
        self._power.add(power)
        self._probes.add(probes)

    def state(self) -> Arrays:
        return {"power": self._power.sums.copy(), "probes": self._probes.sums.view(float).copy()}

    def restore(self, state: Mapping[str, np.ndarray], samples: int) -> None:
        self._power.restore(state["power"], samples)
        self._probes.restore(np.ascontiguousarray(state["probes"]).view(complex), samples)

    def statistics(self) -> Arrays:
        length, blocks = self._power.length, self._power.complete
        covariance = np.zeros(blocks.shape)
        by_probe = autocovariance(self._probes.complete / length) * self._probe_share
        np.add.at(covariance.T, self._probe_shell, by_probe.T)
        means = detrended(blocks / length, np.ones((len(blocks), 1))) if self._drift else blocks / length
        return {
            "value": self._power.sums.sum(axis=0) / max(self._power.samples, 1),
            "variogram": variogram(means),
            "covariance": covariance,
            "block_length": np.array(float(length)),
            **({"drift": drift_of(blocks / length)} if self._drift else {}),
        }
