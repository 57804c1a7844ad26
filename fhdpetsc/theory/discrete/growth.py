"""How fast waves grow on a mean profile, and what to tell the user about it."""

import numpy as np

from fhdpetsc.theory.discrete.schemes import Modes
from fhdpetsc.theory.discrete.solute import DiscreteLayer


def is_top_heavy(layer: DiscreteLayer, profile: np.ndarray) -> bool:
    column = layer.column
    return bool((layer.material.weight * column.slope(profile)[column.inner] > 0).any())


def growth_rates(
    layer: DiscreteLayer, profile: np.ndarray, waves: np.ndarray, velocity: np.ndarray | None = None
) -> np.ndarray:
    """For each wave, the rate of its fastest growing amplitude, under the scheme's own time step."""
    rates = np.empty(len(waves))
    for index, wave in enumerate(waves):
        modes = Modes(layer, np.array([wave]))
        matrix, _ = modes.transition(profile, modes.first_regular_step, velocity)
        rates[index] = np.log(np.abs(np.linalg.eigvals(matrix[0])).max()) / layer.dt
    return rates


def describe_growth(
    layer: DiscreteLayer, profile: np.ndarray, wavenumbers: np.ndarray, rates: np.ndarray, is_sheared: bool
) -> str:
    """Completes "the layer is ..."."""
    fastest = int(rates.argmax())
    cause = "convectively unstable"
    if is_sheared:
        convection = "convection, " * is_top_heavy(layer, profile)
        cause = f"unstable, through {convection}its mean flow or too long a time.step"
    elif not is_top_heavy(layer, profile):
        cause = "stable, but the scheme is unstable at this time.step"
    return f"{cause}: waves of k̃ = {wavenumbers[fastest]:.6g} grow fastest, at the rate {rates[fastest]:.6g}"
