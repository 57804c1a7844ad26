"""Centred, conservative advection of a scalar and of momentum."""

from fhdpetsc.compiled import Array, In1, In2, In3, In4, Integers1, Out2, Out3, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.profiling import phase

_ADVECTION = phase("Advection")


@kernel
def _advect(out: Out3, base: In3, c: In3, v: In4, weights: In1, first: int, last: int) -> None:
    _, ny, nx = out.shape
    g = len(v) - 2
    wx, wy, wz = 0.5 * weights[0], 0.5 * weights[1], 0.5 * weights[2]
    for k in range(first, last):
        c_back, plane, c_front = c[k % len(c)], c[(k + 1) % len(c)], c[(k + 2) % len(c)]
        vx, vy, vz, vz_front = v[0, k + g], v[1, k + g], v[-1, k + g], v[-1, k + 2 * g]
        target, source = out[k], base[k]
        for j in range(ny):
            for i in range(nx):
                here = plane[j + 1, i + 1]
                right = vx[j + 1, i + 2] * (here + plane[j + 1, i + 2])
                left = vx[j + 1, i + 1] * (here + plane[j + 1, i])
                top = vy[j + 2, i + 1] * (here + plane[j + 2, i + 1])
                bottom = vy[j + 1, i + 1] * (here + plane[j, i + 1])
                total = source[j, i] + (wx * (right - left) + wy * (top - bottom))
                if g:
                    front = vz_front[j + 1, i + 1] * (here + c_front[j + 1, i + 1])
                    total += wz * (front - vz[j + 1, i + 1] * (here + c_back[j + 1, i + 1]))
                target[j, i] = total


def advect_scalar(
    grid: Grid, out: Array, base: Array, weight: float, c: Array, v: Array, planes: slice = slice(None)
) -> None:
    """out = base + weight·∇·(c v) on these planes, for two distinct owned blocks. c may be a ring."""
    with _ADVECTION:
        _advect(out, base, c, v, weight * grid.inverse_spacing, *planes.indices(len(out))[:2])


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
