"""The values that a case's equations can reach. A run that leaves them has blown up.

Stirring and diffusion make no new extremes of a field. Only drift, cross-diffusion and thermal noise do, and
the overshoot of centred differences. A run is ended on these bounds, so they are generous.
"""

import math
from collections.abc import Mapping

import numpy as np

from fhdpetsc.case.advice.forcing import Range, is_constant, span
from fhdpetsc.case.advice.scales import coupled_rates, settling
from fhdpetsc.case.sampling import probed
from fhdpetsc.case.schema.fields import Field, fields_of
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.mixture import coupled_with, mixture_of
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import TEMPERATURE

# Margins, in widths of the range that c may fill and in standard deviations of one cell's thermal noise.
# Crank-Nicolson's ringing stays within DOUBTFUL, and the overshoot of an unresolved front within BLOWN_UP.
DOUBTFUL, BLOWN_UP = (1.2, 10.0), (3.0, 20.0)
# Those of the temperatures that drive the Soret flux. The solute then has margins of its own.
_DRIVING = (0.25, 10.0)
# A uniform c still moves by round-off and by the solver's tolerance.
_LEAST_WIDTH = 1e-3
_FASTER = 20.0
# Error bars take fourth powers of the fields, which overflow long before the fields do.
LARGEST = 1e50


@np.errstate(all="ignore")
def reach(field: Field, starts: Mapping[str, Range], margins: tuple[float, float] = BLOWN_UP) -> Range:
    """The field's least and greatest value in a sound run. `starts` has every field's at t = 0, by name."""
    case, fields, group = field.case, fields_of(field.case), coupled_with(field)
    warmth = reach(fields[-1], starts, _DRIVING) if case.heat and not field.is_heat else None
    parts = [_Excursion(fields[n], starts[fields[n].name], warmth) for n in group]
    own, passed = parts[group.index(field.number)], _passed_on(field)
    width = own.width + own.piling * sum(
        share * part.width for share, part in zip(passed, parts, strict=True) if share
    )
    stirred, thermal, margin = np.fmin(margins[0] * width, LARGEST), math.nan, 0.0
    borrowed = sum(
        share * part.piling * part.thermal_spread(0.0)
        for share, part in zip(passed, parts, strict=True)
        if share
    )
    # The noise carries c to where ϑ(c) may be larger, so look again from there.
    for _ in range(3):
        thermal = np.fmax(thermal, own.thermal_spread(margin) + borrowed)
        margin = float(np.fmin(stirred + margins[1] * own.piling * thermal, LARGEST))
    return max(own.low - margin, -LARGEST), min(own.high + margin, LARGEST)


@np.errstate(all="ignore")
def greatest_speed(case: CaseTables, starting_speed: float, ranges: Mapping[str, Range]) -> float:
    """The greatest speed in a sound run with inertia, in which each field stays in its range, by name."""
    fluid, size, thermal = case.fluid, max(case.grid.size), 0.0
    if case.noise.amplitude:
        hottest = _hottest(case, ranges.get(TEMPERATURE))
        thermal = case.noise.amplitude * math.sqrt(
            fluid.boltzmann * hottest / fluid.density / case.grid.cell_volume
        )
    walls = [span(case, part) for wall in case.boundary.all_walls() for part in wall.speed]
    driven, duration = np.abs([starting_speed, *np.ravel(walls)]).max(), case.time.step * case.time.steps
    pushed = duration * sum(
        np.abs(span(case, part, axis)).max() for axis, part in enumerate(fluid.force or ())
    )
    contrast = sum(abs(field.expansion) * np.ptp(ranges[field.name]) for field in fields_of(case))
    acceleration = contrast and contrast * span(case, fluid.gravity)[1]
    falling = math.sqrt(acceleration * size)
    if not (case.boundary.walls(1) and is_constant(case)):
        # With no floor to stop it, or with forcing that swings it, heavy fluid can gain speed all run.
        falling = acceleration * duration
    return float(np.fmin(_FASTER * (driven + pushed + falling + thermal), LARGEST))


def _hottest(case: CaseTables, warmth: Range | None) -> float:
    """The greatest `fluid.temperature` while the transported one is in this range. NaN if it is not known."""
    temperature = case.fluid.temperature
    if not isinstance(temperature, Formula):
        return temperature
    if warmth is None or temperature.variables != {TEMPERATURE}:
        return math.nan  # Sampling a formula in space could miss its hottest point.
    return float(np.abs(probed(temperature, temperature=np.linspace(*warmth, 1025))).max())


def _passed_on(field: Field) -> np.ndarray:
    """The most of each coupled solute's variation that cross-diffusion can add to this one's.

    In Newton's form, e^(−Dt) is a sum of the products of 1 − D/λ over its first few eigenvalues λ, each with
    a weight of at most 1. That holds for equal eigenvalues too.
    """
    mixture, group = mixture_of(field.case), coupled_with(field)
    passed, product = np.zeros(len(group)), np.eye(len(group))[group.index(field.number)]
    if mixture and len(group) > 1:
        for rate in np.sort(coupled_rates(field))[:0:-1]:
            product = product - product @ mixture.diffusion[np.ix_(group, group)] / rate
            passed += np.abs(product)
    return passed


