"""What the uniform scheme does to a wave that its step does not resolve: it rings, and so forgets slowly.

Each shell is one wave of v_y and c, whose S(k, t)/S(k) is a sum of two exponentials. The step keeps their
weights, and replaces each factor e^(−z) by (2 − z)/(2 + z).
"""

import math
from itertools import groupby

import numpy as np

from fhdpetsc.case.advice.buoyant_waves import wave_rates
from fhdpetsc.case.advice.scales import UniformLayer, starting_profile
from fhdpetsc.case.model import Case
from fhdpetsc.case.wording import listed

# The error allowed in S(k, t)/S(k), and the share of S(k) that may still be missing after a start.
ALLOWED = 0.03
_MOST_SHELLS = 2048
_LAGS = np.unique(np.geomspace(1, 1e6, 150).round())


class Ringing:
    """For each of `shells`: the worst `error` in S(k, t)/S(k), and the `memory`, a time, of its start."""

    def __init__(
        self, case: Case, layer: UniformLayer, step: float, shells: np.ndarray | None = None
    ) -> None:
        count = case.grid.shell_count
        self.shells = np.linspace(1.0, count, min(count, _MOST_SHELLS)).round() if shells is None else shells
        friction, diffusion, coupling = wave_rates(case, layer, self.shells)
        if (interface := _interface_coupling(case, layer, case.grid.shell_width * self.shells)) is not None:
            coupling = np.maximum(coupling, interface)
        fast = (friction + diffusion + np.sqrt((friction - diffusion) ** 2 - 4 * coupling + 0j)) / 2
        rates = step * np.array([(friction * diffusion + coupling) / fast, fast * (1 + 1e-6)])
        weights, factors = rates[::-1] / (rates[::-1] - rates), (2 - rates) / (2 + rates)
        misses = weights[..., None] * (factors[..., None] ** _LAGS - np.exp(-rates[..., None] * _LAGS))
        # A wave that grows has no S(k, t), and a step too long for it is refused.
        self.error = np.where(rates[0].real > 0, np.abs(misses.sum(axis=0)).max(axis=1), 0.0)
        self.memory = _memory(np.where(np.abs(weights) > ALLOWED, np.abs(factors), 0.0).max(axis=0), step)
        self.is_resolved = ~(self.error > ALLOWED)

    def named(self, resolved: bool) -> str:
        """Such as "shells 1 to 4 and 9"."""
        runs = groupby(zip(self.is_resolved, self.shells, strict=True), key=lambda pair: pair[0])
        spans = [[int(shell) for _, shell in run] for verdict, run in runs if verdict == resolved]
        names = [f"{span[0]} to {span[-1]}" if span[1:] else str(span[0]) for span in spans]
        return f"shell{'s' * (sum(map(len, spans)) > 1)} {listed(names)}" if spans else "no shell"


def _interface_coupling(case: Case, layer: UniformLayer, k: np.ndarray) -> np.ndarray | None:
    """The squared frequency of waves on the steepest part of the start, as it is when the averages begin."""
    profile, height = starting_profile(case), layer.height
    if profile is None or case.initial.steady or profile.size < 2 or layer.stratification <= 0:
        return None
    # A wave feels the layer over a depth of 2/k, and diffusion smooths it over a depth of its own.
    smoothed = 2 * math.sqrt(math.pi * layer.diffusivity * max(case.analysis.skip, 1) * case.time.step)
    depths, rows = np.maximum(2 / k, smoothed), np.arange(1, profile.size)
    drops = [(layer.buoyancy * (profile[:-apart] - profile[apart:])).max() for apart in rows]
    # Walls slow the long waves, as they do in shallow water.
    slowing = np.tanh(k * height / 2) if case.boundary.walls(1) else 1.0
    return np.interp(depths, [0, *rows * height / profile.size], [0, *drops]) / depths * slowing


def velocity_memory(case: Case, layer: UniformLayer) -> float:
    """The same time for the shortest wave of the velocity at whole steps, which structure factors use."""
    grid = case.grid
    squared = sum(4 / dx**2 for dx, cells in zip(grid.spacing, grid.cells, strict=True) if cells > 1)
    rate = layer.viscosity * squared * case.time.step
    return float(_memory(np.maximum((rate - 2) / (rate + 2), 0.0), case.time.step))


def _memory(factor: np.ndarray, step: float) -> np.ndarray:
    return step * math.log(ALLOWED) / -np.abs(2 * np.log(factor))
