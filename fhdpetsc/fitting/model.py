"""What the theory gives at each row of the data, before the optics and the camera."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.measured.data import Data, Kind
from fhdpetsc.progress import report
from fhdpetsc.theory.continuous.galerkin import Expansion
from fhdpetsc.theory.continuous.limit import DEGREES, layer_of
from fhdpetsc.theory.continuous.relaxation import Relaxation, Span
from fhdpetsc.theory.continuous.statistics import ContinuousMean, Wave
from fhdpetsc.theory.discrete.wavenumbers import Fit
from fhdpetsc.theory.guides import steady_forms

# Each level in time: the steps to an age, and the ages that stand for a span.
_LEVELS = ((0, 1), (1, 3), (2, 5), (4, 7), (8, 10), (16, 14), (32, 20))
_MEAN_TOLERANCE = 1e-7
_TRIED_WAVENUMBERS = 5
# 1 − S(k, t)/S(k) is resolved relative to itself down to this size.
_SMALL_LOSS = 1e-3


class Model(Protocol):
    def __call__(self, case: Case) -> list[np.ndarray]:
        """For each file's rows: 1 − S(k, t)/S(k), τ or S. Raises InputError if the case has none."""


class Resolution(NamedTuple):
    """Places in DEGREES and in the levels in time."""

    in_y: int = 0
    in_time: int = 0


# For a wavenumber and each span of ages, the relaxations at the span's own ages.
Waves = Callable[[float, Sequence[Span] | None], list[list[Relaxation]]]


class Table:
    """The theory for one file. It has a row for each distinct wavenumber, with smooth functions of it."""

    def __init__(self, data: Data) -> None:
        self._kind = data.kind
        _, first, self._wave = np.unique(np.log(data.k).round(10), return_index=True, return_inverse=True)
        self.k, (spans, self._span) = data.k[first], data.spans()
        self.spans = None if spans is None else [Span(*each) for each in spans]
        self._lags, self._lag = np.unique(data.lag, return_inverse=True)
        # If each wavenumber has lags of its own, to compute all at each would cost the square of the rows.
        columns = len(self.spans or [0]) * self._lags.size
        self.is_grid = columns <= max(1000, 4 * data.k.size / self.k.size)
        self._own = np.split(np.argsort(self._wave, kind="stable"), np.bincount(self._wave).cumsum()[:-1])
        self._interpolant: Fit | None = None

    def row(self, waves: Waves, number: int) -> np.ndarray:
        if self.is_grid:
            return self._smooth(waves, self.k[number], self._lags).ravel()
        own = self._own[number]
        return self._smooth(waves, self.k[number], self._lags[self._lag[own]])[
            self._span[own], range(own.size)
        ]

    def choose_nodes(self, waves: Waves, tolerance: float) -> None:
        """Find a few wavenumbers from which a polynomial gives all the rows."""

        def rows(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = self.row(waves, int(self.k.searchsorted(k[0])))[None]
            return values, np.full(values.shape, tolerance)

        self._interpolant = Fit(rows, self.k, 1) if self.is_grid else None

    def values(self, waves: Waves) -> np.ndarray:
        nodes, rows = self._interpolant.nodes if self._interpolant else range(self.k.size), []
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

    def _smooth(self, waves: Waves, k: float, lags: np.ndarray) -> np.ndarray:
        values = []
        for span, relaxations in zip(self.spans or [Span(0, 0)], waves(k, self.spans), strict=True):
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
        self._oldest = max((span.end for each in self._tables for span in each.spans or ()), default=0.0)
        self._resolution = Resolution()

    def __call__(self, case: Case) -> list[np.ndarray]:
        waves = self._waves(case)(self._resolution)
        return [table.values(waves) for table in self._tables]

    def resolve(self, case: Case, tolerance: float) -> float:
        """Refine until the theory of this case is within a relative tolerance. Returns the error left."""
        waves_at, most = self._waves(case), (len(DEGREES) - 2, len(_LEVELS) - 2)

        @cache
        def sample(resolution: Resolution) -> np.ndarray:
            rows = []
            for table in self._tables:
                tried = np.geomspace(table.k[0], table.k[-1], _TRIED_WAVENUMBERS)
                numbers = set(table.k.searchsorted(tried).clip(max=table.k.size - 1))
                rows += [table.row(waves_at(resolution), number) for number in sorted(numbers)]
            return np.concatenate(rows)

        while True:
            now = self._resolution
            finer = [now._replace(in_y=now.in_y + 1), now._replace(in_time=now.in_time + 1)]
            changes = [np.abs(sample(each) - sample(now)).max() for each in finer[: 1 + bool(self._oldest)]]
            open_ways = [
                way for way, change in enumerate(changes) if change > tolerance and now[way] < most[way]
            ]
            if not open_ways:
                break
            self._resolution = finer[open_ways[0]]
        for table in self._tables:
            table.choose_nodes(waves_at(now), max(tolerance, 1e-6))
        return float(max(changes))

    def _waves(self, case: Case) -> Callable[[Resolution], Waves]:
        material, given = layer_of(case)
        times = np.array([0.0, self._oldest])
        mean_of = cache(
            lambda at: ContinuousMean(Expansion(material, DEGREES[at]), given, times, _MEAN_TOLERANCE)
        )

        def at(resolution: Resolution) -> Waves:
            mean, (steps, count) = mean_of(resolution.in_y), _LEVELS[resolution.in_time]

            def waves(k: float, spans: Sequence[Span] | None) -> list[list[Relaxation]]:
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

        def waves(k: float, spans: Sequence[Span] | None) -> list[list[Relaxation]]:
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