class _Excursion:
    """How far one field goes by itself, from between `low` and `high`. `warmth` is the range of T, if any."""

    def __init__(self, field: Field, start: Range, warmth: Range | None) -> None:
        self._field, self._case, self._warmth = field, field.case, warmth
        walls = [value for value in map(field.on_wall, field.case.boundary.all_walls()) if value is not None]
        values = np.clip([start, *(span(field.case, value) for value in walls)], -LARGEST, LARGEST)
        self.low, self.high, self._size = float(values.min()), float(values.max()), np.abs(values).max()
        self._gradients, self._is_closed = self._temperature_gradients(), not walls
        self._settles = bool(field.buoyant_mass and field.case.fluid.gravity)
        self.piling = self._piling()
        least = max(_LEAST_WIDTH, field.case.solver.tolerance) * self._size
        self.width = max(self.high - self.low + self._widening(), least)

    def thermal_spread(self, margin: float) -> float:
        """The standard deviation in one cell, where ϑ is largest within this margin. NaN if not known."""
        case, field, ends = self._case, self._field, (self.low - margin, self.high + margin)
        if not (case.noise.amplitude and field.equilibrium_spectrum):
            return 0.0
        warmth = {TEMPERATURE: np.linspace(*self._warmth, 65)[:, None]} if self._warmth else {}
        theta = np.fmax.reduce(
            probed(field.equilibrium_spectrum, c=np.linspace(*ends, 1025), **warmth), axis=None
        )
        if field.is_heat:
            theta *= np.square(_hottest(case, ends))
        return case.noise.amplitude * np.sqrt(np.maximum(theta, 0.0) / case.grid.cell_volume)

    def _temperature_gradients(self) -> np.ndarray:
        """The two extremes of ΔT/H for the Soret flux. With heat, ΔT is the range of T, either way round."""
        case, sizes = self._case, self._case.grid.size
        if not (case.soret and self._field.soret_coefficient):
            return np.zeros(2)
        if self._warmth:
            differences = np.ptp(self._warmth) * np.array([-1.0, 1.0])
        else:
            differences = np.array(span(case, case.soret.temperature_difference or 0.0)).clip(
                -LARGEST, LARGEST
            )
        # A flow can stack up the separation across a gap along its length: a thermogravitational column.
        if case.fluid.force or (case.heat and (case.boundary.walls(0) or case.boundary.walls(2))):
            differences = np.abs(differences).max() * max(sizes) / min(sizes) * np.array([-1.0, 1.0])
        return differences / sizes[1]

    def _piling(self) -> float:
        """The most that a drift in proportion to c can multiply c by, at a wall or an extreme of T."""
        case, field, (_, linear, quadratic) = self._case, self._field, self._field.soret_factor(0.0)
        sinking = [settling(field, max(gravity, 0.0)) for gravity in span(case, case.fluid.gravity)]
        drifts = np.subtract.outer(-linear * self._gradients, sinking)
        steepening = 2 * abs(quadratic) * np.abs(self._gradients).max() * self._size
        if not (drifts.any() or steepening):
            return 1.0
        speed, height = np.fmax.reduce(np.abs(drifts), axis=None, initial=0.0) + steepening, case.grid.size[1]
        limits = [LARGEST]
        if self._is_closed:
            limits.append(math.prod(case.grid.cells) + speed * height)  # All the solute in one cell.
        if self._settles and isinstance(case.fluid.temperature, Formula):
            return min(limits)
        # The steady profile grows by one factor from each row to the next. With heat, T may jump in one row.
        rows = 1 if case.heat else case.grid.cells[1]
        limits.append(np.exp(2 * rows * np.arctanh(min(speed * height / rows / 2, 1.0))))
        if case.heat or len(coupled_with(field)) > 1:
            return float(np.nanmin(limits))
        walls, is_steady = case.boundary.walls(1), np.ptp(drifts) == 0 and not steepening
        if walls and is_steady and field.on_wall(walls[int(drifts.max() > 0)]) is not None:
            limits.append(2.0)  # This wall takes what arrives, so c can only drain away.
        c = np.linspace(min(self.low, 0.0), self.high * min(limits), 1025)
        fastest = np.fmax.reduce(probed(field.diffusivity, c=np.append(c, [self.low, self.high])), axis=None)
        # The run's length also limits how much solute can reach the wall.
        limits.append(np.square(1 + speed * np.sqrt(fastest * case.time.step * case.time.steps)))
        return float(np.nanmin(limits))

    def _widening(self) -> float:
        """By how much the Soret flux and barodiffusion can widen the range of c."""
        field, difference = self._field, np.abs(self._gradients).max() * self._case.grid.size[1]
        sloped = difference * max(
            abs(field.soret_factor(mean)[0]) for mean in np.linspace(self.low, self.high, 33)
        )
        widening = sloped + (self._size + sloped) * (self.piling - 1)
        is_fraction = field.soret_factor(0.0)[2] and not self._settles and self.low >= 0 and self.high <= 1
        return float(np.fmin(widening, 1.0 if is_fraction else LARGEST))
