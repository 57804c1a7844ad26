"""The gradient and the divergence, each of which is minus the other's transpose."""

from fhdpetsc.compiled import Array, In1, In2, Integers1, Out1, Out2, kernel
from fhdpetsc.grid import Grid


@kernel
def _add_gradient(out: Out2, pressure: In1, weights: In1, strides: Integers1, first: int, last: int) -> None:
    for a in range(strides.size):
        f, here, behind, weight = (
            out[a, first:last],
            pressure[first:],
            pressure[first - strides[a] :],
            weights[a],
        )
        for i in range(f.size):
            f[i] += weight * (here[i] - behind[i])


@kernel
def _divergence(out: Out1, v: In2, weights: In1, strides: Integers1, first: int, last: int) -> None:
    total = out[first:last]
    total[:] = 0.0
    for a in range(strides.size):
        low, high, weight = v[a, first:], v[a, first + strides[a] :], weights[a]
        for i in range(total.size):
            total[i] += weight * (high[i] - low[i])


def add_gradient(grid: Grid, out: Array, weight: float, pressure: Array) -> None:
    """out += weight·∇π."""
    weights = weight * grid.inverse_spacing
    _add_gradient(
        out.reshape(grid.dim, -1), pressure.reshape(-1), weights, grid.strides, grid.first, grid.last
    )


def set_divergence(grid: Grid, out: Array, weight: float, v: Array) -> None:
    """The padded scalar out = weight·∇·v."""
    weights = weight * grid.inverse_spacing
    _divergence(out.reshape(-1), v.reshape(grid.dim, -1), weights, grid.strides, grid.first, grid.last)
