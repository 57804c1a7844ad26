"""The divergence of the stochastic mass flux."""

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array, In1, In2, Out2, kernel
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.noise.flux import FluxPlane, split_variance
from fhdpetsc.noise.streams import Draw, Stream
from fhdpetsc.profiling import phase

_NOISE = phase("Noise")


@kernel
def _add_divergence(out: Out2, weights: In1, flux: In2, flux_above: In2) -> None:
    ny, nx = out.shape
    wx, wy, wz = weights[0], weights[1], weights[2]
    for j in range(ny):
        p = (j + 1) * (nx + 2) + 1
        x, y, y_above = flux[0, p:], flux[1, p:], flux[1, p + nx + 2 :]
        for i in range(nx):
            out[j, i] += wx * (x[i + 1] - x[i]) + wy * (y_above[i] - y[i])
        if wz:
            z, z_above = flux[2, p:], flux_above[2, p:]
            for i in range(nx):
                out[j, i] += wz * (z_above[i] - z[i])


class StochasticMassFlux:
    def __init__(self, case: Case, grid: Grid, stream: Stream, number: int, rules: WallRules) -> None:
        """Scalars with different numbers get independent noise."""
        self._grid, self._strength = grid, 2 * case.noise.amplitude**2 / (case.time.step * grid.cell_volume)
        draw, faces = Draw.MASS + 16 * number, [(axis,) for axis in range(grid.dim)]
        self._planes = [FluxPlane(grid, stream, draw, faces, rules) for _ in range(grid.dim - 1)]

    def add(self, out: Array, weight: float, step: int, chi: float | Array, theta: float | Array) -> None:
        """The owned block out += weight·∇·(√(2χϑ/ΔtΔV) W)."""
        with _NOISE:
            amplitude, fields = split_variance(self._strength, chi, theta)
            weights = weight * amplitude * self._grid.inverse_spacing
            here, above = self._planes[0], self._planes[-1]
            here.draw(step, self._grid.dim - 2, fields)
            for k, plane in enumerate(out):
                if self._grid.dim == 3:
                    above.draw(step, k + 2, fields)
                _add_divergence(plane, weights, here.values, above.values)
                here, above = above, here
