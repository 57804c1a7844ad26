"""The error that explicit buoyancy causes, from each scheme's own step for one wave of v_y and c.

Across the layer each wave has the smoothest shape that its walls allow, which carries most of c⊥.
"""

import math

import numpy as np

from fhdpetsc.case.advice.scales import UniformLayer
from fhdpetsc.case.model import Case
from fhdpetsc.case.schema.schemes import Coupling

# H² ∫w′²/∫w² and H⁴ ∫w″²/∫w² of the smoothest vertical velocity w, by the count of no-slip walls.
_SHAPES = {0: (math.pi**2, math.pi**4), 1: (11.37, 238.7), 2: (12.0, 504.0)}
_WAVES = 32
_NEGLIGIBLE = 1e-3


def buoyancy_error(case: Case, layer: UniformLayer, step: float) -> float:
    """The largest relative error in a wave's steady S or buoyant rate: inf for a blow-up, NaN if unknown."""
    traits = case.time.traits
    if traits.is_implicit or not (layer.stratification and case.grid.shell_count):
        return 0.0
    shells = np.unique(np.geomspace(1.0, case.grid.shell_count, _WAVES).round())
    friction, diffusion, coupling = wave_rates(case, layer, shells)
    friction, diffusion, coupling = friction * step, diffusion * step, coupling * step * step
    if traits.coupling is Coupling.STEADY_FLOW:
        return _overdamped_error(diffusion, coupling / friction)
    if traits.coupling is None:
        return math.nan
    matrices, noise = _inertial_step(traits.coupling is Coupling.SPLIT, friction, diffusion, coupling)
    if not np.isfinite(matrices).all():
        return math.inf
    factors = np.linalg.eigvals(matrices).astype(complex)
    restoring = friction * diffusion + coupling
    slow = 2 * restoring / (friction + diffusion + np.sqrt((friction - diffusion) ** 2 - 4 * coupling + 0j))
    # The steady variance of c, as a sum over the steps of the response to one step's noise.
    trace, determinant = factors.sum(axis=1).real, factors.prod(axis=1).real
    first, second = noise[:, 1], matrices[:, 1, 0] * noise[:, 0] - matrices[:, 0, 0] * noise[:, 1]
    variance = (first**2 + second**2) * (1 + determinant) + 2 * first * second * trace
    variance /= (1 - determinant) * (1 - factors**2).prod(axis=1).real
    steady_error = np.abs(2 * variance * (friction + diffusion) * restoring - 1)
    return _worst(friction * diffusion, coupling, slow, factors, steady_error)


def wave_rates(
    case: Case, layer: UniformLayer, shells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For these shells: the rates of viscous and diffusive decay, and the square of the free frequency."""
    grid, walls = case.grid, case.boundary.walls(1)
    spacing = max(grid.spacing[axis] for axis in grid.lateral_axes)
    k = grid.shell_width * shells
    squared = np.square(2 * np.sin(k * spacing / 2) / spacing)
    slope, bend = _SHAPES[sum(not wall.slip for wall in walls)] if walls else (0.0, 0.0)
    slope, bend = slope / layer.height**2, bend / layer.height**4
    fixed = len(case.boundary.fixed_values(1))
    return (
        layer.viscosity * (squared**2 + 2 * squared * slope + bend) / (squared + slope),
        layer.diffusivity * (squared + (math.pi * fixed / 2 / layer.height) ** 2),
        layer.stratification * squared / (squared + slope),
    )


def _overdamped_error(diffusion: np.ndarray, buoyancy: np.ndarray) -> float:
    """The error of the overdamped scheme. Both arguments are rates times the step."""
    rate, implicit = diffusion + buoyancy, 1 / (1 + diffusion / 2)
    noise = implicit * (1 - buoyancy * implicit / 2)
    factor = 1 - rate * noise
    return _worst(diffusion, buoyancy, rate, factor[:, None], np.abs(2 * noise / (1 + factor) - 1))


def _inertial_step(
    is_split: bool, friction: np.ndarray, diffusion: np.ndarray, coupling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A and B of (v, c)′ = A (v, c) + B w, for dv = −friction v − coupling c + w and dc = v − diffusion c."""
    v, c, w = np.eye(3)[..., None]

    def velocity(buoyant: np.ndarray) -> np.ndarray:
        return v + (w - friction * v - coupling * buoyant) / (1 + friction / 2)

    def concentration(carrier: np.ndarray) -> np.ndarray:
        return c + (carrier - diffusion * c) / (1 + diffusion / 2)

    new_v = velocity((c + concentration(v)) / 2)
    new_c = concentration((v + (new_v if is_split else velocity(c))) / 2)
    both = np.moveaxis(np.array([new_v, new_c]), -1, 0)
    return both[..., :2], both[..., 2]


def _worst(
    diffusion: np.ndarray,
    buoyancy: np.ndarray,
    rate: np.ndarray,
    factors: np.ndarray,
    steady_error: np.ndarray,
) -> float:
    """`rate` is each wave's true rate times the step, and `factors` has a row of the step's eigenvalues."""
    is_stable = diffusion + buoyancy > 0
    if (np.abs(factors[is_stable]) > 1 + 1e-9).any():
        return math.inf
    rate_error = np.abs(np.log(factors + 0j) / rate[:, None] + 1).min(axis=1)
    # Skip waves that a step hardly changes, whose errors are round-off. Skip the rate of those that mainly
    # diffuse as well: diffusion is implicit, so they may safely relax within one step.
    counts = (np.abs(rate) > _NEGLIGIBLE) & (np.abs(buoyancy) > _NEGLIGIBLE * diffusion)
    errors = np.append(rate_error[counts & (np.abs(buoyancy) > diffusion)], steady_error[counts & is_stable])
    return float(np.max(errors[~np.isnan(errors)], initial=0.0))
