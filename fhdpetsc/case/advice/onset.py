"""The onset of convection in a wide layer.

One field has a critical Rayleigh number for each pair of walls. Several have none: they diffuse at different
rates and feel the walls differently, so even a layer with its heavy fluid below may be unstable. Their onset
comes from the linearised equations, by Galerkin's method with polynomials across the layer.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fhdpetsc.case.advice.scales import Layer, starting_profile
from fhdpetsc.case.sampling import sample_points
from fhdpetsc.case.schema.fields import Field, fields_of

# Ra at the onset of convection in a wide layer, by the (slip, fixed value) of its two walls in sorted order.
CRITICAL_RAYLEIGH = {
    ((False, False), (False, False)): 720.0,
    ((False, False), (False, True)): 1295.8,
    ((False, False), (True, False)): 320.0,
    ((False, False), (True, True)): 816.7,
    ((False, True), (False, True)): 1707.76,
    ((False, True), (True, False)): 669.0,
    ((False, True), (True, True)): 1100.65,
    ((True, False), (True, False)): 120.0,
    ((True, False), (True, True)): 384.7,
    ((True, True), (True, True)): 657.5,
}
# kH. The first stands for the longest waves, and those near π are close enough to give Ra to 0.1 %.
_WAVES = np.array([0.02, 0.5, 1.0, 1.4, *np.geomspace(1.7, 4.0, 16), 4.6, 5.5, 7.0, 10.0, 15.0])
_POLYNOMIALS = 9
_LEAST_FACTOR, _MOST_FACTOR = 1e-30, 1e6
_ROUND_OFF = 1e-14


def critical_rayleigh(field: Field) -> float:
    """For it alone. With periodic y, half a wave's height acts as a layer between slip, fixed-value walls."""
    walls = field.case.boundary.walls(1) or ()
    kinds = [(wall.slip, field.on_wall(wall) is not None) for wall in walls] or [(True, True)]
    return CRITICAL_RAYLEIGH[min(kinds), max(kinds)]


def starting_inversion(layer: Layer) -> tuple[Field, float] | None:
    """For the most top-heavy part of the starting profiles: the field that does most, and the part's Ra.

    Each field counts by its Ra over its own critical one. The Soret flux has had no time to act.
    """
    case, fields = layer.case, fields_of(layer.case)
    profiles = [starting_profile(field) for field in fields]
    if case.initial.steady or not layer.buoyancy.any() or any(profile is None for profile in profiles):
        return None
    diffusion, critical = layer.diffusion.copy(), np.array([critical_rayleigh(field) for field in fields])
    if case.heat:
        diffusion[:-1, -1] = 0.0
    heights, starts = sample_points(case.grid)["y"].ravel(), np.array(profiles)
    weights = np.linalg.solve(diffusion.T, layer.buoyancy) / layer.viscosity / critical
    shares = weights[:, None, None] * (starts[:, :, None] - starts[:, None])
    shares = (shares * np.maximum(heights[:, None] - heights, 0.0) ** 3).reshape(len(fields), -1)
    worst = shares[:, shares.sum(axis=0).argmax()]
    return fields[worst.argmax()], float(worst.sum() * critical[worst.argmax()])


class Onset(NamedTuple):
    factor: float
    """On gravity, and so on every Rayleigh number. Under 1 for a layer that is unstable as it is."""
    wavenumber: float
    frequency: float


class Disturbances:
    """The linearised equations of a layer between walls in y, for waves of each kH in `waves`."""

    def __init__(self, layer: Layer, waves: np.ndarray = _WAVES) -> None:
        case, height = layer.case, layer.height
        walls = case.boundary.walls(1)
        assert walls is not None
        self._wavenumbers, self._has_inertia = waves / height, case.time.traits.has_inertia
        # Orthonormal polynomials of y/H: the derivative as a matrix, and their values on the two walls.
        norms = np.sqrt(2 * np.arange(_POLYNOMIALS) + 1.0)
        slope = np.pad(2 * legendre.legder(np.diag(norms)), ((0, 1), (0, 0))) / norms[:, None]
        ends = legendre.legvander([-1.0, 1.0], _POLYNOMIALS - 1) * norms
        w = _vanishing(np.vstack([ends, (ends @ slope)[[not wall.slip for wall in walls]]]))
        # No flux needs no constraint: the weak form gives it, for the total flux.
        bases = [
            _vanishing(ends[[each.on_wall(wall) is not None for wall in walls]]) for each in fields_of(case)
        ]
        k2, stiffness = waves[:, None, None] ** 2, slope.T @ slope
        laplacian = stiffness + k2 * np.eye(_POLYNOMIALS)
        bending = slope.T @ stiffness @ slope + k2 * (stiffness + laplacian)
        mobility = np.linalg.inv(w.T @ laplacian @ w)
        self._friction = layer.viscosity / height**2 * mobility @ w.T @ bending @ w
        self._weight = (
            k2 * mobility @ np.hstack([b * w.T @ each for b, each in zip(layer.buoyancy, bases, strict=True)])
        )
        self._stirring = np.vstack([h * each.T @ w for h, each in zip(layer.gradients, bases, strict=True)])
        self._diffusion = np.block(
            [
                [
                    rate / height**2 * first.T @ laplacian @ second
                    for rate, second in zip(row, bases, strict=True)
                ]
                for row, first in zip(layer.diffusion, bases, strict=True)
            ]
        )

    def onset(self, most: float = _MOST_FACTOR) -> Onset | None:
        """None if the layer is stable with gravity `most` times as strong."""
        low, high = _LEAST_FACTOR, most
        waves, rates = self._growing(high, np.arange(self._wavenumbers.size))
        while waves.size and high > low * (1 + 1e-5):
            middle = math.sqrt(low * high)
            if (found := self._growing(middle, waves))[0].size:
                high, (waves, rates) = middle, found
            else:
                low = middle
        return Onset(high, float(self._wavenumbers[waves[0]]), abs(rates[0].imag)) if waves.size else None

    def _growing(self, factor: float, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of these waves that grow, and their complex rates."""
        friction, weight, diffusion = (
            self._friction[waves],
            factor * self._weight[waves],
            self._diffusion[waves],
        )
        stirring = np.broadcast_to(self._stirring, (waves.size, *self._stirring.shape))
        try:
            if self._has_inertia:
                rates = -np.linalg.eigvals(np.block([[friction, weight], [stirring, diffusion]]))
            else:
                rates = -np.linalg.eigvals(diffusion - stirring @ np.linalg.solve(friction, weight))
        except np.linalg.LinAlgError:  # The coefficients overflow.
            return waves[:0], waves[:0]
        fastest = rates[np.arange(waves.size), rates.real.argmax(axis=1)]
        grows = fastest.real > _ROUND_OFF * np.abs(rates).max(axis=1)
        return waves[grows], fastest[grows]


def _vanishing(constraints: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the polynomials on which these rows give 0."""
    return np.linalg.svd(constraints)[2][len(constraints) :].T if len(constraints) else np.eye(_POLYNOMIALS)


def joint_onset(layer: Layer, most: float = _MOST_FACTOR) -> Onset | None:
    """As `Disturbances.onset`, for any layer. One with no walls in y has no mean gradient, and is stable."""
    return Disturbances(layer).onset(most) if layer.is_buoyant and layer.case.boundary.walls(1) else None


def reference_field(layer: Layer) -> Field:
    """The one whose Rayleigh number describes the onset: heat by convention, or else the greatest."""
    return max(
        fields_of(layer.case),
        key=lambda field: (field.is_heat and layer.alone(field).rayleigh > 0, layer.alone(field).rayleigh),
    )
