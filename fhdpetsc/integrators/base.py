"""What the three algorithms have in common: their parts, starting and restoring."""

from abc import ABC, abstractmethod

from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.errors import InputError, RunError
from fhdpetsc.grid import Grid
from fhdpetsc.integrators.fluid import Fluid
from fhdpetsc.integrators.solute import Solute
from fhdpetsc.integrators.start import Start
from fhdpetsc.integrators.state import State
from fhdpetsc.integrators.transport import Transport
from fhdpetsc.linalg.choice import Solvers
from fhdpetsc.noise.streams import Stream


class Integrator(ABC):
    def __init__(self, case: Case, grid: Grid, stream: Stream) -> None:
        self.case, self.grid, self._stream = case, grid, stream
        self.dt = case.time.step
        self.by_midpoint = case.time.corrector == "midpoint"
        self.state = State(grid)
        solvers = Solvers(case, grid)
        self.fluid = Fluid(case, grid, stream, solvers)
        self._solute = Solute(case, grid, stream)
        self.transport = Transport(case, grid, self.state, self._solute, solvers)
        self._start = Start(case, grid, stream, solvers, self._solute)
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Make the scheme's Stokes solver and its work fields."""

    @abstractmethod
    def _advance(self, n: int, c: Array, v: Array) -> None:
        """Take c and v, in place, from step n to step n + 1."""

    def step(self) -> None:
        self._advance(self.state.step, self.state.concentration, self.state.velocity)
        self.state.step += 1

    def start(self, realization: int, concentration: Array | None = None) -> None:
        """Set the case's initial condition. `concentration` is the owned block of its start file."""
        state, c = self.state, self.state.concentration
        for block in state.arrays().values():
            block.fill(0.0)
        try:
            self.restore(realization, 0, self._start.set_concentration(c, concentration))
            if self.case.initial.steady:
                self._start.relax_to_steady(c)
            self._solute.evaluate_at(c, 0.0)
            self.fluid.evaluate_at(c, 0.0)
            self._start.set_velocity(state.velocity, self.fluid.temperature.value)
        except RunError as error:
            raise InputError(f"on the starting field, {error}") from None

    def restore(self, realization: int, step: int, starting_mean: float) -> None:
        """Carry on from whatever has been written into `state.arrays()`."""
        state = self.state
        state.realization, state.step, state.starting_mean = realization, step, starting_mean
        self._stream.begin(realization)
        self._solute.begin(starting_mean)
        self.grid.fill_halo(state.concentration, self._solute.rules)
        self.grid.fill_velocity_halo(state.velocity)

    @property
    def warnings(self) -> list[str]:
        """Those that have been raised so far."""
        return self._solute.warnings
