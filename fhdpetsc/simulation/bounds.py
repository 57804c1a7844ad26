"""Tells, after each step, whether the fields have left what the equations can reach."""

from typing import NamedTuple

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.advice.reach import DOUBTFUL, LARGEST, greatest_speed, reach
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.values import symbol
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import count_outside
from fhdpetsc.integrators.state import State, extremes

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
        c, v = (extremes(grid, field[grid.interior]) for field in (state.concentration, state.velocity))
        return cls(*c, float(np.abs(v).max()))


class Bounds:
    def __init__(self, case: Case, grid: Grid, start: Extremes) -> None:
        self._case, self._grid, self.start = case, grid, start
        field, starts = fields_of(case)[0], {"concentration": (start.low, start.high)}
        low, high = reach(field, starts)
        # `reach` covers the solute. Any other scalar is only kept from growing past LARGEST.
        self._allowed = {"concentration": (low, high)}
        self._expected = {"concentration": reach(field, starts, DOUBTFUL)}
        self.has_overshot = False
        # With no v·∇v the velocity is a stable, linear response to the scalars, so it cannot blow up alone.
        self._speed = None
        if case.fluid.advection and case.time.traits.has_inertia:
            self._speed = greatest_speed(case, start.speed, self._allowed)

    def breach(self, state: State) -> str | None:
        """Says how a field has left its bounds on this rank, if one has."""
        z_ghosts = self._grid.dim - 2
        for name, c in state.scalars.items():
            if name in self._expected and not count_outside(c[None], z_ghosts, *self._expected[name]):
                continue
            self.has_overshot |= name in self._expected
            low, high = self._allowed.get(name, (-LARGEST, LARGEST))
            if count_outside(c[None], z_ghosts, low, high):
                least, most = f"{self.start.low:.4g}", f"{self.start.high:.4g}"
                start = f"a start at {least}" if least == most else f"a start between {least} and {most}"
                start = start if name in self._allowed else "its start"
                return self._described(symbol(name), c, (low + high) / 2, start)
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
    """Names the explicit terms of the case, as the implicit ones are stable at any step."""
    if case.time.traits.is_implicit:
        return (
            "The likely cause is a front too sharp for the grid, or a time.step too long for a growing wave"
        )
    suspects = ["advection"]
    if case.time.diffuses_explicitly:
        suspects.append("explicit diffusion")
    if case.fluid.gravity and case.solute.expansion:
        suspects.append("buoyancy")
    noise = ", or noise too strong for cells this small (see noise.amplitude)" if case.noise.amplitude else ""
    return (
        f"The likely cause is a time.step ({case.time.step:g}) too long for {' or '.join(suspects)}{noise}; "
        f"'fhdpetsc check' prints the stability limits, and time.scheme = \"{scheme_with(implicit=True)}\" "
        "takes longer steps"
    )
