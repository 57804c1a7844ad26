"""What the steps need to know of a field that the flow carries."""

from abc import ABC, abstractmethod

import numpy as np

from fhdpetsc.case import Case, Formula, StartFile
from fhdpetsc.case.consistency.coefficients import explicit_step_limit
from fhdpetsc.case.schema.formula import evaluate
from fhdpetsc.case.schema.values import TEMPERATURE, symbol
from fhdpetsc.compiled import Array
from fhdpetsc.errors import RunError
from fhdpetsc.grid import Grid, WallRules
from fhdpetsc.integrators.coefficients import MaterialProperty
from fhdpetsc.integrators.state import StageState
from fhdpetsc.operators.diffusion import Diffusion
from fhdpetsc.operators.soret import Quadratic, SoretFlux


class Scalar(ABC):
    """∂c/∂t + ∇·(c u) = R(c) + ∇·(√(2χϑ) W), with

    R(c) = ∇·χ(∇c + soret(c) ∇T − (constant + drift·c + quadratic·c²) ŷ).
    """

    name: str  # of its field in the state and in files, and the prefix of its solver's options
    initial: float | Formula | StartFile
    rules: WallRules
    chi: MaterialProperty
    theta: MaterialProperty
    expansion = 0.0  # β, which gives it the weight ρβg c
    drift: float | Array = 0.0
    constant = quadratic = 0.0
    soret: Quadratic | None = None  # if it follows the gradient of the temperature field
    is_linear = True  # False if, at any time, R has terms in c or T that L leaves out
    is_scheduled = False  # whether `hold_forcing` changes L

    def __init__(self, case: Case, grid: Grid, number: int) -> None:
        """`number` is its place among the scalars, which picks its random numbers."""
        self._case, self._grid, self.number = case, grid, number
        self._prepare(case, grid)
        self._diffusion = Diffusion(grid, self.rules)
        self._soret_flux = SoretFlux(grid, self.rules)
        self.has_noise = bool(case.noise.amplitude and (self.theta.varies or self.theta.value))
        self.operator_varies = self.chi.varies or isinstance(self.drift, np.ndarray)

    @abstractmethod
    def _prepare(self, case: Case, grid: Grid) -> None:
        """Set the attributes above."""

    def begin(self, starting_mean: float) -> None:  # noqa: B027
        """Tells it its mean at step 0, at a start and at a resume."""

    def hold_forcing(self, time: float, c: Array) -> None:
        """Take the forcing of this time until further notice, in the ghosts of c as well."""
        if self.rules.vary:
            self.rules.hold(time)
            self._grid.halo.fill_own(c[None], self.rules.table, 0, len(c))

    @property
    def implicit_drift(self) -> float | Array:
        """The drift in L, the part of R that the solves take."""
        return self.drift

    def evaluate_at(self, stage: StageState) -> None:
        """Update the coefficients for the calls that follow."""
        self.chi.update(stage)
        if self.has_noise:
            self.theta.update(stage)
        # The step is checked before a run, but a diffusivity that varies can outgrow it later.
        if self._case.time.diffuses_explicitly and isinstance(self.chi.value, np.ndarray):
            largest = max(self._grid.comm.allgather(float(self.chi.value.max())))
            if self._case.time.step > (limit := explicit_step_limit(self._case, largest)):
                raise RunError(
                    f"time.step is past the limit of explicit diffusion, which is {limit:.6g} "
                    f"now that {self.chi.key} reaches {largest:.6g}"
                )

    def set_rate(self, out: Array, weight: float, stage: StageState, first: int = 0) -> None:
        """out = weight·R(c), on as many owned planes as it has, from the `first`."""
        c, chi = stage.scalars[self.name], self.chi.value
        drifts = isinstance(self.drift, np.ndarray) or any((self.drift, self.constant, self.quadratic))
        if drifts or not self.soret:
            self._diffusion.apply(out, weight, c, chi, self.drift, self.constant, self.quadratic, first)
        if self.soret:
            heat = stage.scalars[TEMPERATURE] if stage.soret_field is None else stage.soret_field
            self._soret_flux.apply(out, weight, c, heat, chi, self.soret, first, with_diffusion=not drifts)

    def linearised_drift(self, stage: StageState) -> float | Array:
        """The drift along y of a small change in c, for Newton's method."""
        c, chi, dy = stage.scalars[self.name], self.chi.formula, self._grid.spacing[1]
        if not (self.quadratic or self.soret or chi):
            return self.drift
        terms: list[float | Array] = [self.constant, self.drift, self.quadratic]
        if self.soret:
            warming = np.gradient(stage.scalars[TEMPERATURE], dy, axis=1)
            terms = [term - factor * warming for term, factor in zip(terms, self.soret, strict=True)]
        constant, linear, quadratic = terms
        drift = linear + 2 * quadratic * c
        if chi:
            # A change in χ scales the flux that is already there.
            flux = constant + c * (linear + quadratic * c) - np.gradient(c, dy, axis=1)
            nudge, at = 1e-7 * np.abs(c), stage.variables()
            nudged = at | {symbol(self.name): c + nudge}
            with np.errstate(all="ignore"):
                slope = np.log(evaluate(chi, t=0.0, **nudged) / evaluate(chi, t=0.0, **at)) / nudge
                drift += np.clip(np.nan_to_num(slope * flux), -1 / dy, 1 / dy)
        self._grid.fill_halo(drift)
        return drift
