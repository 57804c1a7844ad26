"""One realisation's steady averages: what is summed at each sample, and the statistics made from the sums."""

from collections.abc import Mapping

import numpy as np

from fhdpetsc.analysis.blocks import Blocks
from fhdpetsc.analysis.shells import Shells
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.analysis.uncertainty import autocovariance, variogram
from fhdpetsc.compiled import In1, Integers1, Out2, kernel

_BLOCKS = 256
_FEWER_BLOCKS = 64
_MANY_PRODUCTS = 2**14  # Under MOST_UNREACHED_LAGS, so that extending a run keeps its count of blocks.


class PowerAverage:
    """The time average of some shells' S.

    It also follows a few of their modes, the probes, whose amplitudes tell how slowly each shell relaxes.
    `probe_share` scales a probe's squared modulus to its part in its shell's S.
    """

    def __init__(self, shells: int, probe_shell: np.ndarray, probe_share: np.ndarray) -> None:
        self._probe_shell, self._probe_share = probe_shell, probe_share
        self._power = Blocks(_BLOCKS, (shells,))
        self._probes = Blocks(_BLOCKS, probe_shell.shape, complex)

    def clear(self) -> None:
        self._power.clear()
        self._probes.clear()

    def add(self, power: np.ndarray, probes: np.ndarray) -> None:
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
        return {
            "value": self._power.sums.sum(axis=0) / max(self._power.samples, 1),
            "variogram": variogram(blocks / length),
            "covariance": covariance,
            "block_length": np.array(float(length)),
        }


class CorrelationAverage:
    """The time average of S(k, t) over every pair of samples, for the shells numbered `chosen`."""

    def __init__(self, shells: Shells, chosen: tuple[int, ...], lags: int) -> None:
        # Re(a b*) is the dot product of the real and imaginary parts, so those are kept as separate rows.
        rows = [np.arange(2 * shells.starts[shell - 1], 2 * shells.starts[shell]) for shell in chosen]
        self._source = np.concatenate(rows)
        self._target = np.repeat(np.arange(len(chosen)), [len(each) for each in rows])
        self._history = np.zeros((self._source.size, lags))
        capacity = _BLOCKS if len(chosen) * lags <= _MANY_PRODUCTS else _FEWER_BLOCKS
        self._products = Blocks(capacity, (len(chosen), lags))

    def clear(self) -> None:
        self._history.fill(0)
        self._products.clear()

    def add(self, amplitudes: np.ndarray) -> None:
        newest = -self._products.samples % self._history.shape[1]
        sums = self._products.next_sum()
        _correlate(amplitudes.view(float), self._source, self._target, newest, self._history, sums)

    def state(self) -> Arrays:
        return {"history": self._history.copy(), "products": self._products.sums.copy()}

    def restore(self, state: Mapping[str, np.ndarray], samples: int) -> None:
        """A `max_lag` far beyond the run's end is cut short, so the count of lags may follow `time.steps`."""
        rows, lags = self._history.shape
        history = state["history"].reshape(rows, -1)
        shared = min(lags, history.shape[1])
        if lags != history.shape[1] and samples > shared:
            raise ValueError("its correlations have other lags; keep analysis.max_lag")
        kept = np.arange(max(0, samples - shared), samples)
        self._history.fill(0)
        self._history[:, -kept % lags] = history[:, -kept % history.shape[1]]
        products = np.pad(state["products"][..., :shared], ((0, 0), (0, 0), (0, lags - shared)))
        self._products.restore(products, samples)

    def statistics(self) -> Arrays:
        length, blocks = self._products.length, self._products.complete
        lags = np.arange(self._history.shape[1])
        value = self._products.sums.sum(axis=0) / np.maximum(self._products.samples - lags, 1)
        # The first samples have no partner at the longer lags, so the first blocks hold fewer pairs.
        pairs = np.clip(length * np.arange(1, len(blocks) + 1)[:, None, None] - lags, 0, length)
        return {
            "value": value,
            "variogram": variogram((blocks - pairs * value) / length),
            "block_length": np.array(float(length)),
        }


@kernel
def _correlate(
    parts: In1, source: Integers1, target: Integers1, newest: int, history: Out2, sums: Out2
) -> None:
    """The history is a ring written backwards, so lag l is l places after the newest."""
    lags = history.shape[1]
    for row in range(source.size):
        value = parts[source[row]]
        history[row, newest] = value
        recent, older, total = history[row, newest:], history[row, :newest], sums[target[row]]
        for lag in range(recent.size):
            total[lag] += value * recent[lag]
        total = total[lags - newest :]
        for lag in range(older.size):
            total[lag] += value * older[lag]
