"""What the theory gives at each row of the data, before the optics and the camera."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.fitting.curves import evenly_in_log
from fhdpetsc.measured.data import Data, Kind
from fhdpetsc.progress import report
from fhdpetsc.theory.continuous.galerkin import Expansion
from fhdpetsc.theory.continuous.limit import DEGREES, layer_of
from fhdpetsc.theory.continuous.relaxation import Period, Relaxation
from fhdpetsc.theory.continuous.statistics import ContinuousMean, Wave
from fhdpetsc.theory.discrete.wavenumbers import Fit
from fhdpetsc.theory.guides import steady_forms

# Each level in time: the steps to an age, and the ages that stand for a span.
_LEVELS = ((0, 1), (2, 4), (4, 7), (8, 10), (16, 14), (32, 20))
_MEAN_TOLERANCE = 1e-7
_TRIED_WAVENUMBERS = 5
# 1 − S(k, t)/S(k) is resolved relative to itself down to this size.
_SMALL_LOSS = 1e-3


class Model(Protocol):
    def __call__(self, case: Case) -> list[np.ndarray]:
        """For each file's rows: 1 − S(k, t)/S(k), τ or S. Raises InputError if the case has none."""


# For a wavenumber and each span of ages, the relaxations at the span's own ages.
Waves = Callable[[float, Sequence[Period] | None], list[list[Relaxation]]]


