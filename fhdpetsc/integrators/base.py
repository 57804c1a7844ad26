"""What the algorithms have in common: their parts, starting and restoring."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from fhdpetsc.case import Case
from fhdpetsc.case.schema.schedule import Schedule
from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.family import Family
from fhdpetsc.integrators.fluid import Fluid
from fhdpetsc.integrators.start import InitialCondition
from fhdpetsc.integrators.state import MIDPOINT, PREDICTED, StageState, State
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.noise.streams import Stream


class Integrator(ABC):
    def __init__(self, case: Case, grid: Grid, stream: Stream, families: list[Family]) -> None:
        self.case, self.grid, self.families, self._stream = case, grid, families, stream
        self.scalars = scalars = [scalar for family in families for scalar in family.scalars]
        self.dt = case.time.step
        self._schedules = [each for each in case.formulas().values() if isinstance(each, Schedule)]
        self.state = State(grid, [scalar.name for scalar in scalars])
        self.solvers = Solvers(case, grid, len(scalars))
        self.fluid = Fluid(case, grid, stream, self.solvers, scalars)
        self._initial = InitialCondition(case, grid, stream, self.solvers)
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Make the scheme's work fields."""

    @abstractmethod
    def _advance(self, v: Array) -> None:
        """Take the scalars and the velocity v, in place, from step n to step n + 1."""

    def time(self, fraction: float) -> float:
        """After this fraction of the present step."""
        return (self.state.step + fraction) * self.dt

    def step(self) -> None:
        if self._schedules:
            self._hold_forcing()
        self._advance(self.state.velocity)
        self.state.step += 1

    def _hold_forcing(self) -> None:
        """The scalars take that of the half step. All ranks try every formula, so that they fail together."""
        try:
            for fraction in (MIDPOINT, PREDICTED):
                for schedule in self._schedules:
                    schedule.at(self.time(fraction))
        except InputError as error:
            raise RunError(str(error)) from None
        for scalar in self.scalars:
            scalar.hold_forcing(self.time(MIDPOINT), self.state.scalars[scalar.name])

    def start(self, realization: int, from_files: Mapping[str, Array] | None = None) -> None:
        """Set the case's initial condition. `from_files` has the owned block of each start file, by field."""
        stage = StageState(0, 0.0, self.state.scalars)
        for block in self.state.arrays().values():
            block.fill(0.0)
        try:
            means = [self._initial.set_scalar(scalar, stage, from_files or {}) for scalar in self.scalars]
            self.restore(realization, 0, means)
            if self.case.initial.steady:
                self._initial.relax_to_steady(self.scalars, stage)
            for scalar in self.scalars:
                scalar.evaluate_at(stage)
            self.fluid.try_at(stage)
            self._initial.set_velocity(self.state.velocity, self.fluid.temperature.value)
            self.state.velocity_at_step[...] = self.state.velocity
        except RunError as error:
            raise InputError(f"on the starting field, {error}") from None

    def restore(self, realization: int, step: int, starting_means: Sequence[float]) -> None:
        """Carry on from whatever has been written into `state.arrays()`."""
        state = self.state
        state.realization, state.step, state.starting_means = realization, step, tuple(starting_means)
        self._stream.begin(realization)
        for scalar, mean in zip(self.scalars, starting_means, strict=True):
            scalar.begin(mean)
            scalar.rules.hold(0.0)
            self.grid.fill_halo(state.scalars[scalar.name], scalar.rules)
        self.grid.fill_velocity_halo(state.velocity)
        self.grid.fill_velocity_halo(state.velocity_at_step)

    @property
    def warnings(self) -> list[str]:
        """The warnings that the steps have raised so far."""
        return [warning for scalar in self.scalars for warning in scalar.theta.warnings]
