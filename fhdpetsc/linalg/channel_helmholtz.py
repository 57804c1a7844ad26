"""The Helmholtz KSP for periodic x and z, preconditioned by the direct solver on the lateral means."""

from fhdpetsc.compiled import Array, lazy_zeros
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.grid.arithmetic import blend
from fhdpetsc.grid.fourier.transform import LateralTransform
from fhdpetsc.linalg.channel_krylov import ChannelKrylov
from fhdpetsc.linalg.fourier.helmholtz import HelmholtzInverse
from fhdpetsc.operators.diffusion import Diffusion
from fhdpetsc.profiling import phase

_HELMHOLTZ = phase("Helmholtz")


class ChannelHelmholtz:
    """Direct for constant coefficients; flexible GMRES otherwise."""

    def __init__(
        self,
        grid: Grid,
        transform: LateralTransform,
        weight: float,
        rules: WallRules,
        exact: bool,
        tolerance: float,
        prefix: str,
    ) -> None:
        self._grid, self._weight, self._rules = grid, weight, rules
        self._inverse = HelmholtzInverse(grid, transform, weight, rules)
        self._diffusion = Diffusion(grid, rules)
        self._padded = lazy_zeros(grid.padded_shape)  # used only by iterations
        method = "preonly" if exact else "fgmres"
        self._ksp = ChannelKrylov(
            grid, prefix, method, tolerance, grid.shape, self._multiply, self._inverse.apply
        )
        self._restores_total = bool(rules.free_components) and not exact
        self.iterations = 0

    def set_coefficients(self, chi: float | Array, drift: float | Array) -> None:
        self._chi, self._drift = chi, drift
        self._inverse.set_coefficients(chi, drift)

    def _multiply(self, x: Array, out: Array) -> None:
        self._padded[self._grid.interior] = x
        self._grid.fill_halo(self._padded, self._rules)
        self._diffusion.apply(out, -self._weight, self._padded, self._chi, self._drift)
        blend(out, 1.0, 1.0, x)

    def solve(self, rhs: Array, out: Array) -> None:
        with _HELMHOLTZ:
            self.iterations = self._ksp.solve(rhs, out)
            if self._restores_total:
                out += self._grid.mean(rhs) - self._grid.mean(out)
