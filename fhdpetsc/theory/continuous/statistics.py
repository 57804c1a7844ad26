"""The statistics of one wavenumber in continuous time, for an expansion of a given degree."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy  # It loads its parts, which are slow to import, only on first use.

from fhdpetsc.errors import InputError
from fhdpetsc.theory.continuous.galerkin import Expansion
from fhdpetsc.theory.discrete.doubling import Accumulation, Powers
from fhdpetsc.theory.discrete.evolution import relative_miss, stride_order
from fhdpetsc.theory.discrete.mean import relax
from fhdpetsc.theory.marching import march

RELAXATIONS = 8
# Continuous time is modelled by steps ("ticks") so short that their error is negligible, taken in strides.
_TICKS_TO_FIRST_RECORD = 2**22
_STRIDE_TOLERANCE = 3e-6


class ContinuousMean:
    """The coefficients of the mean profile: `start`, `steady` (None if there is no limit), and `at(t)`."""

    def __init__(
        self, expansion: Expansion, given: Callable[[np.ndarray], np.ndarray], times: np.ndarray
    ) -> None:
        self.expansion, self.times = expansion, times
        material, start = expansion.material, expansion.project(given)
        duration = material.height**2 / material.diffusivity(given(expansion.y)).max()
        steady = relax(lambda state: expansion.mean_rate(state, 0.0), start, expansion.conserved, duration)
        start, self.steady = material.start_and_limit(start, steady)
        self.start = start
        scale = np.abs(start).max() + (0 if steady is None else np.abs(steady).max())
        self.is_settled = self.steady is not None and np.abs(start - self.steady).max() <= 1e-12 * scale
        self.at: Callable[[float], np.ndarray] = lambda _: start
        if not self.is_settled and times[-1] > 0:
            solution = scipy.integrate.solve_ivp(
                lambda t, state: expansion.mean_rate(state, t)[0],
                (0, times[-1]),
                start,
                "Radau",
                jac=lambda t, state: expansion.mean_rate(state, t)[1],
                dense_output=True,
                rtol=1e-9,
                atol=1e-11 * (scale or 1.0),
                max_step=times[1] if material.changes_with_time else np.inf,
            )
            if not solution.success:
                raise InputError(f"the mean profile cannot be followed past t = {solution.t[-1]:g}")
            self.at = solution.sol


class Wave:
    def __init__(self, mean: ContinuousMean, k: float) -> None:
        self._mean, self._k = mean, k
        self._expansion = expansion = mean.expansion
        self._flows = expansion.velocity_basis(k)
        self._start = expansion.starting_covariance(k, self._flows)
        self._probe = np.pad(expansion.probe, (0, len(self._start) - expansion.cells))

        # Without a steady profile, rates are those about the last one.
        self._limit = mean.at(mean.times[-1]) if mean.steady is None else mean.steady
        self._matrix, source = expansion.dynamics(k, self._flows, self._limit, mean.times[-1])
        self._exponents, self._shapes = np.linalg.eig(self._matrix)
        self.growth_rate = float(self._exponents.real.max())
        material, profile = expansion.material, expansion.profile(self._limit, expansion.y)
        self.diffusive_rate = material.diffusivity(profile).min() * k**2
        # The S that a negligible gradient would give. A millionth of it is round-off.
        slope = 1e-9 * (np.abs(profile).max() + np.abs(mean.start).max()) / material.height
        energy = material.thermal_energy(expansion.y, 0.0).max()
        self.floor = energy * slope**2 / (material.viscosity(profile).min() * self.diffusive_rate * k**2)
        self._covariance = np.full(source.shape, np.nan)
        if mean.steady is not None and self.growth_rate < 0:
            # The trapezoidal rule has the exact stationary covariance at any dt. This dt converges fastest.
            dt = 2 / np.sqrt(np.abs(self._exponents).min() * np.abs(self._exponents).max())
            implicit = np.linalg.inv(np.eye(len(source)) - dt / 2 * self._matrix)
            step = Powers(2 * implicit[None] - np.eye(len(source)))
            self._covariance = Accumulation(step, dt * implicit[None] @ source @ implicit.T).limit()[0]
        self.steady = self._spectrum(self._covariance, self._limit)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        """At evenly spaced lags that start from 0."""
        values, carried = np.full(lags.size, self.steady), self._covariance @ self._probe
        if lags.size > 1 and self.steady > 0:
            step = scipy.linalg.expm(self._matrix * lags[1])
            for index in range(1, lags.size):
                carried = step @ carried
                values[index] = self._probe @ carried
        return values

    def relaxations(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Decay rates, angular frequencies and shares of S, of the slowest mode and the main ones.

        Where S is 0, so are its shares.
        """
        exponents = self._exponents
        parts = (self._probe @ self._shapes) * np.linalg.solve(self._shapes, self._covariance @ self._probe)
        shares = np.where(exponents.imag == 0, 1, 2) * parts.real / (self.steady or np.inf) + 0.0
        by_rate = [i for i in np.argsort(-exponents.real, kind="stable") if exponents[i].imag >= 0]
        others = sorted(by_rate[1:], key=lambda i: -np.nan_to_num(np.abs(shares[i])).round(9))
        chosen = sorted([by_rate[0], *others[: RELAXATIONS - 1]], key=by_rate.index)
        return -exponents[chosen].real, exponents[chosen].imag, shares[chosen]

    def transient(self) -> np.ndarray:
        mean, times = self._mean, self._mean.times
        values = np.zeros(times.size)
        if times.size > 1:
            is_known = mean.is_settled and np.isfinite(self.steady)
            covariances = self._approach(times) if is_known else self._follow(times)
            values[1:] = [
                self._spectrum(each, mean.at(t)) for t, each in zip(times[1:], covariances, strict=True)
            ]
        return values

    def step(self, n: int, x: np.ndarray) -> np.ndarray:
        return self.stride(n + 1, 1.0, x)

    def stride(self, n: int, share: float, past: np.ndarray) -> np.ndarray:
        time = min(n * self._tick, self._mean.times[-1])
        matrix, source = self._expansion.dynamics(self._k, self._flows, self._mean.at(time), time)
        source += past / self._tick
        if not np.isfinite(source).all():
            return np.full(source.shape, np.nan)
        # Rescale c and v, whose units are unrelated, so that the round-off of one does not swamp the other.
        matrix, (units, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
        units = np.outer(units, units)
        shifted = matrix - share / (2 * self._tick) * np.eye(len(matrix))
        return units * scipy.linalg.solve_continuous_lyapunov(shifted, -source / units)

    def error(self, n: int, x: np.ndarray, miss: np.ndarray) -> float:
        # Allow larger relative errors long before the first record, as S is then a small part of its value.
        early = min(1, n / _TICKS_TO_FIRST_RECORD)
        return (
            early * relative_miss(self._probe, self._expansion.cells, x[None], miss[None]) / _STRIDE_TOLERANCE
        )

    def _approach(self, times: np.ndarray) -> Iterator[np.ndarray]:
        gap, interval = self._start - self._covariance, 0.0
        for length in np.diff(times):
            if abs(length - interval) > 1e-9 * length:
                interval, step = length, scipy.linalg.expm(self._matrix * length)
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

    def _spectrum(self, covariance: np.ndarray, state: np.ndarray) -> float:
        value = float(self._probe @ covariance @ self._probe) + self._expansion.unresolved_spectrum(state)
        return 0.0 if value < 1e-6 * self.floor else value
