"""The concentration equation, without advection: dc/dt = R(c) + noise."""

import numpy as np

from fhdpetsc.case import Case, Formula
from fhdpetsc.case.consistency import explicit_step_limit
from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.integrators.coefficients import Coefficient
from fhdpetsc.noise.mass import StochasticMassFlux
from fhdpetsc.noise.streams import Stream
from fhdpetsc.operators.diffusion import Diffusion


class Solute:
    """R(c) = ∇·χ(∇c − (constant + drift·c + quadratic·c²) ŷ). Its linear part can be implicit."""

    def __init__(self, case: Case, grid: Grid, stream: Stream) -> None:
        self._case, self._grid = case, grid
        self.rules = WallRules(grid, lambda wall: wall.fixed_value)
        self._diffusion = Diffusion(grid, self.rules)
        self.chi = Coefficient(grid, "solute.diffusivity", case.solute.diffusivity)
        self._theta = Coefficient(
            grid, "solute.equilibrium_spectrum", case.solute.equilibrium_spectrum, clipped=True
        )
        self.warnings = self._theta.warnings
        self._noise = None
        if case.noise.amplitude and case.solute.equilibrium_spectrum != 0:
            strength = 2 * case.noise.amplitude**2 / (case.time.step * grid.cell_volume)
            self._noise = StochasticMassFlux(grid, stream, strength, self.rules)

        model = case.soret.model if case.soret else None
        self._constant = 0.0
        self._soret_drift = 0.0 if model == "constant" else -case.soret_strength
        self.quadratic = case.soret_strength if model == "nonlinear" else 0.0
        self._settling = -case.buoyant_weight / case.fluid.boltzmann
        self._temperature = Coefficient(
            grid, "fluid.temperature", case.fluid.temperature if self._settling else 1.0
        )
        self.drift: float | Array = grid.scalar() if self._temperature.varies else 0.0

        self.operator_varies = self.chi.varies or self._temperature.varies
        self.is_affine = not (self.operator_varies or self.quadratic or (self._noise and self._theta.varies))

    def begin(self, starting_mean: float) -> None:
        if self._case.soret and self._case.soret.model == "constant":
            self._constant = -self._case.soret_strength * starting_mean * (1 - starting_mean)

    def evaluate_at(self, c: Array, time: float) -> None:
        self.chi.update(c, time)
        self._check_explicit_step()
        self._temperature.update(c, time)
        if self._noise:
            self._theta.update(c, time)
        if isinstance(self.drift, np.ndarray):
            np.divide(self._settling, self._temperature.value, out=self.drift)
            self.drift += self._soret_drift
        else:
            self.drift = self._soret_drift + self._settling / self._temperature.value

    def _check_explicit_step(self) -> None:
        """A case is checked on its own, but a diffusivity that varies can outgrow the step later."""
        if self._case.time.diffusion == "explicit" and isinstance(self.chi.value, np.ndarray):
            largest = max(self._grid.comm.allgather(float(self.chi.value.max())))
            if self._case.time.step > (limit := explicit_step_limit(self._case, largest)):
                raise RunError(
                    f"time.step is past the limit of explicit diffusion, which is {limit:.6g} "
                    f"now that solute.diffusivity reaches {largest:.6g}"
                )

    def linearised_drift(self, c: Array) -> float | Array:
        """The drift along y of a small change in c, for Newton's method on R(c) = 0."""
        chi, dy = self._case.solute.diffusivity, self._grid.spacing[1]
        if not (self.quadratic or isinstance(chi, Formula)):
            return self.drift
        drift = self.drift + 2 * self.quadratic * c
        if isinstance(chi, Formula):
            # A change in χ scales the flux that is already there.
            flux = self._constant + c * (self.drift + self.quadratic * c) - np.gradient(c, dy, axis=1)
            nudge = 1e-7 * np.abs(c)
            with np.errstate(all="ignore"):
                slope = np.log(chi(c=c + nudge) / chi(c=c)) / nudge
                drift += np.clip(np.nan_to_num(slope * flux), -1 / dy, 1 / dy)
        self._grid.fill_halo(drift)
        return drift

    def diffuse(self, out: Array, weight: float, c: Array) -> None:
        """The owned block out = weight·R(c)."""
        self._diffusion.apply(out, weight, c, self.chi.value, self.drift, self._constant, self.quadratic)

    def add_noise(self, out: Array, weight: float, step: int) -> None:
        if self._noise:
            self._noise.add(out, weight, step, self.chi.value, self._theta.value)
