"""How fast waves grow on a mean profile, and what to tell the user about it."""

import numpy as np

from fhdpetsc.theory.schemes import Modes
from fhdpetsc.theory.solute import Layer


def is_top_heavy(layer: Layer, profile: np.ndarray) -> bool:
    column = layer.column
    return bool((layer.material.weight * column.slope(profile)[column.inner] > 0).any())


def growth_rates(layer: Layer, profile: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
    """For each wavenumber, the rate of its fastest growing amplitude, under the scheme's own time step."""
    rates = np.empty(wavenumbers.size)
    for index, k in enumerate(wavenumbers):
        matrix, _ = Modes(layer, np.array([k])).transition(profile, 0)
        rates[index] = np.log(np.abs(np.linalg.eigvals(matrix[0])).max()) / layer.dt
    return rates


def describe_growth(layer: Layer, profile: np.ndarray, wavenumbers: np.ndarray, rates: np.ndarray) -> str:
    """Completes "the layer is ..."."""
    fastest = int(rates.argmax())
    cause = "convectively unstable"
    if not is_top_heavy(layer, profile):
        cause = "stable, but the scheme is unstable at this time.step"
    return f"{cause}: waves of k̃ = {wavenumbers[fastest]:.6g} grow fastest, at the rate {rates[fastest]:.6g}"
