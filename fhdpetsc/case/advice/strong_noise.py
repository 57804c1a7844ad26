"""Estimates of the errors that strong noise causes. jobs/validation/strong_noise.py tests them on runs.

Exact advection conserves the variance of c. A finite step adds some, and only diffusion removes it again.
Each wave's gain and loss are exact for a thermal velocity that is uniform and drawn afresh in each step.
"""

import math
from dataclasses import dataclass

import numpy as np

from fhdpetsc.case.advice.scales import (
    diffusivities,
    hottest_mean,
    mean_value,
    starting_profile,
    typical,
)
from fhdpetsc.case.sampling import probed
from fhdpetsc.case.schema.fields import Field, fields_of
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.case.schema.mixture import coupled_with
from fhdpetsc.case.schema.schemes import Coupling
from fhdpetsc.case.schema.tables import CaseTables

# Measured gains divided by the model's: for c, for c with inertia and the trapezoidal rule, and for v.
_FOR_C, _FOR_TRAPEZOID, _FOR_VELOCITY = 0.9, 1.25, 0.7
# Under the midpoint rule, the velocity's swing (see `_crossings`) partly cancels between steps. Fitted to
# runs: the largest share that cancels, and the swing and the diffusive loss at which the cancelling fades.
_CANCELLED, _LARGE_SWING, _LARGE_LOSS = 1.37, 4.0, 0.22
# Algorithm 1's Adams-Bashforth rule for v·∇v heats the velocity by this much for each squared cell crossed.
_ADAMS_BASHFORTH = 0.27
_FIRST_WAVES, _LATER_WAVES = 8, 12
_ROUND_OFF = 1e-14
# Gauss-Hermite quadrature: it averages polynomials of a normal variable exactly, up to the fifth degree.
_NODES, _WEIGHTS = np.array([-math.sqrt(3), 0.0, math.sqrt(3)]), np.array([1, 4, 1]) / 6

VELOCITY = "the velocity"

