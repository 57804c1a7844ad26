"""What the formulas in t do over a run. Nothing here raises, whatever they turn into after t = 0."""

import functools
import math

import numpy as np

from fhdpetsc.case.sampling import force_faces, probed, sample_points, sample_times
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.formula import Formula, depends_on
from fhdpetsc.case.schema.tables import CaseTables

Range = tuple[float, float]

# A callable is asked for one time at once, as in a run, so it gets fewer.
_TIMES, _TIMES_OF_CALLABLES = 4097, 257
_MOST_SCANNED, _SCANNED_AT_ONCE = 2**24, 2**16
_GOLDEN = (math.sqrt(5) - 1) / 2
_OUT_OF_RANGE: dict[str, np.ufunc] = {"fluid.gravity": np.less, "fluid.temperature": np.less_equal}


class Course:
    """A quantity's `values` at many `times` of the run. If it varies in space too: where it changes most."""

    def __init__(self, case: CaseTables, quantity: float | Formula) -> None:
        self._case, self._quantity = case, quantity
        has_callable = any(callable(each.source) for each in timed_formulas(case).values())
        self.times = sample_times(case, _TIMES_OF_CALLABLES if has_callable else _TIMES)
        self._place = self._busiest_place() if any(depends_on(quantity, axis) for axis in "xyz") else {}
        self.values = self.at(self.times)

    def at(self, times: np.ndarray) -> np.ndarray:
        quantity = self._quantity
        if isinstance(quantity, Formula) and callable(quantity.source):
            return np.array([probed(quantity, t=t, **self._place) for t in times]).reshape(times.shape)
        return np.broadcast_to(probed(quantity, t=times, **self._place), times.shape)

    @property
    def peak(self) -> float:
        """The greatest size among its finite values."""
        return float(np.abs(_finite(self.values)).max())

    @property
    def peak_time(self) -> float:
        return float(self.times[np.abs(_finite(self.values)).argmax()])

    @property
    def duration(self) -> float:
        """The time in which its peak would give the greatest impulse that it gives since t = 0."""
        values = _finite(self.values)
        impulse = np.cumsum(np.diff(self.times) * (values[1:] + values[:-1]) / 2)
        # Over many periods the samples give only noise, so trust those up to where they stop following it.
        is_lost = np.abs(self.at((self.times[1:] + self.times[:-1]) / 2) - values[1:]) > self.peak
        if is_lost.sum() > is_lost.size / 20:
            impulse = impulse[: is_lost.argmax() + 1]
        return float(np.abs(impulse).max() / self.peak) if self.peak else 0.0

    def missed_share(self, step: float) -> float:
        """The most by which it goes beyond both ends of a step, over its range. A ramp or a jump gives 0."""
        before = self.times - step * (np.arange(self.times.size) * _GOLDEN % 1)
        ends = np.array([self.at(np.clip(side, 0.0, self.times[-1])) for side in (before, before + step)])
        beyond = np.maximum(self.values - ends.max(axis=0), ends.min(axis=0) - self.values)
        extent = np.ptp(self.values)
        return float(np.fmax.reduce(beyond) / extent) if extent > 1e-9 * self.peak else 0.0

    def failure(self, key: str) -> tuple[float, float] | None:
        """The first half step found at which the run would refuse it, and its value then."""
        half, good, bad = self._case.time.step / 2, 0.0, 2.0 * self._case.time.steps
        while True:
            halves = np.unique(np.linspace(good, bad, self.times.size).round())[1:]
            values = self.at(halves * half)
            is_bad = ~np.isfinite(values) | (key in _OUT_OF_RANGE and _OUT_OF_RANGE[key](values, 0))
            if not is_bad.any():
                return None
            first = int(is_bad.argmax())
            good, bad = halves[first - 1] if first else good, halves[first]
            if bad - good == 1:
                return bad * half, float(values[first])

    def _busiest_place(self) -> dict[str, float]:
        points = sample_points(self._case.grid)
        points["y"] = points["y"][:, :: math.ceil(points["y"].size / 32)]
        points = {axis: line for axis, line in points.items() if depends_on(self._quantity, axis)}
        times = sample_times(self._case) if depends_on(self._quantity, "t") else [0.0]
        found = np.broadcast_arrays(*(probed(self._quantity, t=t, **points) for t in times), *points.values())
        values, lines = np.array(found[: len(times)]), found[len(times) :]
        # NaN counts as the greatest, so a place where the formula fails is the one to be watched.
        busiest = (np.ptp(values, axis=0) if len(times) > 1 else np.abs(values[0])).argmax()
        return {axis: float(line.flat[busiest]) for axis, line in zip(points, lines, strict=True)}


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def timed_formulas(case: CaseTables) -> dict[str, Formula]:
    """Those in t that can be evaluated without the fields, by key."""
    return {
        key: formula
        for key, formula in case.formulas().items()
        if "t" in formula.variables and formula.variables <= set("xyzt") and not formula.is_placeholder
    }


def is_constant(case: CaseTables) -> bool:
    """Whether all the forcing is. The temperature of the noise is no part of it."""
    return not any(
        depends_on(each, "t") for key, each in case.formulas().items() if key != "fluid.temperature"
    )


def telling_times(case: CaseTables) -> list[float]:
    """0, and the times at which gravity, or its product with what keeps up a gradient, is at an extreme."""
    if is_constant(case):
        return [0.0]
    gravity = Course(case, case.fluid.gravity)
    drives = [Course(case, (case.soret and case.soret.temperature_difference) or 0.0).values]
    for field in fields_of(case) if (walls := case.boundary.walls(1)) else ():
        low, high = (Course(case, field.on_wall(wall) or 0.0).values for wall in walls or ())
        drives.append(high - low)
    signals = np.array([gravity.values, *drives, *(gravity.values * drive for drive in drives)])
    is_reached = np.logical_and.accumulate(np.isfinite(signals).all(axis=0) & (gravity.values >= 0))
    signals = signals[:, : max(is_reached.sum(), 1)]
    return gravity.times[np.unique([0, *signals.argmin(axis=1), *signals.argmax(axis=1)])].tolist()


def span(case: CaseTables, quantity: float | Formula, face_axis: int = 0) -> Range:
    """Bounds that hold for every finite value that a run meets. They are infinite where that is not sure."""
    if not isinstance(quantity, Formula):
        return quantity, quantity
    points = force_faces(case, face_axis, quantity)
    # A callable may answer differently when the time comes.
    if callable(quantity.source) or quantity.is_placeholder or points is None:
        return -math.inf, math.inf
    lines = tuple(tuple(points[axis].flat) for axis in "zyx")
    return _scanned(quantity, lines, case.time.step, case.time.steps * depends_on(quantity, "t"))


@functools.lru_cache(maxsize=256)
def _scanned(formula: Formula, lines: tuple[tuple[float, ...], ...], step: float, steps: int) -> Range:
    """A run asks only at half steps. Quarter steps also see a pulse whose edges round-off decides."""
    count, size = 4 * steps + 1, math.prod(map(len, lines))
    if count * size > _MOST_SCANNED:
        return -math.inf, math.inf
    low, high = math.inf, -math.inf
    for first in range(0, count, stride := max(_SCANNED_AT_ONCE // size, 1)):
        t, z, y, x = np.ix_(np.arange(first, min(first + stride, count)) * step / 4, *map(np.array, lines))
        values = formula(t=t, x=x, y=y, z=z)
        values = values[np.isfinite(values)]
        low, high = values.min(initial=low), values.max(initial=high)
    return float(low), float(high)
