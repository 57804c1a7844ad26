"""The statistics of one wavenumber in continuous time, for an expansion of a given degree."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import scipy  # It loads its parts, which are slow to import, only on first use.

from fhdpetsc.errors import InputError
from fhdpetsc.theory.continuous.galerkin import Background, Expansion
from fhdpetsc.theory.continuous.relaxation import Relaxation
from fhdpetsc.theory.discrete.doubling import Accumulation, Powers, probed
from fhdpetsc.theory.discrete.evolution import relative_miss, stride_order
from fhdpetsc.theory.discrete.mean import relax
from fhdpetsc.theory.marching import march

RELAXATIONS = 8
# Continuous time is modelled by steps ("ticks") so short that their error is negligible, taken in strides.
_TICKS_TO_FIRST_RECORD = 2**22
_STRIDE_TOLERANCE = 3e-6
_REMEMBERED_VALUES = 2**22
# Butcher tables, by rows: implicit Euler, and Hairer and Wanner's L-stable SDIRK method of order 4.
_EULER = ((1.0,),)
_SDIRK = (
    (1 / 4,),
    (1 / 2, 1 / 4),
    (17 / 50, -1 / 25, 1 / 4),
    (371 / 1360, -137 / 2720, 15 / 544, 1 / 4),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4),
)


class ContinuousMean:
    """The coefficients of the mean profile: `start`, `steady` (None if there is no limit), and `at(t)`."""

    def __init__(
        self,
        expansion: Expansion,
        given: Callable[[np.ndarray], np.ndarray],
        times: np.ndarray,
        tolerance: float = 1e-9,
    ) -> None:
        self.expansion, self.times, self._tolerance = expansion, times, tolerance
        material, start = expansion.material, expansion.project(given)
        duration = material.mixing_time(given(expansion.y))
        steady = relax(
            lambda state: expansion.mean_rate(state, 0.0),
            start,
            expansion.conserved,
            duration,
            expansion.magnitude,
        )
        self.start, self.steady = material.start_and_limit(start, steady)
        scale = expansion.magnitude(self.start) + (0 if steady is None else expansion.magnitude(steady))
        self.is_settled = (
            self.steady is not None and (np.abs(self.start - self.steady) <= 1e-12 * scale).all()
        )
        # All wavenumbers ask for the same times.
        remembered = lru_cache(1 + _REMEMBERED_VALUES // (4 * start.size**2))
        self.background_at = remembered(lambda time: expansion.background(self.at(time), time))
        self._pieces: list[scipy.integrate.OdeSolution] = []
        if not self.is_settled and times[-1] > 0:
            dt = material.case.time.step
            # The solver starts anew on each span, so that it cannot step over a pulse of the forcing.
            for span in material.forcing.smooth_spans(0, math.ceil(times[-1] / dt * (1 - 1e-12))):
                self._follow(span[0] * dt, span[1] * dt, np.where(scale > 0, scale, 1.0))

    @property
    def limit(self) -> np.ndarray:
        """Without a steady profile, rates are those about the last one."""
        return self.at(self.times[-1]) if self.steady is None else self.steady

    @cached_property
    def last_background(self) -> Background:
        return self.expansion.background(self.limit, self.times[-1])

    @property
    def breaks(self) -> list[float]:
        """The times between which the forcing is smooth."""
        return [piece.t_min for piece in self._pieces[1:]]

    @cached_property
    def smooth_from(self) -> float:
        """Until then the basis cannot follow a sharp start, and under gravity its ripples would convect.

        The waves see the profile of this time instead. It is never later than `times[1]`.
        """
        if not (self._pieces and self.expansion.material.has_weight):
            return 0.0

        def excess(time: float) -> float:
            return self.expansion.ripple_rayleigh(self.at(time), time) - 1

        times = self.times[1] * 0.5 ** np.arange(20)
        if (rough := next((at for at, time in enumerate(times) if excess(time) > 0), None)) is None:
            return 0.0
        return scipy.optimize.brentq(excess, times[rough], times[rough - 1]) if rough else times[0]

    def at(self, time: float) -> np.ndarray:
        if not self._pieces:
            return self.start
        return self._pieces[
            bisect_left(self._pieces, time, hi=len(self._pieces) - 1, key=lambda each: each.t_max)
        ](time)

    def _follow(self, first: float, last: float, scale: np.ndarray) -> None:
        solution = scipy.integrate.solve_ivp(
            lambda t, state: self.expansion.mean_rate(state, t)[0],
            (first, last),
            self.at(first),
            "Radau",
            jac=lambda t, state: self.expansion.mean_rate(state, t)[1],
            dense_output=True,
            rtol=self._tolerance,
            atol=self._tolerance / 100 * scale,
        )
        if not solution.success:
            raise InputError(f"the mean profile cannot be followed past t = {solution.t[-1]:g}")
        self._pieces.append(solution.sol)


class Wave:
    """Each S has the probes on its first axis."""

    def __init__(self, mean: ContinuousMean, k: float) -> None:
        self._mean, self._k = mean, k
        self._expansion = expansion = mean.expansion
        self._flows = expansion.velocity_basis(k)
        self._start = expansion.starting_covariance(k, self._flows, mean.start)
        self._probes = np.pad(expansion.probes, ((0, 0), (0, len(self._start) - expansion.ends[-1])))

        self._limit = mean.limit
        material, profile = expansion.material, expansion.profile(self._limit, expansion.y, mean.times[-1])
        self.diffusive_rate = material.diffusivities(profile).min() * k**2
        # The S that a negligible gradient would give. A millionth of it is round-off.
        sizes = np.abs(profile).max(axis=1) + np.maximum.reduceat(np.abs(mean.start), expansion.ends[:-1])
        slope = 1e-9 * np.abs(material.contrasts) @ material.felt(sizes) / material.height
        energy = material.thermal_energy(profile, expansion.y, 0.0).max()
        self.floor = energy * slope**2 / (material.viscosity(profile).min() * self.diffusive_rate * k**2)

    @cached_property
    def _dynamics(self) -> tuple[np.ndarray, np.ndarray]:
        return self._expansion.dynamics(self._k, self._flows, self._mean.last_background)

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eig(self._dynamics[0])

    @property
    def growth_rate(self) -> float:
        return float(self._modes[0].real.max())

    @cached_property
    def _covariance(self) -> np.ndarray:
        (matrix, source), rates = self._dynamics, np.abs(self._modes[0])
        if self._mean.steady is None or not self.growth_rate < 0:
            return np.full(source.shape, np.nan)
        # The trapezoidal rule has the exact stationary covariance at any dt. This dt converges fastest.
        dt = 2 / np.sqrt(rates.min() * rates.max())
        implicit = np.linalg.inv(np.eye(len(source)) - dt / 2 * matrix)
        step = Powers(2 * implicit[None] - np.eye(len(source)))
        return Accumulation(step, dt * implicit[None] @ source @ implicit.T).limit()[0]

    @cached_property
    def steady(self) -> np.ndarray:
        return self._spectrum(self._covariance, self._limit, self._mean.times[-1])

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        """At evenly spaced lags that start from 0."""
        values, carried = np.outer(self.steady, np.ones(lags.size)), self._covariance @ self._probes.T
        if lags.size > 1 and (self.steady > 0).any():
            step = scipy.linalg.expm(self._dynamics[0] * lags[1])
            for index in range(1, lags.size):
                carried = step @ carried
                values[:, index] = (self._probes.T * carried).sum(axis=0) * (self.steady > 0)
        return values

    def steady_relaxation(self) -> Relaxation:
        return self._relaxation(self.steady, self._covariance, self._modes)

    def relaxations_at(self, ages: Sequence[float], steps: int) -> list[Relaxation]:
        """At rising ages. The decay from each is about the mean profile and the forcing of that moment.

        The steps depend on no coefficient, so the result is smooth in each, as a fit needs. Each age is
        reached in about `steps` steps, or with 0 in one rough one.
        """
        mean, found = self._mean, []
        is_known = mean.is_settled and np.isfinite(self.steady).all()
        covariances = self._approach(np.array([0, *ages])) if is_known else self._in_steps(ages, steps)
        for age, covariance in zip(ages, covariances, strict=True):
            modes = self._modes if is_known else np.linalg.eig(self._dynamics_at(age)[0])
            found.append(self._relaxation(self._spectrum(covariance, mean.at(age), age), covariance, modes))
        return found

    def relaxations(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Decay rates, angular frequencies and shares of the signal's S: of the slowest and the main modes.

        Where S is 0, so are its shares.
        """
        _, exponents, (parts, *_) = self.steady_relaxation()
        shares = np.where(exponents.imag == 0, 1, 2) * parts.real / (self.steady[0] or np.inf) + 0.0
        by_rate = [i for i in np.argsort(-exponents.real, kind="stable") if exponents[i].imag >= 0]
        others = sorted(by_rate[1:], key=lambda i: -np.nan_to_num(np.abs(shares[i])).round(9))
        chosen = sorted([by_rate[0], *others[: RELAXATIONS - 1]], key=by_rate.index)
        return -exponents[chosen].real, exponents[chosen].imag, shares[chosen]

    def transient(self) -> np.ndarray:
        mean, times = self._mean, self._mean.times
        values = np.zeros((times.size, len(self._probes)))
        if times.size > 1:
            is_known = mean.is_settled and np.isfinite(self.steady).all()
            covariances = self._approach(times) if is_known else self._follow(times)
            values[1:] = [
                self._spectrum(each, mean.at(t), t) for t, each in zip(times[1:], covariances, strict=True)
            ]
        return values.T

    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        return self._solve(n + 1, 1.0, x)

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray | None:
        material = self._expansion.material
        # The forcing is known to be smooth only on the scale of the case's own step.
        steps = self._tick / material.case.time.step
        first, last = max(n - 2.5 / share, 0) * steps, n * steps
        if last - first > 1 and not material.forcing.is_smooth(math.floor(first), math.ceil(last)):
            return None
        return self._solve(n, share, past)

    def _solve(self, n: int, share: float, past: np.ndarray) -> np.ndarray:
        time = min(n * self._tick, self._mean.times[-1])
        return self._implicit(time, share / self._tick, past / self._tick)

    def _implicit(self, time: float, pace: float, known: np.ndarray) -> np.ndarray:
        """The C with pace · C = known + dC/dt."""
        matrix, source = self._dynamics_at(time)
        source += known
        if not np.isfinite(source).all():
            return np.full(source.shape, np.nan)
        # Rescale c and v, whose units are unrelated, so that the round-off of one does not swamp the other.
        matrix, (units, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
        units = np.outer(units, units)
        shifted = matrix - pace / 2 * np.eye(len(matrix))
        return units * scipy.linalg.solve_continuous_lyapunov(shifted, -source / units)

    def _dynamics_at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        time = max(time, self._mean.smooth_from)
        return self._expansion.dynamics(self._k, self._flows, self._mean.background_at(time))

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        # Allow larger relative errors long before the first record, as S is then a small part of its value.
        early = min(1, n / _TICKS_TO_FIRST_RECORD)
        return (
            early * relative_miss(self._probes, self._expansion.ends, x[None], miss[None]) / _STRIDE_TOLERANCE
        )

    def _approach(self, times: np.ndarray) -> Iterator[np.ndarray]:
        gap, interval = self._start - self._covariance, 0.0
        for length in np.diff(times):
            if abs(length - interval) > 1e-9 * length:
                interval, step = length, scipy.linalg.expm(self._dynamics[0] * length)
            gap = step @ gap @ step.T
            yield self._covariance + gap

    def _follow(self, times: np.ndarray) -> Iterator[np.ndarray]:
        self._tick = times[1] / _TICKS_TO_FIRST_RECORD
        ticks = np.round(times[1:] / self._tick).astype(np.int64)
        trails = march(self, self._start, int(ticks[-1]), stride_order(self._expansion.material), 0)
        trail = next(trails)
        for tick in ticks:
            while trail.steps[-1] < tick:
                trail = next(trails)
            yield trail.at(tick)

    def _in_steps(self, ages: Sequence[float], steps: int) -> Iterator[np.ndarray]:
        covariance, table, breaks = self._start, _SDIRK if steps else _EULER, self._mean.breaks
        for before, age in pairwise([0.0, *ages]):
            for first, last in pairwise(sorted({before, age, *(t for t in breaks if before < t < age)})):
                # Evenly in √t, as diffusion from a start changes fastest at first.
                count = max(math.ceil(steps * (1 - math.sqrt(first / last))), 1)
                for start, end in pairwise(np.linspace(first**0.5, last**0.5, count + 1) ** 2):
                    covariance = self._runge_kutta(table, covariance, start, end - start)
            yield covariance

    def _runge_kutta(
        self, table: Sequence[Sequence[float]], covariance: np.ndarray, time: float, length: float
    ) -> np.ndarray:
        changes: list[np.ndarray] = []
        for *earlier, own in table:
            known = covariance + sum(map(np.multiply, earlier, changes))
            pace = 1 / (own * length)
            stage = self._implicit(time + (sum(earlier) + own) * length, pace, pace * known)
            changes.append((stage - known) / own)
        return stage

    def _relaxation(
        self, static: np.ndarray, covariance: np.ndarray, modes: tuple[np.ndarray, np.ndarray]
    ) -> Relaxation:
        exponents, shapes = modes
        parts = (self._probes @ shapes) * np.linalg.solve(shapes, covariance @ self._probes.T).T
        return Relaxation(static, exponents, parts)

    def _spectrum(self, covariance: np.ndarray, state: np.ndarray, time: float) -> np.ndarray:
        value = probed(covariance, self._probes) + self._expansion.unresolved_spectrum(state, time)
        return np.where(value < 1e-6 * self.floor, 0.0, value)
