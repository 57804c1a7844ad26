"""How fast waves grow on a mean profile, and what to tell the user about it."""

import math

import numpy as np

from fhdpetsc.theory.discrete.scalars import DiscreteLayer
from fhdpetsc.theory.discrete.schemes import Modes


def buoyant_rate(layer: DiscreteLayer, profile: np.ndarray, time: float) -> float:
    """How fast a parcel with no friction would leave its place, where the layer is most top-heavy.

    Several fields diffuse at different rates, so any of their gradients may drive it, whatever its sign.
    """
    slopes, weights = layer.column.slope(profile)[:, layer.column.inner], layer.material.weights(time)
    if len(profile) > 1:
        slopes, weights = layer.material.felt(np.abs(slopes).T).T, np.abs(weights)
    return math.sqrt((weights @ slopes).max(initial=0.0) / layer.case.fluid.density)


def exponents(
    layer: DiscreteLayer,
    profile: np.ndarray,
    waves: np.ndarray,
    velocity: np.ndarray | None = None,
    time: float = 0.0,
) -> np.ndarray:
    """For each wave, σ + iω of its fastest growing amplitude, under the scheme's own time step. ω ≥ 0."""
    found = np.empty(len(waves), complex)
    for index, wave in enumerate(waves):
        modes = Modes(layer, np.array([wave]))
        matrix, _ = modes.transition(profile, max(time / layer.dt, modes.first_regular_step), velocity)
        factor = max(np.linalg.eigvals(matrix[0]), key=abs)
        found[index] = complex(np.log(abs(factor)), abs(np.angle(factor))) / layer.dt
    return found


def describe_growth(
    layer: DiscreteLayer, profile: np.ndarray, wavenumbers: np.ndarray, found: np.ndarray, is_sheared: bool
) -> str:
    """Completes "the layer is ...". `found` holds the waves' exponents."""
    fastest, lift = int(found.real.argmax()), buoyant_rate(layer, profile, 0.0)
    cause, pace = "stable, but the scheme is unstable at this time.step", f"{found[fastest].real:.6g}"
    if is_sheared:
        cause = f"unstable, through {'convection, ' * bool(lift)}its mean flow or too long a time.step"
    elif lift and (
        len(profile) == 1
        or exponents(layer.with_step(0.01 * min(layer.dt, 1 / lift)), profile, wavenumbers[[fastest]]).real
        > 0
    ):
        cause = "convectively unstable"
        pace += f", and oscillate at the angular frequency {found[fastest].imag:.6g}" * bool(
            found[fastest].imag
        )
    return f"{cause}: waves of k̃ = {wavenumbers[fastest]:.6g} grow fastest, at the rate {pace}"
