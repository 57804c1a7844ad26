"""Tells, after each step, whether the fields have left what the equations can reach."""

from typing import NamedTuple

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.advice.reach import DOUBTFUL, LARGEST, greatest_speed, reach
from fhdpetsc.case.schema.fields import fields_of, has_weight
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.values import symbol
from fhdpetsc.grid import Grid
from fhdpetsc.grid.arithmetic import count_outside
from fhdpetsc.integrators.state import State, extremes

OVERSHOT = (
    "{} has overshot the range that the equations allow by more than that range's width, so the grid or "
    "time.step does not resolve it, and the results may be far off"
)


class Extremes(NamedTuple):
    """The least and the greatest value of each scalar, and the greatest size of a velocity component."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    speed: float

    @classmethod
    def of(cls, grid: Grid, state: State) -> "Extremes":
        """Collective."""
        *ends, v = (extremes(grid, each[grid.interior]) for each in (*state.scalars.values(), state.velocity))
        return cls(tuple(low for low, _ in ends), tuple(high for _, high in ends), float(np.abs(v).max()))


class Bounds:
    def __init__(self, case: Case, grid: Grid, start: Extremes) -> None:
        self._case, self._grid, self.start = case, grid, start
        fields = fields_of(case)
        self._starts = {each.name: (start.low[each.number], start.high[each.number]) for each in fields}
        self._allowed = {each.name: reach(each, self._starts) for each in fields}
        self._expected = {each.name: reach(each, self._starts, DOUBTFUL) for each in fields}
        self.warnings: dict[str, None] = {}
        # With no v·∇v the velocity is a stable, linear response. If it overflows, the scalars show that.
        self._speed = None if fields else LARGEST
        if case.fluid.advection and case.time.traits.has_inertia:
            self._speed = greatest_speed(case, start.speed, self._allowed)

    def breach(self, state: State) -> str | None:
        """Says how a field has left its bounds on this rank, if one has."""
        z_ghosts = self._grid.dim - 2
        for name, c in state.scalars.items():
            if name in self._expected:
                if not count_outside(c[None], z_ghosts, *self._expected[name]):
                    continue
                self.warnings[OVERSHOT.format(symbol(name))] = None
            # A scalar that a developer has added, and that the case does not describe, has no `reach`.
            low, high = self._allowed.get(name, (-LARGEST, LARGEST))
            if count_outside(c[None], z_ghosts, low, high):
                ends = dict.fromkeys(f"{value:.4g}" for value in self._starts.get(name, ()))
                start = ("its start", "a start at {}", "a start between {} and {}")[len(ends)].format(*ends)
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
    if has_weight(case):
        suspects.append("buoyancy")
    noise = ", or noise too strong for cells this small (see noise.amplitude)" if case.noise.amplitude else ""
    return (
        f"The likely cause is a time.step ({case.time.step:g}) too long for {' or '.join(suspects)}{noise}; "
        f"'fhdpetsc check' prints the stability limits, and time.scheme = \"{scheme_with(implicit=True)}\" "
        "takes longer steps"
    )
