"""The error that explicit buoyancy causes, from each scheme's own step for one wave of v_y and the fields.

Across the layer each wave has the smoothest shape that its walls allow, which carries most of c⊥.
"""

import math
from typing import NamedTuple

import numpy as np

from fhdpetsc.case.advice.scales import Layer
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.schemes import Coupling

# H² ∫w′²/∫w² and H⁴ ∫w″²/∫w² of the smoothest vertical velocity w, by the count of no-slip walls.
_SHAPES = {0: (math.pi**2, math.pi**4), 1: (11.37, 238.7), 2: (12.0, 504.0)}
_WAVES = 32
_NEGLIGIBLE = 1e-3


class Waves(NamedTuple):
    """dv = −friction v − weight·c + noise and dc = stirring v − diffusion c, with c all the fields.

    Time is in steps. Each is a stack of matrices, with one for each wave.
    """

    friction: np.ndarray
    weight: np.ndarray
    stirring: np.ndarray
    diffusion: np.ndarray

    @classmethod
    def of(cls, layer: Layer, shells: np.ndarray, step: float) -> "Waves":
        case, fields = layer.case, fields_of(layer.case)
        grid, walls = case.grid, case.boundary.walls(1)
        spacing = max(grid.spacing[axis] for axis in grid.lateral_axes)
        squared = np.square(2 * np.sin(grid.shell_width * shells * spacing / 2) / spacing)[:, None, None]
        slope, bend = _SHAPES[sum(not wall.slip for wall in walls)] if walls else (0.0, 0.0)
        slope, bend = slope / layer.height**2, bend / layer.height**4
        across = np.square([math.pi * len(field.fixed_values(1)) / 2 / layer.height for field in fields])
        # Equal rates would leave too few eigenvectors, so set them a little apart.
        apart = 1 + 1e-4 * np.diag(np.arange(len(fields)))
        # A wall that passes no solute stops its Soret flux too, hence the smoother shape of the two.
        diffusion = layer.diffusion * apart * (squared + np.minimum.outer(across, across))
        friction = (
            layer.viscosity * (1 + 1e-6) * (squared**2 + 2 * squared * slope + bend) / (squared + slope)
        )
        weight, stirring = (
            layer.buoyancy * squared / (squared + slope),
            -layer.gradients[:, None] + 0 * squared,
        )
        return cls(friction * step, weight * step, stirring * step, diffusion * step)

    def equations(self, has_inertia: bool) -> tuple[np.ndarray, np.ndarray]:
        """L and B of dx = −L x + B noise. With inertia x is v and then the fields; else just the fields."""
        if not has_inertia:
            carried = self.stirring / self.friction
            return self.diffusion + carried @ self.weight, carried
        matrix = np.block([[self.friction, self.weight], [-self.stirring, self.diffusion]])
        return matrix, np.eye(matrix.shape[1])[None, :, :1]

    def step(self, coupling: Coupling) -> tuple[np.ndarray, np.ndarray]:
        """The same for one step of a scheme: x changes by −L x + B noise."""
        count = self.diffusion.shape[1]
        v, c, noise = np.split(np.eye(count + 2), [1, count + 1])
        implicit = np.linalg.inv(np.eye(count) + self.diffusion / 2)

        def change(carrier: np.ndarray) -> np.ndarray:
            return implicit @ (self.stirring @ carrier - self.diffusion @ c)

        if coupling is Coupling.STEADY_FLOW:
            predicted = change((noise - self.weight @ c) / self.friction)
            changes = change((noise - self.weight @ (c + predicted / 2)) / self.friction)
            return -changes[..., 1:-1], changes[..., -1:]

        def kick(buoyant: np.ndarray) -> np.ndarray:
            return (noise - self.friction * v - self.weight @ buoyant) / (1 + self.friction / 2)

        last = kick(c + change(v) / 2)
        changes = np.hstack([last, change(v + (last if coupling is Coupling.SPLIT else kick(c)) / 2)])
        return -changes[..., :-1], changes[..., -1:]


def responses(matrix: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of L as [wave, mode], and each mode's part of B as [wave, unknown, mode].

    Raises LinAlgError if the coefficients have overflowed.
    """
    rates, modes = np.linalg.eig(matrix)
    return rates.astype(complex), modes * np.linalg.solve(modes, noise).swapaxes(1, 2)


def buoyancy_error(layer: Layer, step: float) -> float:
    """The largest relative error in a wave's steady S or buoyant rate: inf for a blow-up, NaN if unknown."""
    grid, traits = layer.case.grid, layer.case.time.traits
    if traits.is_implicit or not (layer.is_buoyant and grid.shell_count):
        return 0.0
    if traits.coupling is None:
        return math.nan
    waves = Waves.of(layer, np.unique(np.geomspace(1.0, grid.shell_count, _WAVES).round()), step)
    try:
        rates, parts = responses(*waves.equations(traits.has_inertia))
        losses, stepped_parts = responses(*waves.step(traits.coupling))
        diffusive = np.sort(np.linalg.eigvals(waves.diffusion).real)
    except np.linalg.LinAlgError:
        return math.inf
    is_stable, count = (rates.real > 0).all(axis=1), diffusive.shape[1]
    if (np.abs(1 - losses[is_stable]) > 1 + 1e-9).any():
        return math.inf
    exact = _variances(parts[:, -count:], rates[:, :, None] + rates[:, None])
    stepped = _variances(
        stepped_parts[:, -count:], losses[:, :, None] * (1 - losses[:, None]) + losses[:, None]
    )
    # Pair the slow rates with those of diffusion alone. For one field, `share` is N²/(νχk⁴).
    slow = np.take_along_axis(rates, np.abs(rates).argsort(axis=1), axis=1)[:, :count]
    share = np.abs((slow / diffusive - 1) * (1 - traits.has_inertia * slow / waves.friction[:, 0]))
    rate_error = np.abs(np.log(1 - losses)[:, None] / slow[:, :, None] + 1).min(axis=2)
    # Skip waves that a step hardly changes, whose errors are round-off. Skip the rate of those that mainly
    # diffuse as well: diffusion is implicit, so they may safely relax within one step.
    counts = (np.abs(slow) > _NEGLIGIBLE) & (share > _NEGLIGIBLE)
    steady_error = np.abs(stepped / exact - 1)[counts.any(axis=1) & is_stable]
    errors = np.append(rate_error[counts & (share > 1)], steady_error)
    return float(np.max(errors[~np.isnan(errors)], initial=0.0))


def _variances(parts: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """Of each unknown in the steady state, given how fast the product of each two modes decays."""
    return np.einsum("wim,wmn,win->wi", parts, 1 / decay, parts).real
