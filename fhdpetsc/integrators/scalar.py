"""What the steps need to know of a field that the flow carries."""

from abc import ABC, abstractmethod

import numpy as np

from fhdpetsc.case import Case, Formula, StartFile
from fhdpetsc.case.consistency.coefficients import explicit_step_limit
from fhdpetsc.case.schema.formula import evaluate
from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.state import StageState, symbol
from fhdpetsc.noise.mass import StochasticMassFlux
from fhdpetsc.noise.streams import Stream
from fhdpetsc.operators.diffusion import Diffusion


class Scalar(ABC):
    """∂c/∂t + ∇·(c u) = R(c) + ∇·(√(2χϑ) W), with R(c) = ∇·χ(∇c − (constant + drift·c + quadratic·c²) ŷ)."""

    name: str  # of its field in the state and in files, and the prefix of its solver's options
    initial: float | Formula | StartFile
    rules: WallRules
    chi: MaterialProperty
    theta: MaterialProperty
    expansion = 0.0  # β, which gives it the weight ρβg c
    drift: float | Array = 0.0
    constant = quadratic = 0.0

    def __init__(self, case: Case, grid: Grid, stream: Stream, number: int) -> None:
        self._case, self._grid = case, grid
        self._prepare(case, grid)
        self._diffusion = Diffusion(grid, self.rules)
        has_noise = case.noise.amplitude and (self.theta.varies or self.theta.value)
        self._noise = StochasticMassFlux(case, grid, stream, number, self.rules) if has_noise else None
        self.has_fixed_noise = bool(has_noise) and not (self.chi.varies or self.theta.varies)
        self.operator_varies = self.chi.varies or isinstance(self.drift, np.ndarray)
        self.is_affine = not (self.operator_varies or self.quadratic or (has_noise and self.theta.varies))

    @abstractmethod
    def _prepare(self, case: Case, grid: Grid) -> None:
        """Set the attributes above."""

    def begin(self, starting_mean: float) -> None:  # noqa: B027
        """Tells the first scalar its mean at step 0, at a start and at a resume."""

    def evaluate_at(self, stage: StageState) -> None:
        """Update the coefficients for the calls that follow."""
        self.chi.update(stage)
        if self._noise:
            self.theta.update(stage)
        # The step is checked before a run, but a diffusivity that varies can outgrow it later.
        if self._case.time.diffuses_explicitly and isinstance(self.chi.value, np.ndarray):
            largest = max(self._grid.comm.allgather(float(self.chi.value.max())))
            if self._case.time.step > (limit := explicit_step_limit(self._case, largest)):
                raise RunError(
                    f"time.step is past the limit of explicit diffusion, which is {limit:.6g} "
                    f"now that {self.chi.key} reaches {largest:.6g}"
                )

    def set_sources(self, out: Array, weight: float, stage: StageState, with_noise: bool = True) -> None:
        """The owned block out = weight·(R(c) + noise)."""
        c, chi = stage.scalars[self.name], self.chi.value
        self._diffusion.apply(out, weight, c, chi, self.drift, self.constant, self.quadratic)
        if with_noise:
            self.add_noise(out, weight, stage.step)

    def add_noise(self, out: Array, weight: float, step: int) -> None:
        if self._noise:
            self._noise.add(out, weight, step, self.chi.value, self.theta.value)

    def linearised_drift(self, stage: StageState) -> float | Array:
        """The drift along y of a small change in c, for Newton's method."""
        c, chi, dy = stage.scalars[self.name], self.chi.formula, self._grid.spacing[1]
        if not (self.quadratic or chi):
            return self.drift
        drift = self.drift + 2 * self.quadratic * c
        if chi:
            # A change in χ scales the flux that is already there.
            flux = self.constant + c * (self.drift + self.quadratic * c) - np.gradient(c, dy, axis=1)
            nudge, at = 1e-7 * np.abs(c), stage.variables()
            nudged = at | {symbol(self.name): c + nudge}
            with np.errstate(all="ignore"):
                slope = np.log(evaluate(chi, t=0.0, **nudged) / evaluate(chi, t=0.0, **at)) / nudge
                drift += np.clip(np.nan_to_num(slope * flux), -1 / dy, 1 / dy)
        self._grid.fill_halo(drift)
        return drift
