"""The divergence of the scalars' random fluxes."""

from collections.abc import Callable, Sequence

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array, In1, In2, Out2, kernel
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.noise.flux import FluxPlane, entries_for, split_variance
from fhdpetsc.noise.streams import Stream, flux_draw
from fhdpetsc.profiling import phase

_NOISE = phase("Noise")

# Given a step and a padded plane, it correlates the scalars' normals [scalar, axis, face] in place.
Correlator = Callable[[int, int, Array], None]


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
    """`rules` has each scalar's by its number, which picks its random numbers."""

    def __init__(
        self,
        case: Case,
        grid: Grid,
        stream: Stream,
        rules: dict[int, WallRules],
        correlate: Correlator | None,
    ) -> None:
        self._grid, self._strength = grid, 2 * case.noise.amplitude**2 / (case.time.step * grid.cell_volume)
        self._correlate, faces = correlate, [(axis,) for axis in range(grid.dim)]
        self._normals = np.zeros((grid.dim - 1, len(rules), *entries_for(grid, faces)))
        self._planes = [
            [
                FluxPlane(grid, stream, flux_draw(number), faces, rules[number], values)
                for number, values in zip(rules, normals, strict=True)
            ]
            for normals in self._normals
        ]

    def add(
        self,
        out: Sequence[Array],
        weight: float,
        step: int,
        factors: Sequence[Sequence[float | Array]],
        planes: slice,
        goes_on: bool,
    ) -> None:
        """These planes of each owned block out += weight·∇·(√(2χϑ/ΔtΔV) W), for that scalar's χ and ϑ.

        If the call `goes_on` from the plane where the last one stopped, the flux there is not drawn again.
        """
        with _NOISE:
            sizes, fields = zip(*(split_variance(self._strength, *each) for each in factors), strict=True)
            weights = [weight * size * self._grid.inverse_spacing for size in sizes]
            slots = len(self._planes)
            if not goes_on:
                self._draw(planes.start % slots, step, planes.start + self._grid.dim - 2, fields)
            for k in range(planes.start, planes.stop):
                here, above = k % slots, (k + 1) % slots
                if self._grid.dim == 3:
                    self._draw(above, step, k + 2, fields)
                for n, block in enumerate(out):
                    _add_divergence(block[k], weights[n], self._normals[here, n], self._normals[above, n])

    def _draw(self, slot: int, step: int, plane: int, variances: Sequence[Sequence[Array]]) -> None:
        for flux in self._planes[slot]:
            flux.fill(step, plane)
        if self._correlate:
            self._correlate(step, plane, self._normals[slot])
        for flux, fields in zip(self._planes[slot], variances, strict=True):
            flux.weigh(plane, fields)
