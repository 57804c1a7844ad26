"""The decay time and the structure function, which follow from S(k, t), and their errors.

Both are differences of nearly equal averages, so their errors need the covariance between lags. That comes
from Bartlett's formula, with the measured S(k, t). Blocks of samples cannot give it: each block's own ends
add a scatter that cancels in the whole run.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fhdpetsc.analysis.tally import Arrays

if TYPE_CHECKING:
    from fhdpetsc.analysis.pool import Pool
    from fhdpetsc.case import Case

_LEVEL = 1 / math.e
# The structure function's error is computed at about this many lags, and interpolated between them.
_KNOTS = 64
# Past the last lag that is used, S(k, t) is continued for this many decay times.
_TAIL = 10


@np.errstate(all="ignore")
def decay_datasets(case: "Case", datasets: Mapping[str, np.ndarray], pool: "Pool | None" = None) -> Arrays:
    """What follows from each S(k, t) among the datasets of a run, a merge or the theory.

    The errors in a window need the run's `pool`, to know how much S changes there.
    """
    derived: Arrays = {}
    for prefix in [name.removesuffix("correlation/value") for name in datasets if _is_correlation(name)]:
        lags, modes, values, errors = (
            datasets[f"{prefix}correlation/{name}"] for name in ("lag", "modes", "value", "value_error")
        )
        times = np.array([decay_time(lags, value) for value in values])
        structure = 2 * (values[:, :1] - values)
        time_errors, structure_errors = 0 * times, 0 * np.abs(structure)
        counts = datasets.get(f"{prefix}spectrum/count", np.ones(datasets[f"{prefix}spectrum/k"].shape))
        unsteadiness = np.ones(counts.shape)
        if pool and pool.tallies:
            unsteadiness = pool.unsteadiness(f"{prefix}steady", counts, pool.tallies[0])
        for row in np.flatnonzero((errors[:, 0] > 0) & (values[:, 0] > 0) & np.isfinite(errors[:, 0])):
            shell = modes[row] - 1
            lengths = Counter(map(case.averaging_of(prefix).count, datasets["ensemble/step"].tolist()))
            scatter = _Scatter(values[row], errors[row], counts[shell], lengths, unsteadiness[shell])
            structure_errors[row] = 2 * values[row, 0] * scatter.of_drops()
            if times[row] > 0:
                time_errors[row] = lags[1] * scatter.of_decay()
        own = {name: datasets[f"{prefix}spectrum/{name}"][modes - 1] for name in ("k", "k_modified")}
        own |= {"decay_time": times, "decay_time_error": time_errors}
        own |= {"structure_function": structure, "structure_function_error": structure_errors}
        derived |= {f"{prefix}correlation/{name}": each for name, each in own.items()}
    return derived


def decay_time(lags: np.ndarray, value: np.ndarray) -> float:
    """The lag at which S(k, t) first falls to S(k)/e, on straight lines between the lags; else NaN."""
    if not (value.size and value[0] > 0) or math.isnan(place := _first_fall(value / value[0], _LEVEL)):
        return math.nan
    return float(np.interp(place, np.arange(lags.size), lags))


def _is_correlation(name: str) -> bool:
    return name.endswith("correlation/value") and not name.startswith("tally/")


def _first_fall(curve: np.ndarray, level: float) -> float:
    """Where the straight lines between the points first reach `level`, or NaN."""
    if not (below := np.flatnonzero(curve <= level)).size:
        return math.nan
    after = below[0]
    return after - (level - curve[after]) / (curve[after - 1] - curve[after]) if after else 0.0


class _Scatter:
    """Errors of one shell, in units of its S(k) and of the time between samples.

    The shell has this many real `amplitudes`, and `lengths` counts the realisations by their samples.
    """

    def __init__(
        self,
        value: np.ndarray,
        error: np.ndarray,
        amplitudes: float,
        lengths: Counter[int],
        unsteadiness: float,
    ) -> None:
        self._lags, self._lengths, self._unsteadiness = value.size, lengths, unsteadiness
        self._amplitudes = amplitudes / unsteadiness  # The samples of a changing S count as fewer.
        self._measured, self._errors = (each[: max(lengths)] / value[0] for each in (value, error))
        model = _continued(self._measured, self._amplitudes * self._pairs(0), max(lengths))
        # Both ways from lag 0, with room to shift it by any lag.
        self._apart = np.arange(1.0 - model.size, model.size)
        self._model = np.pad(np.concatenate([model[:0:-1], model]), self._measured.size)
        self._at_zero = self._covariance(0, 0)
        # The errors of S(k, t) also know of the blocks and of the realisations. An excess over the formula at
        # all lags comes from slow changes, which shift the whole curve. The rest, past a margin, scales it.
        far = (self._measured.size - 1) // 2
        excess = max(self._errors[0] ** 2 - self._at_zero, 0)
        self._shift = np.clip(self._errors[far] ** 2 - self._covariance(far, far), 0, excess)
        self._stretch = max(excess - self._shift - self._at_zero / 2, 0)

    def of_drops(self) -> np.ndarray:
        """The error of S(k) − S(k, t) at each lag."""
        count, errors = self._measured.size, self._errors
        spaced = np.concatenate([np.geomspace(1, count, _KNOTS // 2), np.linspace(1, count, _KNOTS // 2)])
        knots = np.unique(spaced.round().astype(int)) - 1
        variances = [self._at_zero + self._covariance(n, n) - 2 * self._covariance(0, n) for n in knots]
        gaussian = np.interp(np.arange(count), knots, np.sqrt(np.maximum(variances, 0)))
        found = np.sqrt(gaussian**2 + self._from_ends() + self._stretch * (1 - self._measured) ** 2)
        return np.pad(np.minimum(found, errors[0] + errors), (0, self._lags - count), constant_values=np.nan)

    def of_decay(self) -> float:
        """Half the interval over which S(k, t) is within one error of S(k)/e."""
        after = math.ceil(time := _first_fall(self._measured, _LEVEL))
        terms = [(0, -_LEVEL), (after - 1, after - time), (after, 1 - after + time)]
        variance = sum(a * b * self._covariance(m, n) for m, a in terms for n, b in terms)
        error = math.sqrt(max(variance, 0) + self._shift * (1 - _LEVEL) ** 2)
        error = min(error, sum(abs(weight) * self._errors[lag] for lag, weight in terms))
        ends = [_first_fall(self._measured, _LEVEL + side * error) for side in (1, -1)]
        return float(np.nanmean(np.abs(np.subtract(ends, time))))

    def _from_ends(self) -> np.ndarray:
        """The first and last samples lack a partner, and a changing S is largest at one of those ends.

        If S changes exponentially, with the unsteadiness F, their variance is 2F − 1 times the formula's.
        """
        lags, factor = np.arange(self._measured.size), self._unsteadiness
        squares = self._model[self._model.size // 2 :][: lags.size] ** 2
        # The sum of the squared correlation over all pairs among l samples.
        among = np.append(0, np.cumsum(2 * np.cumsum(squares) - 1)[:-1])
        steady = among * self._lengths.total() / (self._amplitudes * self._pairs(0) ** 2)
        return 2 * (factor - 1) * steady / (1 + factor * lags / max(self._lengths)) ** 2

    def _pairs(self, lag: int) -> int:
        return sum(repeats * max(length - lag, 0) for length, repeats in self._lengths.items())

    def _covariance(self, m: int, n: int) -> float:
        """Of the estimates at the lags m and n, for Gaussian amplitudes."""
        first, apart = self._measured.size, self._apart
        at = [self._model[first + shift :][: apart.size] for shift in (0, n - m, n, -m)]
        pairs, before = 0, np.minimum(apart, 0)
        # Count the origins i at lag m and j at lag n that have j − i = apart.
        for length, repeats in self._lengths.items():
            pairs += repeats * np.maximum(np.minimum(length - m, length - n - apart) + before, 0)
        total = pairs @ (at[0] * at[1] + at[2] * at[3])
        return total / (self._amplitudes * self._pairs(m) * self._pairs(n))


def _continued(measured: np.ndarray, draws: float, length: int) -> np.ndarray:
    """The correlation while it stands out from its noise, and from there on a decay that joins it smoothly.

    A jump or a kink would look like fast fluctuations, and raise the errors at short lags.
    """
    known = measured[: max(length // 2, 1) + 1]
    squares, lags = np.cumsum(known**2), np.arange(known.size)
    ahead = np.minimum(2 * lags, known.size - 1)
    is_noise = squares[ahead] - squares < (ahead - lags) * 4 * squares / draws
    is_noise &= np.minimum.accumulate(known) < _LEVEL
    last = int(is_noise.argmax()) if is_noise.any() else known.size - 1
    if not last:
        return known
    rate, frequency = _relaxation(known[: last + 1])
    rate = max(rate, 1 / length)
    beyond = np.arange(1, min(math.ceil(_TAIL / rate), length) + 1)
    slope = known[last] * math.cos(frequency) - known[last - 1] * math.exp(-rate)
    turns = frequency / np.pi
    wave = known[last] * np.cos(frequency * beyond) + slope * beyond * np.sinc(turns * beyond) / np.sinc(
        turns
    )
    return np.concatenate([known[: last + 1], wave * np.exp(-rate * beyond)])


def _relaxation(known: np.ndarray) -> tuple[float, float]:
    """The rate and the angular frequency of a damped wave that is roughly like this correlation."""
    if math.isnan(time := _first_fall(known, _LEVEL)):
        return -math.log(known[-1]) / (known.size - 1), 0.0
    if known.min() < -_LEVEL / 2 and (stride := min(math.ceil(time), known.size // 4)):
        # A damped wave is a fixed combination of its values one and two strides before.
        before = np.column_stack([known[stride:-stride], known[: -2 * stride]])
        (a, b), *_ = np.linalg.lstsq(before, known[2 * stride :], rcond=None)
        if a * a < -4 * b:
            return -math.log(-b) / (2 * stride), math.acos(a / math.sqrt(-4 * b)) / stride
    return 1 / time, 0.0
