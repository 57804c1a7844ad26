"""What the midpoint rule does to a wave that its step does not resolve: it rings, and so forgets slowly.

Each shell is one wave of v_y and the fields, whose S(k, t)/S(k) is a sum of exponentials. The uniform
scheme's step keeps their weights, and replaces each factor e^(−z) by (2 − z)/(2 + z).
"""

import math
from collections.abc import Mapping
from itertools import groupby

import numpy as np

from fhdpetsc.case.advice.buoyant_waves import Waves, responses
from fhdpetsc.case.advice.scales import Layer, diffusivities, starting_profile
from fhdpetsc.case.sampling import given_start
from fhdpetsc.case.schema.fields import Field, fields_of, signal_of
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.case.wording import listed

# The error allowed in S(k, t)/S(k), and the share of S(k) that may still be missing after a start.
ALLOWED = 0.03
_MOST_SHELLS = 2048
# A field with no gradient is stirred by this much, which gives its S(k, t) a shape and moves no rate.
_TRACE = 1e-30
_LAGS = np.unique(np.geomspace(1, 1e6, 150).round())


class Ringing:
    """For each of `shells`: the worst `error` in S(k, t)/S(k), and the `memory`, a time, of its start.

    S is that of the fields' sum with these contrast factors, and by default that of the signal.
    """

    def __init__(
        self,
        layer: Layer,
        step: float,
        shells: np.ndarray | None = None,
        contrast: Mapping[str, float] | None = None,
    ) -> None:
        case, count = layer.case, layer.case.grid.shell_count
        self.shells = np.linspace(1.0, count, min(count, _MOST_SHELLS)).round() if shells is None else shells
        waves, fields = Waves.of(layer, self.shells, step), fields_of(case)
        waves.stirring[waves.stirring == 0] = _TRACE
        for n, field in enumerate(fields):
            if (
                interface := _interface_coupling(layer, field, case.grid.shell_width * self.shells)
            ) is not None:
                coupling = waves.weight[:, 0, n] * waves.stirring[:, n, 0]
                waves.weight[:, 0, n] *= np.maximum(interface * step * step / coupling, 1.0)
        try:
            rates, parts = responses(*waves.equations(has_inertia=True))
        except np.linalg.LinAlgError:
            self.error = self.memory = np.full(self.shells.size, math.nan)
        else:
            seen = (
                np.array([(contrast or signal_of(case)).get(field.name, 0.0) for field in fields])
                @ parts[:, 1:]
            )
            weights = seen * (seen[:, None] / (rates[:, :, None] + rates[:, None])).sum(axis=2)
            weights, factors = weights / weights.sum(axis=1, keepdims=True), (2 - rates) / (2 + rates)
            misses = weights[..., None] * (factors[..., None] ** _LAGS - np.exp(-rates[..., None] * _LAGS))
            # A wave that grows has no S(k, t), and a step too long for it is refused.
            self.error = np.where((rates.real > 0).all(axis=1), np.abs(misses.sum(axis=1)).max(axis=1), 0.0)
            self.memory = _memory(np.where(np.abs(weights) > ALLOWED, np.abs(factors), 0.0).max(axis=1), step)
        self.is_resolved = ~(self.error > ALLOWED)

    def named(self, resolved: bool) -> str:
        """Such as "shells 1 to 4 and 9"."""
        runs = groupby(zip(self.is_resolved, self.shells, strict=True), key=lambda pair: pair[0])
        spans = [[int(shell) for _, shell in run] for verdict, run in runs if verdict == resolved]
        names = [f"{span[0]} to {span[-1]}" if span[1:] else str(span[0]) for span in spans]
        return f"shell{'s' * (sum(map(len, spans)) > 1)} {listed(names)}" if spans else "no shell"


def _interface_coupling(whole: Layer, field: Field, k: np.ndarray) -> np.ndarray | None:
    """The squared frequency of waves on the steepest part of the start, as it is when the averages begin."""
    case, layer, profile, height = whole.case, whole.alone(field), starting_profile(field), whole.height
    if profile is None or case.initial.steady or profile.size < 2 or layer.stratification <= 0:
        return None
    # A wave feels the layer over a depth of 2/k, and diffusion smooths it over a depth of its own.
    smoothed = 2 * math.sqrt(math.pi * layer.diffusivity * max(case.analysis.skip, 1) * case.time.step)
    depths, rows = np.maximum(2 / k, smoothed), np.arange(1, profile.size)
    drops = [(layer.buoyancy * (profile[:-apart] - profile[apart:])).max() for apart in rows]
    # Walls slow the long waves, as they do in shallow water.
    slowing = np.tanh(k * height / 2) if case.boundary.walls(1) else 1.0
    return np.interp(depths, [0, *rows * height / profile.size], [0, *drops]) / depths * slowing


def velocity_memory(layer: Layer) -> float:
    """The same time for the shortest wave of the velocity at whole steps, which structure factors use."""
    case, grid = layer.case, layer.case.grid
    squared = sum(4 / dx**2 for dx, cells in zip(grid.spacing, grid.cells, strict=True) if cells > 1)
    rate = layer.viscosity * squared * case.time.step
    return float(_memory(np.maximum((rate - 2) / (rate + 2), 0.0), case.time.step))


def starting_swing(field: Field, step: float, t: float) -> float:
    """The share of its range by which it still swings from step to step at time t, if it starts with a jump.

    Diffusion follows the midpoint rule in every scheme, unless it is explicit.
    """
    case, start = field.case, given_start(field)
    if start is None or case.initial.steady or case.time.diffuses_explicitly:
        return 0.0
    swings, extent = [0.0], np.ptp(np.append(start, field.fixed_values()))
    for axis, spacing in enumerate(case.grid.spacing):
        line = np.moveaxis(start, 2 - axis, 0).reshape(start.shape[2 - axis], -1).mean(axis=1)
        jumps = [np.abs(np.diff(line, 2)).max(initial=0.0) / 2 if axis == 1 else 0.0]
        for wall, inward in zip(case.boundary.walls(axis) or (), (line, line[::-1]), strict=False):
            if (value := field.on_wall(wall)) is not None:
                jumps.append(abs(at_time(value, 0.0) - inward[0] + np.diff(inward[:2]).sum() / 2))
        # In the cell beside a jump, all waves have the same share of it.
        phases = np.linspace(0.0, np.pi / 2, line.size + 1)[1:]
        rates = diffusivities(field)[1] * step * np.square(2 * np.sin(phases) / spacing)
        swings.append(max(jumps) * np.mean(np.maximum((rates - 2) / (rates + 2), 0.0) ** (t / step)))
    return float(max(swings) / extent) if extent else 0.0


def _memory(factor: np.ndarray, step: float) -> np.ndarray:
    return step * math.log(ALLOWED) / -np.abs(2 * np.log(factor))