Crossings = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class ThermalFlow:
    case: CaseTables
    viscosity: float
    diffusivities: list[float]
    """The slowest of each field, whose variance lasts longest."""
    speed_squared: float
    """k_BT/(ρΔV) at its hottest, times the square of noise.amplitude."""

    @classmethod
    def of(cls, case: CaseTables) -> "ThermalFlow | None":
        """None if the coefficients depend on a start file's contents or on a callable that was not stored."""
        viscosity, hottest = typical(case, "fluid.kinematic_viscosity"), hottest_mean(case)
        slowest = [diffusivities(field)[0] for field in fields_of(case)]
        if viscosity is None or not all(each > 0 for each in (viscosity, hottest, *slowest)):
            return None
        energy = np.square(case.noise.amplitude) * case.fluid.boltzmann * hottest
        return cls(case, viscosity, slowest, energy / case.fluid.density / case.grid.cell_volume)

    def courant(self) -> float:
        """The r.m.s. number of cells that the velocity crosses in a step, on the worst axis."""
        return float(np.sqrt(self._crossings(self.case.time.step, self.case.fluid.filter_width)[0].max()))

    def error(self, step: float) -> float:
        """The relative excess in S at the run's end with this step; NaN for a scheme with no model here."""
        is_covered = self.case.time.traits.coupling is not None
        return max([0.0, *self.errors(step).values()]) if is_covered else math.nan

    def errors(self, step: float) -> dict[str, float]:
        """The same for each field that has one, by its symbol, and for the VELOCITY."""
        case, traits = self.case, self.case.time.traits
        errors: dict[str, float] = {}
        if traits.is_implicit:
            return errors  # The midpoint rule conserves the variance exactly.
        crossings = self._crossings(step, case.fluid.filter_width)
        for field in filter(fluctuates, fields_of(case)):
            diffusivity = self.diffusivities[field.number]
            if traits.has_inertia and case.time.corrector == "trapezoidal":
                gain, loss = self._balance(diffusivity * step, crossings, by_midpoint=False)
                errors[field.symbol] = self._excess(step, _FOR_TRAPEZOID * gain, loss)
            else:
                errors[field.symbol] = self._midpoint_excess(step, diffusivity, crossings, _FOR_C)
        if case.fluid.advection and traits.has_inertia:
            crossings = self._crossings(step, 0.0)
            heating = (
                _ADAMS_BASHFORTH * float(crossings[0].sum()) if traits.coupling is Coupling.SPLIT else 0.0
            )
            errors[VELOCITY] = max(
                heating, self._midpoint_excess(step, self.viscosity, crossings, _FOR_VELOCITY)
            )
        return errors

    def missing_drift(self) -> tuple[float, float]:
        """The thermal spread of ln ν in one cell, and the flow's greatest share in a field's diffusion."""
        case, viscosity = self.case, self.case.fluid.kinematic_viscosity
        rows = np.broadcast_arrays(*map(_usual_values, fields_of(case)))
        usual = {field.symbol: row for field, row in zip(fields_of(case), rows, strict=True)}
        changes = []
        for field in fields_of(case):
            theta = probed(field.equilibrium_spectrum, **usual) * (
                hottest_mean(case) ** 2 if field.is_heat else 1
            )
            spread = case.noise.amplitude * np.sqrt(np.fmax(theta, 0.0) / case.grid.cell_volume)
            sides = [
                probed(viscosity, **usual | {field.symbol: usual[field.symbol] + s})
                for s in (-spread, spread)
            ]
            changes.append(np.nan_to_num(np.abs(np.log(sides[1] / sides[0])) / 2).mean())
        step, spacing = case.time.step, np.array(case.grid.spacing)
        added = np.mean(self._crossings(step, case.fluid.filter_width)[0] * spacing**2) / (2 * step)
        slowest = min(
            self.diffusivities[each.number] for each in fields_of(case) if depends_on(viscosity, each.symbol)
        )
        return math.hypot(*changes), float(added / (added + slowest))

    def _crossings(self, step: float, filter_width: float) -> Crossings:
        """For each axis, the mean square number of cells that are crossed in a step.

        The first is for the step's mean velocity. The second is for its swing, half its change over the step.
        """
        spacing, (phases, weights) = np.array(self.case.grid.spacing), _waves(self.case, of_velocity=True)
        parts = _squared_wavenumbers(self.case, phases)
        squared = sum(parts, start=np.zeros(()))
        weights = np.where(squared > 0, weights, 0.0) / np.square(1 + np.square(filter_width) * squared)
        squared = np.where(squared > 0, squared, 1.0)
        damping = self.viscosity * step * squared / 2
        has_inertia = self.case.time.traits.has_inertia
        variances = (1 / (1 + damping), 1 / (1 + 1 / damping)) if has_inertia else (1 / damping, 0.0)
        # Of each wave, only the part across its wavevector is free of divergence.
        mean, swing = (
            [np.sum(weights * (1 - part / squared) * each) for part in parts] for each in variances
        )
        scale = self.speed_squared * np.square(step / spacing)
        return scale * mean, scale * swing

    def _midpoint_excess(self, step: float, diffusivity: float, crossings: Crossings, weight: float) -> float:
        mean, swing = crossings
        steady, loss = self._balance(diffusivity * step, (mean, 0 * swing), by_midpoint=True)
        gain = weight * steady
        if swing.any():
            share = 1 - _CANCELLED * np.exp(-swing.sum() / _LARGE_SWING) / (1 + loss / _LARGE_LOSS)
            gain += share * (self._balance(diffusivity * step, crossings, by_midpoint=True)[0] - steady)
        return self._excess(step, gain, loss)

    def _balance(self, spread: float, crossings: Crossings, by_midpoint: bool) -> tuple[float, float]:
        """The shares of the variance that a step adds and that diffusion removes. `spread` is χΔt."""
        phases, shares = _waves(self.case, of_velocity=False)
        decay = spread * sum(_squared_wavenumbers(self.case, phases), start=np.zeros(()))
        implicit = 1 / (1 + decay / 2)

        def turns(squares: np.ndarray) -> np.ndarray:
            """i times the phases by which one part of the velocity turns each wave."""
            variance = sum(square * np.sin(phase) ** 2 for square, phase in zip(squares, phases, strict=True))
            return 1j * np.multiply.outer(_NODES, np.sqrt(variance))

        mean, swing = turns(crossings[0])[:, None], turns(crossings[1])
        predicted = 1 + implicit * (mean - swing - decay)
        old, new = (mean, mean) if by_midpoint else (mean - swing, mean + swing)
        carried = 1 + implicit * ((old + new * predicted) / 2 - decay)
        forced = implicit * (1 + new * implicit / 2) * np.sqrt(2 * decay)
        power = np.einsum("i,j,ij...->...", _WEIGHTS, _WEIGHTS, np.abs(carried) ** 2 + np.abs(forced) ** 2)
        return float(np.sum(shares * (power - 1))), float(np.sum(shares * 2 * decay * implicit**2))

    def _excess(self, step: float, gain: float, loss: float) -> float:
        if not gain > _ROUND_OFF:
            return math.inf if math.isnan(gain) else 0.0
        steps = self.case.time.steps * self.case.time.step / step
        return float(_filled((loss - gain) * steps) / _filled(loss * steps) - 1)


