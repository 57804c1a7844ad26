"""The values that a case's equations can reach. A run that leaves them has blown up.

Stirring and diffusion make no new extremes of c. Only drift and thermal noise do, and the overshoot of
centred differences. A run is ended on these bounds, so they are generous.
"""

import math
from collections.abc import Mapping

import numpy as np

from fhdpetsc.case.advice.scales import linear_drift
from fhdpetsc.case.model import Case
from fhdpetsc.case.sampling import probed
from fhdpetsc.case.schema.fields import Field, fields_of
from fhdpetsc.case.schema.formula import Formula

Range = tuple[float, float]

# Margins, in widths of the range that c may fill and in standard deviations of one cell's thermal noise.
# Crank-Nicolson's ringing stays within DOUBTFUL, and the overshoot of an unresolved front within BLOWN_UP.
DOUBTFUL, BLOWN_UP = (1.2, 10.0), (3.0, 20.0)
# A uniform c still moves by round-off and by the solver's tolerance.
_LEAST_WIDTH = 1e-3
_FASTER = 20.0
# Error bars take fourth powers of the fields, which overflow long before the fields do.
LARGEST = 1e50


@np.errstate(all="ignore")
def reach(field: Field, starts: Mapping[str, Range], margins: tuple[float, float] = BLOWN_UP) -> Range:
    """The field's least and greatest value in a sound run. `starts` has every field's at t = 0, by name."""
    case, (low, high) = field.case, starts[field.name]
    if (
        len(fields_of(case)) > 1
        or field.is_heat
        or any(each.variables == {"t"} for each in case.formulas().values())
    ):
        return -LARGEST, LARGEST
    fixed = case.boundary.fixed_values()
    low, high = min([low, *fixed]), max([high, *fixed])
    size, piling = max(abs(low), abs(high)), _piling(case, low, high)
    width = max(
        high - low + _widening(case, low, high, piling), max(_LEAST_WIDTH, case.solver.tolerance) * size
    )
    stirred, thermal, margin = min(margins[0] * width, LARGEST), math.nan, 0.0
    # The noise carries c to where ϑ(c) may be larger, so look again from there.
    for _ in range(3):
        thermal = np.fmax(thermal, _thermal_spread(case, low - margin, high + margin))
        margin = float(np.fmin(stirred + margins[1] * piling * thermal, LARGEST))
    return max(low - margin, -LARGEST), min(high + margin, LARGEST)


@np.errstate(all="ignore")
def greatest_speed(case: Case, starting_speed: float, ranges: Mapping[str, Range]) -> float:
    """The greatest speed in a sound run with inertia, in which each field stays in its range, by name."""
    if case.fluid.force or any(each.variables == {"t"} for each in case.formulas().values()):
        return LARGEST
    fluid, size, thermal = case.fluid, max(case.grid.size), 0.0
    if case.noise.amplitude:
        # Sampling a formula could miss its hottest point, so set no bound.
        if isinstance(fluid.temperature, Formula):
            return LARGEST
        energy = fluid.boltzmann * fluid.temperature
        thermal = case.noise.amplitude * math.sqrt(energy / fluid.density / case.grid.cell_volume)
    driven = max([starting_speed, *(abs(part) for wall in case.boundary.all_walls() for part in wall.speed)])
    acceleration = fluid.gravity * sum(
        abs(each.expansion) * np.ptp(ranges[each.name]) for each in fields_of(case)
    )
    falling = math.sqrt(acceleration * size)
    if not case.boundary.walls(1):
        # With no floor to stop it, heavy fluid can fall for the whole run.
        falling = acceleration * case.time.step * case.time.steps
    return float(np.fmin(_FASTER * (driven + falling + thermal), LARGEST))


def _piling(case: Case, low: float, high: float) -> float:
    """The most that a drift in proportion to c can multiply c by, against a wall."""
    walls, drift = case.boundary.walls(1), linear_drift(case)
    is_nonlinear = bool(case.soret_strength) and case.soret is not None and case.soret.model == "nonlinear"
    if not walls or (drift == 0 and not is_nonlinear):
        return 1.0
    speed = abs(drift or 0.0) + is_nonlinear * 2 * abs(case.soret_strength) * max(abs(low), abs(high))
    limits = [LARGEST]
    if not case.boundary.fixed_values():
        limits.append(math.prod(case.grid.cells) + speed * case.grid.size[1])  # All the solute in one cell.
    if drift is None or (case.buoyant_weight and isinstance(case.fluid.temperature, Formula)):
        return min(limits)
    # The steady profile grows by one factor from each row to the next.
    limits.append(np.exp(2 * case.grid.cells[1] * np.arctanh(min(speed * case.grid.spacing[1] / 2, 1.0))))
    if walls[drift > 0].fixed_value is not None and not is_nonlinear:
        limits.append(2.0)  # This wall takes what arrives, so c can only drain away.
    c = np.linspace(min(low, 0.0), high * min(limits), 1025)
    fastest = np.fmax.reduce(probed(case.solute.diffusivity, c=np.append(c, [low, high])), axis=None)
    # The run's length also limits how much solute can reach the wall.
    limits.append(np.square(1 + speed * np.sqrt(fastest * case.time.step * case.time.steps)))
    return float(np.nanmin(limits))


def _widening(case: Case, low: float, high: float, piling: float) -> float:
    """By how much the Soret flux and barodiffusion can widen the range of c."""
    model, sloped = case.soret.model if case.soret else None, 0.0
    if model == "constant":
        mean = np.linspace(low, high, 33)
        sloped = abs(case.soret_strength) * case.grid.size[1] * np.abs(mean * (1 - mean)).max()
    widening = sloped + (max(abs(low), abs(high)) + sloped) * (piling - 1)
    is_fraction = model == "nonlinear" and not case.buoyant_weight and low >= 0 and high <= 1
    return float(np.fmin(widening, 1.0 if is_fraction else LARGEST))


def _thermal_spread(case: Case, low: float, high: float) -> float:
    """The standard deviation of c in one cell, where ϑ is largest. NaN if that is not known."""
    theta = np.fmax.reduce(
        probed(case.solute.equilibrium_spectrum, c=np.linspace(low, high, 1025)), axis=None
    )
    return case.noise.amplitude and case.noise.amplitude * np.sqrt(
        np.maximum(theta, 0.0) / case.grid.cell_volume
    )
