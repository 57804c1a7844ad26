"""The viscous force, with the full stress η(∇v + ∇vᵀ)."""

import numpy as np

from fhdpetsc.compiled import Array, In1, In2, Integers1, Out1, Out2, Single2, inline, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.profiling import phase

_VISCOSITY = phase("Viscosity")
_CHUNK = 1024


@inline
def _add_component(
    f: Out1, a: int, p: int, weight: float, eta: In1, v: In2, inverse: In1, strides: Integers1
) -> None:
    """f += weight·∂_b η(∂_b v_a + ∂_a v_b), on the faces from p on."""
    sa = strides[a]
    for b in range(strides.size):
        sb, ha, hb = strides[b], inverse[a], inverse[b]
        u, u_low, u_high = v[a, p:], v[a, p - sb :], v[a, p + sb :]
        e0, e1 = eta[p - sa :], eta[p:]
        if a == b:
            scale = 2 * weight * ha * ha
            for i in range(f.size):
                f[i] += scale * (e1[i] * (u_high[i] - u[i]) - e0[i] * (u[i] - u_low[i]))
            continue
        scale = 0.25 * weight * hb
        w00, w01, w10, w11 = v[b, p - sa :], v[b, p:], v[b, p + sb - sa :], v[b, p + sb :]
        low0, low1, high0, high1 = eta[p - sa - sb :], eta[p - sb :], eta[p + sb - sa :], eta[p + sb :]
        for i in range(f.size):
            beside = e0[i] + e1[i]
            high = (beside + (high0[i] + high1[i])) * (hb * (u_high[i] - u[i]) + ha * (w11[i] - w10[i]))
            low = (beside + (low0[i] + low1[i])) * (hb * (u[i] - u_low[i]) + ha * (w01[i] - w00[i]))
            f[i] += scale * (high - low)


@kernel
def _add_stress_divergence(
    out: Out2, weight: float, eta: In1, v: In2, inverse: In1, strides: Integers1
) -> None:
    first, last = strides.sum(), eta.size - strides.sum()
    for p in range(first, last, _CHUNK):
        for a in range(strides.size):
            _add_component(out[a, p : min(p + _CHUNK, last)], a, p, weight, eta, v, inverse, strides)


@kernel
def relax_velocity(
    out: Out2,
    v: In2,
    force: In2,
    step: float,
    gains: Single2,
    mass: float,
    weight: float,
    eta: In1,
    inverse: In1,
    strides: Integers1,
) -> None:
    """A Jacobi step on flattened fields: out = v + step·gains·(force − mass·v + weight·∇·η(∇v + ∇vᵀ))."""
    first, last = strides.sum(), eta.size - strides.sum()
    for p in range(first, last, _CHUNK):
        for a in range(strides.size):
            f, u, load, gain = out[a, p : min(p + _CHUNK, last)], v[a, p:], force[a, p:], gains[a, p:]
            for i in range(f.size):
                f[i] = load[i] - mass * u[i]
            _add_component(f, a, p, weight, eta, v, inverse, strides)
            for i in range(f.size):
                f[i] = u[i] + step * gain[i] * f[i]


def add_viscous_force(grid: Grid, out: Array, weight: float, eta: Array, v: Array) -> None:
    """out += weight·∇·η(∇v + ∇vᵀ), between walls at rest. η is a padded scalar."""
    with _VISCOSITY:
        flat_out, flat_v = out.reshape(grid.dim, -1), v.reshape(grid.dim, -1)
        _add_stress_divergence(flat_out, weight, eta.reshape(-1), flat_v, grid.inverse_spacing, grid.strides)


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
                        (a, tuple(cells), tuple(behind), 2 * wall.speed[a] / grid.spacing[axis] ** 2)
                    )

    def add(self, out: Array, eta: float | Array) -> None:
        for a, cells, behind, drag in self._terms:
            out[a][cells] += drag * (0.5 * (eta[cells] + eta[behind]) if isinstance(eta, np.ndarray) else eta)
