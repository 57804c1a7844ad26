"""Estimates of the errors that strong noise causes. jobs/validation/strong_noise.py tests them on runs.

Exact advection conserves the variance of c. A finite step adds some, and only diffusion removes it again.
Each wave's gain and loss are exact for a thermal velocity that is uniform and drawn afresh in each step.
"""

import math
from dataclasses import dataclass

import numpy as np

from fhdpetsc.case.advice.scales import mean_concentration, starting_profile, typical
from fhdpetsc.case.model import Case
from fhdpetsc.case.sampling import hottest_mean, probed
from fhdpetsc.case.schema.schemes import Coupling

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

Crossings = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class ThermalFlow:
    case: Case
    viscosity: float
    diffusivity: float
    speed_squared: float
    """k_BT/(ρΔV) at its hottest, times the square of noise.amplitude."""

    @classmethod
    def of(cls, case: Case) -> "ThermalFlow | None":
        """None if the coefficients depend on a start file's contents or on a callable that was not stored."""
        viscosity, diffusivity = (
            typical(case, "fluid.kinematic_viscosity"),
            typical(case, "solute.diffusivity"),
        )
        hottest = hottest_mean(case)
        if viscosity is None or diffusivity is None or not (min(viscosity, diffusivity) > 0 and hottest > 0):
            return None
        energy = np.square(case.noise.amplitude) * case.fluid.boltzmann * hottest
        return cls(case, viscosity, diffusivity, energy / case.fluid.density / case.grid.cell_volume)

    def courant(self) -> float:
        """The r.m.s. number of cells that the velocity crosses in a step, on the worst axis."""
        return float(np.sqrt(self._crossings(self.case.time.step, self.case.fluid.filter_width)[0].max()))

    def error(self, step: float) -> float:
        """The relative excess in S at the run's end with this step; NaN for a scheme with no model here."""
        case, traits, errors = self.case, self.case.time.traits, [0.0]
        if traits.is_implicit:
            return 0.0  # The midpoint rule conserves the variance exactly.
        if traits.coupling is None:
            return math.nan
        if _fluctuates(case):
            crossings = self._crossings(step, case.fluid.filter_width)
            if traits.has_inertia and case.time.corrector == "trapezoidal":
                gain, loss = self._balance(self.diffusivity * step, crossings, by_midpoint=False)
                errors.append(self._excess(step, _FOR_TRAPEZOID * gain, loss))
            else:
                errors.append(self._midpoint_excess(step, self.diffusivity, crossings, _FOR_C))
        if case.fluid.advection and traits.has_inertia:
            crossings = self._crossings(step, 0.0)
            errors.append(self._midpoint_excess(step, self.viscosity, crossings, _FOR_VELOCITY))
            if traits.coupling is Coupling.SPLIT:
                errors.append(_ADAMS_BASHFORTH * float(crossings[0].sum()))
        return max(errors)

    def missing_drift(self) -> tuple[float, float]:
        """The thermal spread of ln ν in one cell, and the flow's share in the diffusion of c."""
        case, mean = self.case, mean_concentration(self.case)
        profile = starting_profile(case)
        if mean is None:
            return 0.0, 0.0
        c = np.append([] if profile is None or case.initial.steady else profile, mean)
        theta = probed(case.solute.equilibrium_spectrum, c=c)
        spread = case.noise.amplitude * np.sqrt(np.fmax(theta, 0.0) / case.grid.cell_volume)
        sides = probed(case.fluid.kinematic_viscosity, c=np.array([c - spread, c + spread]))
        change = np.abs(np.diff(np.log(np.broadcast_to(sides, (2, c.size))), axis=0)) / 2
        step, spacing = case.time.step, np.array(case.grid.spacing)
        added = np.mean(self._crossings(step, case.fluid.filter_width)[0] * spacing**2) / (2 * step)
        return float(np.nan_to_num(change).mean()), float(added / (added + self.diffusivity))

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


def explicit_diffusion_error(case: Case, step: float) -> float:
    """The share that explicit diffusion takes from S at equilibrium, over all waves."""
    diffusivity = typical(case, "solute.diffusivity")
    if not case.time.diffuses_explicitly or not (
        diffusivity and case.noise.amplitude and case.solute.equilibrium_spectrum
    ):
        return 0.0
    phases, shares = _waves(case, of_velocity=False)
    half = diffusivity * step * sum(_squared_wavenumbers(case, phases), start=np.zeros(())) / 2
    return float(np.sum(shares * half**2 / (1 - half + half**2)))


def _filled(exponent: float) -> np.floating:
    """(1 − e^(−x))/x: the share of a steady source's input that is left after decay by the exponent x."""
    return -np.expm1(-exponent) / exponent if exponent else np.float64(1)


def _fluctuates(case: Case) -> bool:
    """Whether c has anything for the flow to stir."""
    start = case.initial.concentration
    is_flat = isinstance(start, float) and all(value == start for value in case.boundary.fixed_values())
    return bool(case.solute.equilibrium_spectrum or case.soret_strength or case.buoyant_weight or not is_flat)


def _squared_wavenumbers(case: Case, phases: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    return [
        np.square(2 * np.sin(phase / 2) / dx) for phase, dx in zip(phases, case.grid.spacing, strict=True)
    ]


def _waves(case: Case, of_velocity: bool) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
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
