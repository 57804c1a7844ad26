"""What the algorithms have in common: their parts, starting and restoring."""

from abc import ABC, abstractmethod

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.fluid import Fluid
from fhdpetsc.integrators.scalar import Scalar
from fhdpetsc.integrators.start import InitialCondition
from fhdpetsc.integrators.state import StageState, State
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.noise.streams import Stream


class Integrator(ABC):
    def __init__(self, case: Case, grid: Grid, stream: Stream, scalars: list[Scalar]) -> None:
        self.case, self.grid, self.scalars, self._stream = case, grid, scalars, stream
        self.dt = case.time.step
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

    def step(self) -> None:
        self._advance(self.state.velocity)
        self.state.step += 1

    def start(self, realization: int, from_file: Array | None = None) -> None:
        """Set the case's initial condition. `from_file` is the owned block of its start file."""
        stage = StageState(0, 0.0, self.state.scalars)
        for block in self.state.arrays().values():
            block.fill(0.0)
        try:
            means = [self._initial.set_scalar(scalar, stage, from_file) for scalar in self.scalars]
            self.restore(realization, 0, means[0])
            for scalar in self.scalars:
                if self.case.initial.steady:
                    self._initial.relax_to_steady(scalar, stage)
                scalar.evaluate_at(stage)
            self.fluid.evaluate_at(stage)
            self._initial.set_velocity(self.state.velocity, self.fluid.temperature.value)
            self.state.velocity_at_step[...] = self.state.velocity
        except RunError as error:
            raise InputError(f"on the starting field, {error}") from None

    def restore(self, realization: int, step: int, starting_mean: float) -> None:
        """Carry on from whatever has been written into `state.arrays()`."""
        state = self.state
        state.realization, state.step, state.starting_mean = realization, step, starting_mean
        self._stream.begin(realization)
        self.scalars[0].begin(starting_mean)
        for scalar in self.scalars:
            self.grid.fill_halo(state.scalars[scalar.name], scalar.rules)
        self.grid.fill_velocity_halo(state.velocity)
        self.grid.fill_velocity_halo(state.velocity_at_step)

    @property
    def warnings(self) -> list[str]:
        """The warnings that the steps have raised so far."""
        return [warning for scalar in self.scalars for warning in scalar.theta.warnings]
