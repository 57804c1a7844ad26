"""The Boussinesq force."""

from fhdpetsc.compiled import Array, In1, In3, Out3, kernel
from fhdpetsc.grid import Grid
from fhdpetsc.profiling import phase

_BUOYANCY = phase("Buoyancy")


@kernel
def _add_on_y_faces(out: Out3, weight: float, c: In3, mean: In1, z_ghosts: int) -> None:
    planes, rows, row = out.shape
    for k in range(z_ghosts, planes - z_ghosts):
        for j in range(rows - 2):
            above, below = mean[j], mean[j - 1]
            for i in range(row - 2):
                out[k, j + 1, i + 1] += weight * ((c[k, j + 1, i + 1] - above) + (c[k, j, i + 1] - below))


def add_buoyancy(grid: Grid, out: Array, rho_beta_g: float, c: Array) -> None:
    """out −= ρβg c ŷ, less its lateral mean, which a large hydrostatic pressure would only cancel."""
    with _BUOYANCY:
        _add_on_y_faces(out[1], -0.5 * rho_beta_g, c, grid.lateral_mean(c), grid.dim - 2)
