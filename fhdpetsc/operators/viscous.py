"""The viscous force, with the full stress η(∇v + ∇vᵀ)."""

from typing import Any

import numpy as np
from numba import uint64

from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.compiled import Array, In1, Integers1, Out1, Single1, inline, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.profiling import phase

_VISCOSITY = phase("Viscosity")
_CHUNK = 2048  # The components take turns on this many cells, so that they share what is in the cache.


@inline
def _axes_from(a: int, inverse: In1, strides: Integers1, size: int) -> Any:
    """For axis a and the next two: where its component starts, its stride, and one over its spacing."""
    b, c = (a + 1) % strides.size, (a + 2) % strides.size
    along = uint64(a * size), uint64(strides[a]), inverse[a]
    across = uint64(b * size), uint64(strides[b]), inverse[b]
    return along, across, (uint64(c * size), uint64(strides[c]), inverse[c])


@inline
def _shear(v: In1, eta: In1, p: int, along: Any, across: Any) -> float:
    """∂_b η(∂_b v_a + ∂_a v_b) on the low a-face of cell p, where v[u] is v_a and v[w] is v_b."""
    (u, sa, ha), (w, sb, hb) = along, across
    u, w, beside = u + p, w + p, eta[p - sa] + eta[p]
    high_rate = hb * (v[u + sb] - v[u]) + ha * (v[w + sb] - v[w + sb - sa])
    low_rate = hb * (v[u] - v[u - sb]) + ha * (v[w] - v[w - sa])
    high, low = beside + (eta[p + sb - sa] + eta[p + sb]), beside + (eta[p - sb - sa] + eta[p - sb])
    return 0.25 * hb * (high * high_rate - low * low_rate)


@inline
def _force(v: In1, eta: In1, p: int, axes: Any, dim: int) -> float:
    """∇·η(∇v + ∇vᵀ) along the first of the axes, on the low face of cell p."""
    u, sa, ha = axes[0][0] + p, axes[0][1], axes[0][2]
    force = 2 * ha * ha * (eta[p] * (v[u + sa] - v[u]) - eta[p - sa] * (v[u] - v[u - sa]))
    force += _shear(v, eta, p, axes[0], axes[1])
    return force + _shear(v, eta, p, axes[0], axes[2]) if dim == 3 else force


@kernel
def apply_viscous(
    out: Out1, v: In1, adds: bool, mass: float, weight: float, eta: In1, inverse: In1, strides: Integers1
) -> None:
    """On flattened fields: out = (out if it `adds`, else mass·v) + weight·∇·η(∇v + ∇vᵀ)."""
    first, last = strides.sum(), eta.size - strides.sum()
    for start in range(first, last, _CHUNK):
        for a in range(strides.size):
            axes = _axes_from(a, inverse, strides, eta.size)
            for p in range(uint64(start), uint64(min(start + _CHUNK, last))):
                u, force = axes[0][0] + p, _force(v, eta, p, axes, strides.size)
                out[u] = (out[u] if adds else mass * v[u]) + weight * force


@kernel
def relax_velocity(
    out: Out1, v: In1, load: In1, gains: Single1, factors: In1, eta: In1, inverse: In1, strides: Integers1
) -> None:
    """A Jacobi step on flattened fields: out = v + step·gains·(load − mass·v + weight·∇·η(∇v + ∇vᵀ))."""
    step, mass, weight = factors
    first, last = strides.sum(), eta.size - strides.sum()
    for start in range(first, last, _CHUNK):
        for a in range(strides.size):
            axes = _axes_from(a, inverse, strides, eta.size)
            for p in range(uint64(start), uint64(min(start + _CHUNK, last))):
                u, force = axes[0][0] + p, _force(v, eta, p, axes, strides.size)
                out[u] = v[u] + step * gains[u] * (load[u] - mass * v[u] + weight * force)


def add_viscous_force(grid: Grid, out: Array, weight: float, eta: Array, v: Array) -> None:
    """out += weight·∇·η(∇v + ∇vᵀ), between walls at rest. η is a padded scalar."""
    with _VISCOSITY:
        out, v, eta = out.reshape(-1), v.reshape(-1), eta.reshape(-1)
        apply_viscous(out, v, True, 0.0, weight, eta, grid.inverse_spacing, grid.strides)


class WallDrag:
    """The force of moving walls on the cells beside them: what their ghost 2·wall − interior adds."""

    def __init__(self, grid: Grid) -> None:
        self._terms = []
        for axis, side, wall in grid.wall_sides:
            for a in range(grid.dim):
                if a != axis and wall.speed[a]:
                    cells = list(grid.interior[1:])
                    cells[2 - axis] = slice(-2, -1) if side else slice(1, 2)
                    behind = [*cells[: 2 - a], slice(0, -2), *cells[3 - a :]]
                    self._terms.append(
                        (a, tuple(cells), tuple(behind), wall.speed[a], grid.spacing[axis] ** 2)
                    )

    def add(self, out: Array, eta: float | Array, time: float) -> None:
        for a, cells, behind, speed, area in self._terms:
            drag = 2 * at_time(speed, time) / area
            out[a][cells] += drag * (0.5 * (eta[cells] + eta[behind]) if isinstance(eta, np.ndarray) else eta)
