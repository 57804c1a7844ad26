"""The correlations in time of the signal and of each field, S(k, t), for the shells in `analysis.modes`."""

from collections.abc import Mapping

import numpy as np

from fhdpetsc.analysis.averages import BLOCKS, Blocks
from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.shells import Shells, lag_times
from fhdpetsc.analysis.signal import spectral_prefixes, subjects
from fhdpetsc.analysis.tally import Arrays, Tally, prefixed, within
from fhdpetsc.analysis.uncertainty import (
    detrended,
    variance_from_amplitudes,
    variance_from_blocks,
    variance_of_time_average,
    variogram,
)
from fhdpetsc.case import Case
from fhdpetsc.case.planning.memory import FEWER_BLOCKS, MANY_PRODUCTS
from fhdpetsc.compiled import In1, Integers1, Out2, kernel


class Correlations(Observable):
    def __init__(self, record: RealizationRecord) -> None:
        case, shells = record.case, Shells(record.case)
        self._averages: dict[str, dict[str, _PairAverage]] = {each.prefix: {} for each in case.averagings}
        for averaging, by_subject in self._averages.items():
            for prefix, subject in subjects(case).items():
                by_subject[subject] = _PairAverage(case, shells, drift=bool(averaging))
                record.averages[f"{averaging}{prefix}correlation"] = by_subject[subject]

    def observe(self, moment: Moment) -> None:
        for averaging in moment.sampled:
            for subject, average in self._averages[averaging].items():
                average.add(moment.amplitudes[subject])

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        datasets: Arrays = {}
        modes = Shells(pool.case).count
        for prefix in spectral_prefixes(pool.case):
            datasets |= prefixed(f"{prefix}correlation", _estimates(pool, prefix, modes))
        return datasets


class _PairAverage:
    """An `Average` over pairs of samples, not single ones."""

    def __init__(self, case: Case, shells: Shells, drift: bool) -> None:
        self._drift = drift
        chosen, lags = case.analysis.modes, case.lag_count
        # Re(a b*) is the dot product of the real and imaginary parts, so those are kept as separate rows.
        rows = [np.arange(2 * shells.starts[shell - 1], 2 * shells.starts[shell]) for shell in chosen]
        self._source = np.concatenate(rows)
        self._target = np.repeat(np.arange(len(chosen)), [len(each) for each in rows])
        self._history = np.zeros((self._source.size, lags))
        capacity = BLOCKS if len(chosen) * lags <= MANY_PRODUCTS else FEWER_BLOCKS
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
        deviations = (blocks - pairs * value) / length
        return {
            "value": value,
            "variogram": variogram(detrended(deviations, pairs / length) if self._drift else deviations),
            "block_length": np.array(float(length)),
        }


def _estimates(pool: Pool, prefix: str, modes: np.ndarray) -> Arrays:
    case = pool.case
    numbers, lags = np.array(case.analysis.modes), np.arange(case.lag_count)
    chosen = numbers - 1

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
            np.maximum(gaussian, independent)
            * pool.unsteadiness(f"{prefix}steady", modes, tally)[chosen, None],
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
