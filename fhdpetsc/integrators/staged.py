"""What the paper's three algorithms share: a predictor and a corrector for each scalar."""

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.base import Integrator
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.state import MIDPOINT, PREDICTED, START, StageState
from fhdpetsc.integrators.transport import Transport
from fhdpetsc.noise.streams import Stream


class StagedIntegrator(Integrator):
    def __init__(self, case: Case, grid: Grid, stream: Stream, scalars: list[Scalar]) -> None:
        super().__init__(case, grid, stream, scalars)
        self.by_midpoint = case.time.corrector == "midpoint"
        self._transports = [Transport(case, grid, self.state, scalar, self.solvers) for scalar in scalars]
        self._stages: dict[float, StageState] = {}

    def step(self) -> None:
        self._stages.clear()
        super().step()

    def stage(self, fraction: float) -> StageState:
        """The scalars and the time at START, or after the predictor at MIDPOINT or PREDICTED."""
        if fraction not in self._stages:
            n, fields = self.state.step, {each.name: each.field_at(fraction) for each in self._transports}
            self._stages[fraction] = StageState(n, (n + fraction) * self.dt, fields)
        return self._stages[fraction]

    def predict_scalars(self, u: Array) -> None:
        for transport in self._transports:
            transport.predict(self.stage(START), u)

    def correct_scalars(self, u: Array) -> None:
        """u is the carrying velocity at the half step for the midpoint rule, and at the step's end if not."""
        # One scalar's coefficients may read another, so all stages are formed before any scalar changes.
        for transport, origin in [(each, self.stage(each.corrects_from)) for each in self._transports]:
            transport.correct(origin, self._stages.get(MIDPOINT if self.by_midpoint else PREDICTED), u)