def explicit_diffusion_error(field: Field, step: float) -> float:
    """The share that explicit diffusion takes from its S at equilibrium, over all waves."""
    case, diffusivity = field.case, diffusivities(field)[1]
    if not (case.time.diffuses_explicitly and case.noise.amplitude and field.equilibrium_spectrum):
        return 0.0
    phases, shares = _waves(case, of_velocity=False)
    half = diffusivity * step * sum(_squared_wavenumbers(case, phases), start=np.zeros(())) / 2
    return float(np.sum(shares * half**2 / (1 - half + half**2)))


def _filled(exponent: float) -> np.floating:
    """(1 − e^(−x))/x: the share of a steady source's input that is left after decay by the exponent x."""
    return -np.expm1(-exponent) / exponent if exponent else np.float64(1)


def fluctuates(field: Field) -> bool:
    """Whether it has, or is given by another field, anything for the flow to stir."""
    case, fields = field.case, fields_of(field.case)

    def by_itself(each: Field) -> bool:
        walls = [value for value in map(each.on_wall, case.boundary.all_walls()) if value is not None]
        is_flat = isinstance(each.initial, float) and all(value == each.initial for value in walls)
        drifts = (
            each.soret_coefficient
            and case.soret
            and (fluctuates(fields[-1]) if case.heat else case.soret.temperature_difference)
        )
        settles = each.buoyant_mass and case.fluid.gravity
        return bool((each.equilibrium_spectrum) or drifts or settles or not is_flat)

    return any(by_itself(fields[n]) for n in coupled_with(field))


def _usual_values(field: Field) -> np.ndarray:
    """Its starting profile, if the run starts from that, and its mean."""
    profile = None if field.case.initial.steady else starting_profile(field)
    return np.append([] if profile is None else profile, mean_value(field))


def _squared_wavenumbers(case: CaseTables, phases: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    return [
        np.square(2 * np.sin(phase / 2) / dx) for phase, dx in zip(phases, case.grid.spacing, strict=True)
    ]


def _waves(case: CaseTables, of_velocity: bool) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """A sample of kΔx on each axis, shaped to broadcast, and the share of all waves at each point."""
    phases, shares = [], np.ones(())
    for axis, cells in enumerate(case.grid.cells):
        walls = case.boundary.walls(axis)
        count = cells if walls else cells // 2 + 1
        later = np.append(np.geomspace(1.0, count, _LATER_WAVES), np.linspace(0.0, count, _LATER_WAVES))
        numbers = np.unique(np.minimum(np.append(np.arange(_FIRST_WAVES), later.round()), count - 1.0))
        if walls:
            # The longest wave of the velocity is twice the gap, and less between no-slip walls.
            lowest = 1 + sum(not wall.slip for wall in walls) / 4 if of_velocity else 0.0
            phases.append(np.pi * np.minimum((numbers + lowest) / cells, 1))
        else:
            phases.append(2 * np.pi * numbers / cells)
        ends = (-0.5, count - 0.5) if walls else (0.0, cells / 2)
        widths = np.diff([ends[0], *(numbers[1:] + numbers[:-1]) / 2, ends[1]])
        shares = np.multiply.outer(shares, widths / widths.sum())
    return np.ix_(*phases), shares
