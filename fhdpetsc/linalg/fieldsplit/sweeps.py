"""The stencils of the multigrid blocks. One pass smooths, takes a residual or applies the operator:

    out = keep x + (step weights + gain) (load b − A x)

Fields are flat, and a pass runs straight through the ghosts between the first and last owned cell. That
leaves rubbish in them, but gives long vector loops on the smallest levels. Indices are unsigned, because
Numba's check for negative ones would stop the loops from vectorising.
"""

from numba import uint64

from fhdpetsc.compiled import In1, Integers1, Out1, inline, kernel
from fhdpetsc.linalg.fieldsplit.kernels import Single1

# The three components are swept a chunk at a time, so that they share what is in the cache.
_CHUNK = 2048


@inline
def _flux_difference(x: In1, u: int, coefficient: In1, p: int, s: int) -> float:
    """Twice the second difference along stride s, with the coefficient averaged to the faces."""
    here = coefficient[p]
    return (here + coefficient[p + s]) * (x[u + s] - x[u]) - (here + coefficient[p - s]) * (x[u] - x[u - s])


@inline
def _normal_force(x: In1, u: int, eta: In1, p: int, sa: int, da: float) -> float:
    """∂_a (2η ∂_a u) on the low a-face of cell p. x[u] is the velocity there, and da is 1/Δa."""
    return 2 * da * da * (eta[p] * (x[u + sa] - x[u]) - eta[p - sa] * (x[u] - x[u - sa]))


@inline
def _shear_force(x: In1, u: int, v: int, eta: In1, p: int, sa: int, sb: int, da: float, db: float) -> float:
    """∂_b η(∂_b u + ∂_a v) on the same face. x[v] is the velocity on the cell's low b-face."""
    pair = eta[p] + eta[p - sa]
    above = (pair + eta[p + sb] + eta[p + sb - sa]) * (
        db * (x[u + sb] - x[u]) + da * (x[v + sb] - x[v + sb - sa])
    )
    below = (pair + eta[p - sb] + eta[p - sb - sa]) * (db * (x[u] - x[u - sb]) + da * (x[v] - x[v - sa]))
    return 0.25 * db * (above - below)


@kernel
def viscous_sweep_2d(
    x: In1, b: In1, out: Out1, eta: In1, weights: Single1, strides: Integers1, inverse_spacing: In1,
    mass: float, keep: float, load: float, step: float, gain: float,
) -> None:  # fmt: skip
    total, first = strides[3], 1 + strides[1]
    for a in range(2):
        sa, sb = uint64(strides[a]), uint64(strides[1 - a])
        da, db = inverse_spacing[a], inverse_spacing[1 - a]
        for p in range(uint64(first), uint64(total - first)):
            u, v = p + uint64(a * total), p + uint64((1 - a) * total)
            force = _normal_force(x, u, eta, p, sa, da) + _shear_force(x, u, v, eta, p, sa, sb, da, db)
            out[u] = keep * x[u] + (step * weights[u] + gain) * (load * b[u] - mass * x[u] + force)


@kernel
def viscous_sweep_3d(
    x: In1, b: In1, out: Out1, eta: In1, weights: Single1, strides: Integers1, inverse_spacing: In1,
    mass: float, keep: float, load: float, step: float, gain: float,
) -> None:  # fmt: skip
    total, first = strides[3], 1 + strides[1] + strides[2]
    for start in range(first, total - first, _CHUNK):
        stop = min(start + _CHUNK, total - first)
        for a in range(3):
            second, third = (a + 1) % 3, (a + 2) % 3
            sa, sb, sc = uint64(strides[a]), uint64(strides[second]), uint64(strides[third])
            da, db, dc = inverse_spacing[a], inverse_spacing[second], inverse_spacing[third]
            for p in range(uint64(start), uint64(stop)):
                u, v, w = p + uint64(a * total), p + uint64(second * total), p + uint64(third * total)
                force = _normal_force(x, u, eta, p, sa, da)
                force += _shear_force(x, u, v, eta, p, sa, sb, da, db)
                force += _shear_force(x, u, w, eta, p, sa, sc, da, dc)
                out[u] = keep * x[u] + (step * weights[u] + gain) * (load * b[u] - mass * x[u] + force)


@kernel
def diffusion_sweep(
    x: In1, b: In1, out: Out1, coefficients: In1, weights: Single1, strides: Integers1, inverse_spacing: In1,
    open_faces: In1, mass: float, keep: float, load: float, step: float, gain: float,
) -> None:  # fmt: skip
    """`coefficients` holds χ, then any drift. open_faces[j] is 0 where row j's low face is a wall."""
    total = strides[3]
    sx, sy, sz = uint64(1), uint64(strides[1]), uint64(strides[2] % total)
    first = sx + sy + sz
    dx, dy, dz = inverse_spacing[0], inverse_spacing[1], inverse_spacing[2]
    for p in range(first, uint64(total) - first):
        inflow = dx * dx * _flux_difference(x, p, coefficients, p, sx)
        inflow += dy * dy * _flux_difference(x, p, coefficients, p, sy)
        inflow += dz * dz * _flux_difference(x, p, coefficients, p, sz)
        out[p] = keep * x[p] + (step * weights[p] + gain) * (load * b[p] - mass * x[p] + 0.5 * inflow)
    if coefficients.size == total:
        return
    chi, drift = coefficients[:total], coefficients[total:]
    for row in range(1, total // strides[1] - 1):
        j = row % open_faces.size
        low, high = 0.125 * dy * open_faces[j], 0.125 * dy * open_faces[(j + 1) % open_faces.size]
        for p in range(uint64(row) * sy, uint64(row + 1) * sy):
            inflow = low * (chi[p] + chi[p - sy]) * (drift[p] + drift[p - sy]) * (x[p] + x[p - sy])
            inflow -= high * (chi[p] + chi[p + sy]) * (drift[p] + drift[p + sy]) * (x[p] + x[p + sy])
            out[p] += (step * weights[p] + gain) * inflow
