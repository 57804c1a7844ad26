"""One wavenumber's averages over the samples of `analysis.windows`, in continuous time."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np
import scipy

from fhdpetsc.case import Case
from fhdpetsc.case.schema.averaging import Averaging
from fhdpetsc.theory.continuous.statistics import ContinuousMean, Wave
from fhdpetsc.theory.discrete.doubling import Powers
from fhdpetsc.theory.discrete.evolution import Span
from fhdpetsc.theory.discrete.window import Window, average, graded
from fhdpetsc.theory.forcing import varying_forcing

# The dynamics are held fixed over each of these spans of a window. Varying forcing gets more of them.
_SPANS_AN_OCTAVE, _EVEN_SPANS, _FORCED_SPANS = 16, 128, 2048


class SampledWave(Wave):
    """To a `Window`, it is a batch of one mode."""

    def __init__(self, mean: ContinuousMean, k: float) -> None:
        super().__init__(mean, k)
        self.probes, self.count, self.dtype = self._probes, 1, float

    def window_averages(self, case: Case) -> Iterator[tuple[Averaging, np.ndarray]]:
        """For each window with samples, S(k, t) as [probe, lag], over the lags that it has pairs for."""
        windows = {
            each: Window(
                self, case, each, count, np.arange(1, min(case.lag_count, count)), case.lag_count > 1
            )
            for each in case.averagings[1:]
            if (count := each.count(case.time.steps))
        }
        if not windows:
            return
        steps = np.unique(np.concatenate([window.steps for window in windows.values()]))
        responses, spectra = self._at_steps(steps * case.time.step)

        def response(at: np.ndarray) -> np.ndarray:
            return responses[..., steps.searchsorted(at)]

        for each, window in windows.items():
            first, count = each.steps(0), each.count(case.time.steps)
            even = _FORCED_SPANS if varying_forcing(case) else _EVEN_SPANS
            edges = [first - 1, *(first + graded((count - 1) * each.every + 1, _SPANS_AN_OCTAVE, even))]
            for start, stop in pairwise(edges):
                powers = cache(partial(self._powers, (start + stop) / 2 * case.time.step, case.time.step))
                window.take(Span(start, stop, response, powers))
            # S(k) also holds what lies in layers too thin to resolve, which is gone by the first lag.
            static = average(
                spectra[:, steps.searchsorted(window.steps)], (window.steps - first) // each.every
            )
            lagged = (window.mean()[..., None] * window.correlation())[:, 0]
            yield each, np.column_stack([static, lagged * (static[:, None] > 0)])

    def _at_steps(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C @ probe as [probe, 1, entry, time], and S as [probe, time]."""
        mean = self._mean
        follow = self._approach if mean.is_settled and np.isfinite(self.steady).all() else self._follow
        found = [
            (self._probes @ covariance, self._spectrum(covariance, mean.at(time), time))
            for time, covariance in zip(times, follow(np.append(0.0, times)), strict=True)
        ]
        responses, spectra = (np.stack(each, axis=-1) for each in zip(*found, strict=True))
        return responses[:, None], spectra

    def _powers(self, time: float, step: float) -> Powers:
        return Powers(scipy.linalg.expm(self._dynamics_at(time)[0] * step)[None])
