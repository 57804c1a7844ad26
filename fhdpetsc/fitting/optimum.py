"""Finds the best values: least squares, in rounds that each refine the theory and the weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from fhdpetsc.errors import InputError
from fhdpetsc.fitting.curves import Curves
from fhdpetsc.fitting.model import Continuum, Model
from fhdpetsc.fitting.parameters import Parameters
from fhdpetsc.fitting.weights import Spreads, rough_spread, spreads_of
from fhdpetsc.measured.data import Kind
from fhdpetsc.progress import task

_NUDGE = 1e-3
_ROUGH, _FINEST = 3e-3, 3e-5  # relative errors of the theory
_MOST_ROUNDS, _MOST_TRIALS = 8, 60
_START_OFF_BY = 3.0


@dataclass(frozen=True)
class Optimum:
    """The lists have an array for each file. `residuals` and `jacobian` are in errors, over all rows."""

    point: np.ndarray
    theory: list[np.ndarray]
    spreads: Spreads
    fitted: list[np.ndarray]
    residuals: np.ndarray
    jacobian: np.ndarray
    obstacle: str
    """Why the last values that were refused had no theory; empty if none were."""


class Search:
    """Remembers the theory at the last points, so new weights cost no new theory."""

    def __init__(self, parameters: Parameters, files: Sequence[Curves], model: Model, name: str) -> None:
        self._parameters, self._files, self._model, self._name = parameters, files, model, name
        self.theory_at = lru_cache(2 * len(parameters.each) + 4)(self._theory)
        self._trials, self._obstacle = 0, ""

    def _theory(self, point: tuple[float, ...]) -> list[np.ndarray]:
        self._trials += 1
        with task(f"{self._name}, trial {self._trials}"):
            return self._model(self._parameters.case_at(np.array(point)))

    def fitted(self, point: np.ndarray, spreads: Spreads) -> list[np.ndarray]:
        return list(map(Curves.scaled, self._files, self.theory_at(tuple(point)), spreads))

    def residuals(self, point: np.ndarray, spreads: Spreads | None) -> np.ndarray:
        """With no spreads they are rough ones, which can be trusted far from the optimum."""
        try:
            theory = self.theory_at(tuple(point))
        except (InputError, np.linalg.LinAlgError) as error:
            self._obstacle = str(error)
            return np.full(sum(each.data.k.size for each in self._files), np.inf)
        if spreads is None:
            return np.concatenate(list(map(_rough_residuals, self._files, theory)))
        parts = zip(self._files, self.fitted(point, spreads), spreads, strict=True)
        return np.concatenate([(each.data.value - fitted) / spread for each, fitted, spread in parts])

    def jacobian(self, point: np.ndarray, spreads: Spreads | None, is_centred: bool = False) -> np.ndarray:
        """By differences: from one side only, if the other has no theory."""
        here, columns = self.residuals(point, spreads), []
        for direction in np.eye(point.size):
            slopes: list[np.ndarray] = []
            for nudge in (_NUDGE, -_NUDGE):
                moved = np.clip(point + nudge * direction, self._parameters.low, self._parameters.high)
                if abs(step := (moved - point) @ direction) > 1e-3 * _NUDGE and (is_centred or not slopes):
                    slope = (self.residuals(moved, spreads) - here) / step
                    slopes += [slope] if np.isfinite(slope).all() else []
            columns.append(np.mean(slopes or [0 * here], axis=0))
        return np.column_stack(columns)

    def best_near(self, point: np.ndarray) -> np.ndarray:
        """Try each key larger and smaller in turn, to start in the right valley."""
        for direction in math.log(_START_OFF_BY) * np.eye(point.size):
            trials = [point, point + direction, point - direction]
            trials = [np.clip(each, self._parameters.low, self._parameters.high) for each in trials]
            costs = [np.square(self.residuals(each, None)).sum() for each in trials]
            point = trials[np.argmin(costs)] if min(costs) < 0.99 * costs[0] else point
        return point

    def descend(self, point: np.ndarray, spreads: Spreads | None) -> np.ndarray:
        first = self.residuals(point, spreads)
        # A weak spring to where it began holds still whatever the data do not fix.
        spring = 0.03 * min(math.sqrt(np.square(first).mean()), 1.0) * np.eye(point.size)
        found = scipy.optimize.least_squares(
            lambda step: np.append(self.residuals(point + step, spreads), spring @ step),
            np.zeros(point.size),
            lambda step: np.vstack([self.jacobian(point + step, spreads), spring]),
            bounds=(self._parameters.low - point, self._parameters.high - point),
            method="dogbox",
            ftol=1e-3 if spreads is None else 0.01 / first.size,
            xtol=1e-4,
            gtol=1e-12,
            max_nfev=_MOST_TRIALS,
        )
        return point + found.x

    def optimum(self, point: np.ndarray, spreads: Spreads) -> Optimum:
        theory, fitted = self.theory_at(tuple(point)), self.fitted(point, spreads)
        residuals, jacobian = self.residuals(point, spreads), self.jacobian(point, spreads, is_centred=True)
        return Optimum(point, theory, spreads, fitted, residuals, jacobian, self._obstacle)


def _rough_residuals(curves: Curves, theory: np.ndarray) -> np.ndarray:
    value, kind = curves.data.value, curves.data.kind
    if kind is Kind.STRUCTURE:
        spread = rough_spread(curves)
        return (value - curves.scaled(theory, spread)) / spread
    weight = 1.0 * (value > 0)
    if curves.data.error is not None:  # A value that is mostly noise has no meaningful logarithm.
        weight /= np.maximum(3 * curves.data.error / np.abs(value), 1)
    logarithms = np.log(np.where(value > 0, value, 1) / theory)
    return weight * (logarithms - (kind is Kind.STATIC) * np.average(logarithms, weights=weight**2 + 1e-300))


def fit_continuum(parameters: Parameters, files: Sequence[Curves]) -> tuple[Optimum, float]:
    """With the theory's relative error, if it could not be resolved as well as the data need; else 0."""
    model = Continuum([each.data for each in files])
    search = Search(parameters, files, model, "fitting")
    resolve: Callable[[np.ndarray, float], float] = task("resolving the theory")(
        lambda point, tolerance: model.resolve(parameters.case_at(point), tolerance)
    )
    resolve(parameters.start, _ROUGH)
    point, tolerance, error = search.descend(search.best_near(parameters.start), None), math.inf, 0.0
    spreads: Spreads = []
    resolved_at = parameters.start
    for _ in range(_MOST_ROUNDS):
        spreads = spreads_of(files, search.theory_at(tuple(point)), spreads)
        # An error of the theory does not average out, so it must be small against the error of a mean.
        weight = sum(
            np.square(each / spread).sum()
            for each, spread in zip(search.fitted(point, spreads), spreads, strict=True)
        )
        needed = min(max(0.2 / math.sqrt(weight), _FINEST), _ROUGH)
        if is_stale := needed < tolerance / 2 or np.abs(point - resolved_at).max() > 0.3:
            tolerance, resolved_at, error = needed, point, resolve(point, needed)
            search.theory_at.cache_clear()
        before, point = point, search.descend(point, spreads)
        moved = np.linalg.norm(search.residuals(point, spreads) - search.residuals(before, spreads))
        if moved < 0.2 and not is_stale:
            break
    return search.optimum(point, spreads), error if error > max(tolerance, 1e-3) else 0.0


def fit_from(best: Optimum, parameters: Parameters, files: Sequence[Curves], model: Model) -> Optimum | None:
    """Another model's optimum with the same weights, or None if it has no theory where `best` is."""
    search = Search(parameters, files, model, "fitting the closed form")
    if not np.isfinite(search.residuals(best.point, None)).all():
        return None
    return search.optimum(search.descend(search.descend(best.point, None), best.spreads), best.spreads)
