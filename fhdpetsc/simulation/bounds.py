"""Tells, after each step, whether the fields have left what the equations can reach."""

from typing import NamedTuple

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.advice.reach import DOUBTFUL, greatest_speed, reach
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import count_outside
from fhdpetsc.integrators import State

OVERSHOT = (
    "c has overshot the range that the equations allow by more than that range's width, so the grid or "
    "time.step does not resolve it, and the results may be far off"
)


class Extremes(NamedTuple):
    """The least and the greatest c, and the greatest size of a velocity component."""

    low: float
    high: float
    speed: float

    @classmethod
    def of(cls, grid: Grid, state: State) -> "Extremes":
        """Collective."""
        c, v = state.concentration[grid.interior], state.velocity[grid.interior]
        low, high, speed = np.max(grid.comm.allgather((-c.min(), c.max(), max(-v.min(), v.max()))), axis=0)
        return cls(float(-low), float(high), float(speed))


class Bounds:
    def __init__(self, case: Case, grid: Grid, start: Extremes) -> None:
        self._case, self._grid, self.start = case, grid, start
        self._low, self._high = reach(case, start.low, start.high)
        self._plausible = reach(case, start.low, start.high, DOUBTFUL)
        self.has_overshot = False
        # With no v·∇v the velocity is a stable, linear response to c and the noise, so c tells for both.
        self._speed = None
        if case.fluid.advection and case.time.scheme != "overdamped":
            self._speed = greatest_speed(case, start.speed, self._high - self._low)

    def breach(self, state: State) -> str | None:
        """Describes it, if there is one on this rank."""
        z_ghosts = self._grid.dim - 2
        c = state.concentration[None]
        self.has_overshot = self.has_overshot or count_outside(c, z_ghosts, *self._plausible) > 0
        if self.has_overshot and count_outside(c, z_ghosts, self._low, self._high):
            low, high = f"{self.start.low:.4g}", f"{self.start.high:.4g}"
            start = f"a start at {low}" if low == high else f"a start between {low} and {high}"
            return self._described("c", state.concentration, (self._low + self._high) / 2, start)
        if self._speed is not None and count_outside(state.velocity, z_ghosts, -self._speed, self._speed):
            return self._described("the velocity", state.velocity, 0.0, "this start and these forces")
        return None

    def _described(self, name: str, field: np.ndarray, middle: float, start: str) -> str:
        owned = field[self._grid.interior]
        worst = max(owned.min(), owned.max(), key=lambda value: abs(value - middle))
        what = f"{name} has reached {worst:.3g}, far beyond any solution from {start}"
        if not np.isfinite(worst):
            what = "the fields are no longer finite"
        return f"the run has blown up: {what}. {_likely_cause(self._case)}"


def _likely_cause(case: Case) -> str:
    """Only the explicit terms can be unstable."""
    suspects = ["advection"]
    if case.time.diffusion == "explicit":
        suspects.append("explicit diffusion")
    if case.fluid.gravity and case.solute.expansion:
        suspects.append("buoyancy")
    noise = ", or noise too strong for cells this small (see noise.amplitude)" if case.noise.amplitude else ""
    return (
        f"The likely cause is a time.step ({case.time.step:g}) too long for {' or '.join(suspects)}{noise}; "
        "'fhdpetsc check' prints the stability limits"
    )
