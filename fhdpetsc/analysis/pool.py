"""Means over all realisations, however far each has got, and their standard errors."""

from collections.abc import Callable, Sequence

import numpy as np

from fhdpetsc.analysis.shells import record_steps
from fhdpetsc.analysis.tally import Arrays, Tally, pooled, within
from fhdpetsc.analysis.uncertainty import (
    unsteadiness,
    variance_from_amplitudes,
    variance_from_blocks,
    variance_of_ensemble_mean,
    variance_of_time_average,
)
from fhdpetsc.case import Case
from fhdpetsc.case.schema.averaging import Averaging
from fhdpetsc.case.schema.fields import fields_of


class Pool:
    """`tallies` has one tally for each step reached, the furthest first. There may be none."""

    def __init__(self, case: Case, tallies: Sequence[Tally]) -> None:
        self.case, self.tallies = case, tallies
        steps = record_steps(case)
        self.steps = steps[steps <= (tallies[0].step if tallies else -1)]
        # How many realisations have reached each row.
        self.counts = sum((each.count * (self.steps <= each.step) for each in tallies), 0 * self.steps)
        self.scalars = sorted({*(field.name for field in fields_of(case)), *self.names("profiles")})

    def samples(self, averaging: Averaging) -> int:
        """Over all realisations."""
        return sum(each.count * averaging.count(each.step) for each in self.tallies)

    def names(self, group: str) -> list[str]:
        """Each NAME that the tallies hold as group/NAME or group/NAME/..."""
        return sorted({key.split("/")[0] for each in self.tallies for key in within(group, each.mean)})

    def series(self, name: str, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each row: the mean, the sum of squared deviations from it, and the count of realisations."""
        mean, spread = np.zeros((2, self.steps.size, *shape))
        count = 0
        for tally in self.tallies:
            own = self.steps <= tally.step
            mean[own], spread[own] = pooled((count, mean[own], spread[own]), tally.moments(name))
            count += tally.count
        return mean, spread, self.counts.reshape(-1, *[1] * len(shape))

    def average(
        self, name: str, lags: np.ndarray, variance_of_one: Callable[[Tally, int], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A time average and its error, or NaN with no samples. An entry at lag l has l samples fewer."""
        total, weighted_sum, weighted_variance = np.zeros((3, *lags.shape))
        for tally in self.tallies:
            if samples := self.case.averaging_of(name).count(tally.step):
                count, mean, spread = tally.moments(f"{name}/value")
                weight = count * np.maximum(samples - lags, 0)
                variance = variance_of_ensemble_mean(variance_of_one(tally, samples), spread, count)
                total += weight
                weighted_sum += weight * mean
                weighted_variance += weight.astype(float) ** 2 * variance
        return weighted_sum / total, self.error(weighted_variance / total**2)

    def power(self, name: str, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for the S of shells that hold these counts of modes."""

        def variance(tally: Tally, samples: int) -> np.ndarray:
            own = within(name, tally.mean)
            blocks = len(own["covariance"])
            from_blocks = (
                blocks * own["block_length"] / samples * variance_from_blocks(own["variogram"], blocks)
            )
            gaussian = _steady_variance(own, modes, samples) * self.unsteadiness(name, modes, tally)
            return variance_of_time_average(from_blocks, gaussian)

        return self.average(name, np.zeros(modes.shape), variance)

    def unsteadiness(self, name: str, modes: np.ndarray, tally: Tally) -> np.ndarray:
        """For each of those shells. It is 1 outside a window, where S is taken to be steady."""
        own, samples = within(name, tally.mean), self.case.averaging_of(name).count(tally.step)
        if "drift" not in own or not samples:
            return np.ones(modes.shape)
        return unsteadiness(own["drift"], own["value"], _steady_variance(own, modes, samples) / tally.count)

    def error(self, variance: np.ndarray) -> np.ndarray:
        """A run with no noise has no sampling error, so its errors are 0, or NaN for a missing value."""
        return np.sqrt(variance) if self.case.noise.amplitude else np.where(np.isnan(variance), np.nan, 0.0)


def _steady_variance(own: Arrays, modes: np.ndarray, samples: int) -> np.ndarray:
    """Of one realisation's S(k), for Gaussian amplitudes."""
    by_shell = zip(own["covariance"].T, modes, strict=True)
    gaussian = np.array([variance_from_amplitudes(each, np.zeros(1), count)[0] for each, count in by_shell])
    covered = len(own["covariance"]) * own["block_length"] / samples
    return np.maximum(covered * gaussian, 2 * own["value"] ** 2 / (modes * samples))