class Table:
    """The theory for one file. It has a row for each distinct wavenumber, with smooth functions of it."""

    def __init__(self, data: Data) -> None:
        self._kind = data.kind
        _, first, self._wave = np.unique(np.log(data.k).round(10), return_index=True, return_inverse=True)
        self.k, (spans, self._span) = data.k[first], data.spans()
        self.spans = None if spans is None else [Period(*each) for each in spans]
        self._lags, self._lag = np.unique(data.lag, return_inverse=True)
        # If each wavenumber has lags or ages of its own, all at each would cost the square of the rows.
        ages, rows_each = len(self.spans or [0]), data.k.size / self.k.size
        self.is_grid = ages * self._lags.size <= max(1000, 4 * rows_each) and ages <= max(8, 4 * rows_each)
        self._own = np.split(np.argsort(self._wave, kind="stable"), np.bincount(self._wave).cumsum()[:-1])
        self.tried = evenly_in_log(self.k, _TRIED_WAVENUMBERS)  # where the resolution is tested
        self._interpolant: Fit | None = None

    def row(self, waves: Waves, number: int) -> np.ndarray:
        if self.is_grid:
            return self._smooth(waves, self.k[number], self.spans, self._lags).ravel()
        own = self._own[number]
        used, places = np.unique(self._span[own], return_inverse=True)
        spans = self.spans and [self.spans[each] for each in used]
        return self._smooth(waves, self.k[number], spans, self._lags[self._lag[own]])[places, range(own.size)]

    def choose_nodes(self, waves: Waves, tolerance: float) -> None:
        """Find a few wavenumbers from which a polynomial gives all the rows."""

        def rows(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = self.row(waves, int(self.k.searchsorted(k[0])))[None]
            return values, np.full(values.shape, tolerance)

        self._interpolant = Fit(rows, self.k, 1) if self.is_grid else None

    def values(self, waves: Waves) -> np.ndarray:
        nodes = self._interpolant.nodes if self._interpolant else range(self.k.size)
        rows: list[np.ndarray] = []
        for number in nodes:
            report(len(rows) / len(nodes))
            rows.append(self.row(waves, number))
        if self._interpolant:
            self._interpolant.values = np.array(rows)
            rows = list(self._interpolant.rows(np.arange(self.k.size)))
        if self.is_grid:
            smooth = np.array(rows)[self._wave, self._span * self._lags.size + self._lag]
        else:
            smooth = np.empty(self._wave.size)
            smooth[np.concatenate(self._own)] = np.concatenate(rows)
        return _SMALL_LOSS * np.sinh(smooth) if self._kind is Kind.STRUCTURE else np.exp(smooth)

    def _smooth(self, waves: Waves, k: float, spans: list[Period] | None, lags: np.ndarray) -> np.ndarray:
        values = []
        for span, relaxations in zip(spans or [Period(0, 0)], waves(k, spans), strict=True):
            static, loss = span.average(relaxations, lags)
            if static[0] == 0:
                raise InputError(
                    f"the case has no fluctuations {'at that age' if self.spans else 'in its steady state'}: "
                    "it needs a gradient, or a solute.equilibrium_spectrum of any size"
                    + "; data from a mixing layer need the column time"
                    * (not self.spans)
                )
            if self._kind is Kind.STRUCTURE:
                values.append(np.arcsinh(loss[0] / static[0] / _SMALL_LOSS))
            else:
                values.append(
                    np.log([relaxations[0].decay_time() if self._kind is Kind.DECAY else static[0]])
                )
            if not np.isfinite(values[-1]).all():
                raise InputError(
                    f"the wave with k = {k:.6g} does not decay: the layer is convectively unstable"
                )
        return np.array(values)


class Continuum:
    """The exact theory. Between calls of `resolve` its resolution is fixed, so it is smooth in each key."""

    def __init__(self, files: Sequence[Data]) -> None:
        self._tables = [Table(data) for data in files]
        spans = [span for each in self._tables for span in each.spans or ()] or [Period(0, 0)]
        youngest, oldest = min(max(start, end / 10) for start, end in spans), max(end for _, end in spans)
        self._times = np.array([0.0, youngest, oldest])
        self._resolution = 0, 0  # places in DEGREES and in _LEVELS

    def __call__(self, case: Case) -> list[np.ndarray]:
        waves = self._waves(case)(*self._resolution)
        return [table.values(waves) for table in self._tables]

    def resolve(self, case: Case, tolerance: float) -> float:
        """Refine until the theory of this case is within a relative tolerance. Returns the error left."""
        waves_at, is_aged = self._waves(case), bool(self._times[-1])

        @cache
        def sample(in_y: int, in_time: int) -> np.ndarray | None:
            # Too coarse a theory can ripple a sharp start until it convects, so a refusal here is not final.
            with suppress(InputError, np.linalg.LinAlgError):
                waves = waves_at(in_y, in_time)
                return np.concatenate([each.row(waves, n) for each in self._tables for n in each.tried])
            return None

        def change(coarse: np.ndarray | None, fine: np.ndarray | None) -> float:
            return np.inf if coarse is None or fine is None else np.abs(fine - coarse).max()

        in_y, in_time = self._resolution
        while True:
            finer_time = sample(in_y, in_time + is_aged)
            by_y = change(finer_time, sample(in_y + 1, in_time + is_aged))
            by_time = change(sample(in_y, in_time), finer_time)
            if by_y > tolerance and in_y + 2 < len(DEGREES):
                in_y += 1
            elif by_time > tolerance and in_time + 2 < len(_LEVELS) and finer_time is not None:
                in_time += 1
            else:
                break
        self._resolution = in_y, in_time
        for table in self._tables:
            table.choose_nodes(waves_at(in_y, in_time), tolerance)
        return float(max(by_y, by_time))

    def _waves(self, case: Case) -> Callable[[int, int], Waves]:
        material, given = layer_of(case)
        mean_of = cache(
            lambda at: ContinuousMean(Expansion(material, DEGREES[at]), given, self._times, _MEAN_TOLERANCE)
        )

        def at(in_y: int, in_time: int) -> Waves:
            mean, (steps, count) = mean_of(in_y), _LEVELS[in_time]

            def waves(k: float, spans: Sequence[Period] | None) -> list[list[Relaxation]]:
                if spans is None:
                    if mean.steady is None:
                        raise InputError(f"{material.why_unsteady}, so the data need the column time")
                    return [[Wave(mean, k).steady_relaxation()]]
                own = [span.ages(count) for span in spans]
                ages, places = np.unique(np.concatenate(own), return_inverse=True)
                found = Wave(mean, k).relaxations_at(ages.tolist(), steps)
                ends = accumulate(map(len, own), initial=0)
                return [[found[place] for place in places[first:last]] for first, last in pairwise(ends)]

            return waves

        return at


class Unbounded:
    """The paper's closed forms, which leave out the walls."""

    def __init__(self, files: Sequence[Data]) -> None:
        self._tables = [Table(data) for data in files]

    @staticmethod
    def applies(case: Case, files: Sequence[Data]) -> bool:
        is_steady = case.initial.steady or all(data.ages is None for data in files)
        return is_steady and steady_forms(case) is not None

    def __call__(self, case: Case) -> list[np.ndarray]:
        if (forms := steady_forms(case)) is None:
            raise InputError("the closed form needs a gradient")

        def waves(k: float, spans: Sequence[Period] | None) -> list[list[Relaxation]]:
            static = forms.spectrum([k])
            if forms.has_inertia:
                slow, fast = forms.decay_rates(k)
                first = (fast * static - forms.diffusivity * k**2 * forms.equilibrium_spectrum) / (
                    fast - slow
                )
                relaxation = Relaxation(
                    static, -np.array([slow, fast]), np.column_stack([first, static - first])
                )
            else:
                relaxation = Relaxation(static, -1 / forms.relaxation_time([k]), static[None])
            return [[relaxation]] * len(spans or [0])

        return [table.values(waves) for table in self._tables]
