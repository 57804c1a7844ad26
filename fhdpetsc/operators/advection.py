"""Centred, conservative advection of a scalar and of momentum."""

from fhdpetsc.compiled import Array, In1, In2, In3, In4, Integers1, Out2, Out3, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.profiling import phase

_ADVECTION = phase("Advection")


@kernel
def _advect(out: Out3, base: In3, c: In3, v: In4, weights: In1) -> None:
    nz, ny, nx = out.shape
    g = v.shape[0] - 2
    wx, wy, wz = 0.5 * weights[0], 0.5 * weights[1], 0.5 * weights[2]
    for k in range(nz):
        p = k + g
        for j in range(ny):
            for i in range(nx):
                here = c[p, j + 1, i + 1]
                right = v[0, p, j + 1, i + 2] * (here + c[p, j + 1, i + 2])
                left = v[0, p, j + 1, i + 1] * (here + c[p, j + 1, i])
                top = v[1, p, j + 2, i + 1] * (here + c[p, j + 2, i + 1])
                bottom = v[1, p, j + 1, i + 1] * (here + c[p, j, i + 1])
                out[k, j, i] = base[k, j, i] + (wx * (right - left) + wy * (top - bottom))
            if g:
                for i in range(nx):
                    here = c[k + 1, j + 1, i + 1]
                    front = v[2, k + 2, j + 1, i + 1] * (here + c[k + 2, j + 1, i + 1])
                    back = v[2, k + 1, j + 1, i + 1] * (here + c[k, j + 1, i + 1])
                    out[k, j, i] += wz * (front - back)


def advect_scalar(grid: Grid, out: Array, base: Array, weight: float, c: Array, v: Array) -> None:
    """out = base + weight·∇·(c v), for two distinct owned blocks."""
    with _ADVECTION:
        _advect(out, base, c, v, weight * grid.inverse_spacing)


@kernel
def _advect_momentum(out: Out2, v: In2, weights: In1, strides: Integers1, first: int, last: int) -> None:
    for p in range(first, last, 1024):
        for a in range(strides.size):
            f, sa = out[a, p : min(p + 1024, last)], strides[a]
            for b in range(strides.size):
                sb, weight = strides[b], 0.25 * weights[b]
                u, u_low, u_high = v[a, p:], v[a, p - sb :], v[a, p + sb :]
                w00, w01, w10, w11 = v[b, p - sa :], v[b, p:], v[b, p + sb - sa :], v[b, p + sb :]
                for i in range(f.size):
                    f[i] += weight * (
                        (u[i] + u_high[i]) * (w10[i] + w11[i]) - (u[i] + u_low[i]) * (w00[i] + w01[i])
                    )


def add_momentum_advection(grid: Grid, out: Array, weight: float, v: Array) -> None:
    """out += weight·∇·(v ⊗ v)."""
    with _ADVECTION:
        flat_out, flat_v = out.reshape(grid.dim, -1), v.reshape(grid.dim, -1)
        _advect_momentum(flat_out, flat_v, weight * grid.inverse_spacing, grid.strides, grid.first, grid.last)
