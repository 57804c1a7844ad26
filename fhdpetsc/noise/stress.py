"""The divergence of the stochastic stress, made plane by plane so that no stress field is stored."""

import math
from collections.abc import Callable

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array, In1, In2, In4, Out1, Out4, inline, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.noise.flux import FluxPlane, split_variance
from fhdpetsc.noise.streams import Draw, Stream
from fhdpetsc.profiling import phase

_NOISE = phase("Noise")
_ROOT_2 = math.sqrt(2)


@inline
def _set_force(
    out: Out1,
    keep: float,
    base: In1,
    x: tuple[float, In1, In1],
    y: tuple[float, In1, In1],
    z: tuple[float, In1, In1],
) -> None:
    """Each axis gives a weight, and the stress on the high and on the low side."""
    (wx, x_high, x_low), (wy, y_high, y_low), (wz, z_high, z_low) = x, y, z
    for i in range(out.size):
        out[i] = wx * (x_high[i] - x_low[i]) + wy * (y_high[i] - y_low[i]) + wz * (z_high[i] - z_low[i])
    if keep:
        for i in range(out.size):
            out[i] += keep * base[i]


@kernel
def _plane_force(
    force: Out4,
    keep: float,
    base: In4,
    plane: int,
    weights: In1,
    layer: In2,
    layer_below: In2,
    bottom: In2,
    top: In2,
) -> None:
    """layer holds xx, yy, xy and zz of this plane's cells; bottom and top hold xz and yz on its z faces."""
    dim, _, rows, row = force.shape
    wx, wy, wz = weights[0], weights[1], weights[2]
    xx, yy, xy, zz = layer[0], layer[1], layer[2], layer[3]
    for p in range(row + 1, rows * row - row - 1, 1024):
        end = min(p + 1024, rows * row - row - 1)
        for a in range(dim):
            if a == 0:
                x, y = (_ROOT_2 * wx, xx[p:], xx[p - 1 :]), (wy, xy[p + row :], xy[p:])
                z = (wz, top[0, p:], bottom[0, p:])
            elif a == 1:
                x, y = (wx, xy[p + 1 :], xy[p:]), (_ROOT_2 * wy, yy[p:], yy[p - row :])
                z = (wz, top[1, p:], bottom[1, p:])
            else:
                x, y = (wx, bottom[0, p + 1 :], bottom[0, p:]), (wy, bottom[1, p + row :], bottom[1, p:])
                z = (_ROOT_2 * wz, zz[p:], layer_below[3, p:])
            _set_force(force[a, plane].reshape(-1)[p:end], keep, base[a, plane].reshape(-1)[p:end], x, y, z)


def stress_strength(case: Case, grid: Grid) -> float:
    """2k_B/ΔtΔV, which times ηT is the variance of an entry off the diagonal."""
    return 2 * case.fluid.boltzmann * case.noise.amplitude**2 / (case.time.step * grid.cell_volume)


class StochasticStress:
    def __init__(self, case: Case, grid: Grid, stream: Stream) -> None:
        self._grid, self._strength = grid, stress_strength(case, grid)
        self.all_planes = slice(0, grid.count[2])

        def planes(draw: Draw, places: list[tuple[int, ...]]) -> list[FluxPlane]:
            return [FluxPlane(grid, stream, draw, places, grid.velocity_rules) for _ in range(grid.dim - 1)]

        self._layers = planes(Draw.STRESS, [(), (), (0, 1), ()][: grid.dim + 1])
        self._faces = planes(Draw.STRESS_Z, [(0, 2), (1, 2)]) if grid.dim == 3 else []

    def writer(self, step: int, eta: float | Array, temperature: float | Array) -> Callable[..., None]:
        """A `Writer` of keep·base + ∇·(√(2ηk_BT/ΔtΔV) W). base may be out only if keep is 0.

        A call that starts where the last one ended reuses its draws, so only one writer may be in use.
        """
        amplitude, fields = split_variance(self._strength, eta, temperature)
        weights, upcoming = amplitude * self._grid.inverse_spacing, None

        def write(out: Array, planes: slice, keep: float = 0.0, base: Array | None = None) -> None:
            nonlocal upcoming
            base = out if base is None else base
            with _NOISE:
                if self._grid.dim == 2:
                    self._layers[0].draw(step, 0, fields)
                    _plane_force(out, keep, base, 0, weights, *[self._layers[0].values] * 4)
                    return
                if planes.start != upcoming:
                    self._layers[planes.start % 2].draw(step, planes.start, fields)
                    self._faces[planes.start % 2].draw(step, planes.start + 1, fields)
                for k in range(planes.start + 1, planes.stop + 1):
                    here, below = self._layers[k % 2], self._layers[1 - k % 2]
                    top, bottom = self._faces[k % 2], self._faces[1 - k % 2]
                    here.draw(step, k, fields)
                    top.draw(step, k + 1, fields)
                    stress = here.values, below.values, bottom.values, top.values
                    _plane_force(out, keep, base, k % out.shape[1], weights, *stress)
                upcoming = planes.stop

        return write
