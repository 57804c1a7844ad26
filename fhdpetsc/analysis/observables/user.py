"""The values of the user's functions: each one's time series and time average."""

import math
from functools import partial

import numpy as np

from fhdpetsc.analysis.record import Moment, Observable, Pool, RealizationRecord
from fhdpetsc.analysis.tally import Arrays, Tally
from fhdpetsc.analysis.uncertainty import variance_from_blocks, variance_of_time_average


class UserValues(Observable):
    def __init__(self, record: RealizationRecord) -> None:
        self._rows, self._averages = {}, {}
        for name, shape in record.user_shapes.items():
            self._rows[name] = record.series(f"observables/{name}/transient/value", shape)
            self._averages[name] = record.average(f"observables/{name}/steady", math.prod(shape))

    def observe(self, moment: Moment) -> None:
        for name, value in moment.measured.items():
            if moment.row is not None:
                self._rows[name][moment.row] = value
            if moment.is_sample:
                self._averages[name].add(value.ravel())

    @staticmethod
    def datasets(pool: Pool) -> Arrays:
        datasets: Arrays = {}
        for name in pool.names("observables"):
            rows, steady = f"observables/{name}/transient", f"observables/{name}/steady"
            shape = pool.tallies[0].mean[f"{rows}/value"].shape[1:]
            mean, spread, count = pool.series(f"{rows}/value", shape)
            # A row's error comes from the scatter between realisations, so for a single one it is NaN.
            variance = spread / (count * (count - 1)) if pool.case.noise.amplitude else spread
            value, error = pool.average(steady, np.zeros(math.prod(shape)), partial(_variance, steady))
            datasets |= {rows: mean, f"{rows}_error": pool.error(variance)}
            datasets |= {steady: value.reshape(shape), f"{steady}_error": error.reshape(shape)}
        return datasets


def _variance(name: str, tally: Tally, samples: int) -> np.ndarray:
    """Blocks miss changes that are slower than the run, so use the scatter between realisations too."""
    length = tally.mean[f"{name}/block_length"]
    blocks = int(samples // length)
    from_blocks = blocks * length / samples * variance_from_blocks(tally.mean[f"{name}/variogram"], blocks)
    scatter = tally.spread[f"{name}/value"] / (tally.count - 1)
    if samples == 1:
        return scatter
    return variance_of_time_average(scatter, from_blocks) if tally.count > 1 else from_blocks
