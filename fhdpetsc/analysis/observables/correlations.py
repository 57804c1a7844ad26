"""The correlations in time of the signal and of each field, S(k, t), for the shells in `analysis.modes`."""

from collections.abc import Mapping

import numpy as np

from fhdpetsc.analysis.averages import BLOCKS, Blocks
from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.shells import Shells, lag_times
from fhdpetsc.analysis.signal import subjects
from fhdpetsc.analysis.tally import Arrays, Tally, prefixed, within
from fhdpetsc.analysis.uncertainty import (
    variance_from_amplitudes,
    variance_from_blocks,
    variance_of_time_average,
    variogram,
)
from fhdpetsc.case import Case
from fhdpetsc.compiled import In1, Integers1, Out2, kernel

# Long correlations keep fewer blocks. The limit is below MOST_UNREACHED_LAGS, so a resume never crosses it.
_MANY_PRODUCTS, _FEWER_BLOCKS = 2**14, 64


class Correlations(Observable):
    def __init__(self, record: RealizationRecord) -> None:
        shells = Shells(record.case)
        self._averages: list[tuple[str, _PairAverage]] = []
        for prefix, subject in subjects(record.case).items():
            record.averages[f"{prefix}correlation"] = average = _PairAverage(record.case, shells)
            self._averages.append((subject, average))

    def observe(self, moment: Moment) -> None:
        if moment.is_sample:
            for subject, average in self._averages:
                average.add(moment.amplitudes[subject])

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        datasets: Arrays = {}
        for prefix in subjects(pool.case):
            datasets |= prefixed(f"{prefix}correlation", _estimates(pool, prefix))
        return datasets


class _PairAverage:
    """An `Average` over pairs of samples, not single ones."""

    def __init__(self, case: Case, shells: Shells) -> None:
        chosen, lags = case.analysis.modes, case.lag_count
        # Re(a b*) is the dot product of the real and imaginary parts, so those are kept as separate rows.
        rows = [np.arange(2 * shells.starts[shell - 1], 2 * shells.starts[shell]) for shell in chosen]
        self._source = np.concatenate(rows)
        self._target = np.repeat(np.arange(len(chosen)), [len(each) for each in rows])
        self._history = np.zeros((self._source.size, lags))
        capacity = BLOCKS if len(chosen) * lags <= _MANY_PRODUCTS else _FEWER_BLOCKS
        self._products = Blocks(capacity, (len(chosen), lags))

    def clear(self) -> None:
        self._history.fill(0)
        self._products.clear()

    def add(self, amplitudes: np.ndarray) -> None:
        newest = -self._products.samples % self._history.shape[1]
        parts, sums = amplitudes.view(float), self._products.next_sum()
        _correlate(parts, self._source, self._target, newest, self._history, sums)

    def state(self) -> Arrays:
        return {"history": self._history.copy(), "products": self._products.sums.copy()}

    def restore(self, state: Mapping[str, np.ndarray], samples: int) -> None:
        """An extended run may have more lags, as those far beyond a run's end are not kept."""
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


def _estimates(pool: Pool, prefix: str) -> Arrays:
    case = pool.case
    numbers, lags = np.array(case.analysis.modes), np.arange(case.lag_count)
    chosen, modes = numbers - 1, Shells(case).count

    def variance(tally: Tally, samples: int) -> np.ndarray:
        own, steady = within(f"{prefix}correlation", tally.mean), within(f"{prefix}steady", tally.mean)
        pairs = np.maximum(samples - lags, 1)
        blocks = int(samples // own["block_length"])
        covered = blocks * own["block_length"]
        from_blocks = variance_from_blocks(own["variogram"], blocks)
        shifts = np.minimum(lags, samples - 1) / steady["block_length"]
        gaussian = [variance_from_amplitudes(steady["covariance"][:, i], shifts, modes[i]) for i in chosen]
        independent = (own["value"][:, :1] ** 2 * np.where(lags, 1, 2)) / (modes[chosen, None] * pairs)
        return variance_of_time_average(
            from_blocks * covered**2 / (np.maximum(covered - lags, 1) * pairs),
            np.maximum(gaussian, independent),
        )

    value, error = pool.average(f"{prefix}correlation", np.tile(lags, (chosen.size, 1)), variance)
    return {"lag": lag_times(case), "modes": numbers, "value": value, "value_error": error}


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
