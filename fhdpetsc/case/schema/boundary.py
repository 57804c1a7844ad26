"""The [boundary] table: which axes are periodic, and the walls of the others."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.schedule import at_time, scheduled
from fhdpetsc.case.schema.values import AXES, Reader, Table, choice, is_list, matching, per_axis, per_solute
from fhdpetsc.errors import InputError

PERIODIC = "periodic"
SIDES = ("low", "high")

# A word for no flux, or the value that the wall holds.
Condition = str | float | Formula


def _wall_velocity(value: Any) -> str | tuple[float | Formula, ...]:
    if is_list(value):
        return per_axis(scheduled())(value)
    return choice("no-slip", "slip", otherwise="the wall's velocity as a list")(value)


def _condition(closed: str) -> Reader:
    def read(value: Any) -> Condition:
        try:
            return scheduled()(value)
        except InputError:
            if callable(value) or (isinstance(value, str) and re.search(r"[,(*/+^]", value)):
                raise
            return choice(closed, otherwise="a finite number, which may be a formula in t")(value)

    return read


class Wall(Table):
    velocity: Annotated[str | tuple[float | Formula, ...], BeforeValidator(_wall_velocity)] = "no-slip"
    concentration: Annotated[
        Condition | tuple[Condition, ...], BeforeValidator(per_solute(_condition("no-flux")))
    ] = "no-flux"
    temperature: Annotated[Condition, BeforeValidator(_condition("insulated"))] = "insulated"

    @property
    def slip(self) -> bool:
        return self.velocity == "slip"

    @property
    def speed(self) -> tuple[float | Formula, ...]:
        """Along x, y and z. An entry is false only if it is 0 at all times."""
        return (*(() if isinstance(self.velocity, str) else self.velocity), 0.0, 0.0, 0.0)[:3]

    def speed_at(self, t: float) -> list[float]:
        return [at_time(part, t) for part in self.speed]

    @property
    def fixed_value(self) -> float | Formula | None:
        """Of the first solute."""
        given = self.concentration[0] if isinstance(self.concentration, tuple) else self.concentration
        return None if isinstance(given, str) else given


def spelled_out(value: Any) -> Any:
    """A boundary's value, with the short forms "wall", "no-slip" and "slip" written as tables."""
    word = matching(value, (PERIODIC, "wall", "no-slip", "slip"))
    if word is None or word == PERIODIC:
        return word or value
    return {} if word == "wall" else {"velocity": word}


def _wall_or_periodic(value: Any) -> Wall | str:
    value = spelled_out(value)
    if isinstance(value, dict):
        return Wall(**value)
    return choice(PERIODIC, otherwise='a wall such as { velocity = "no-slip" }')(value)


Side = Annotated[Wall | str, BeforeValidator(_wall_or_periodic)]


class Boundary(Table):
    x: Side = PERIODIC
    y: Side = PERIODIC
    z: Side = PERIODIC
    x_low: Side | None = None
    x_high: Side | None = None
    y_low: Side | None = None
    y_high: Side | None = None
    z_low: Side | None = None
    z_high: Side | None = None

    def side(self, axis: int, side: str) -> Wall | None:
        """One side's wall. It takes from its axis's wall the keys that it does not set itself."""
        both, own = getattr(self, AXES[axis]), getattr(self, f"{AXES[axis]}_{side}")
        if isinstance(both, Wall) and isinstance(own, Wall):
            return both.model_copy(update=own.given())
        wall = both if own is None else own
        return wall if isinstance(wall, Wall) else None

    def walls(self, axis: int) -> tuple[Wall, Wall] | None:
        """The low and the high wall, or None if the axis is periodic."""
        low, high = (self.side(axis, side) for side in SIDES)
        return None if low is None or high is None else (low, high)

    def all_walls(self) -> list[Wall]:
        return [wall for axis in range(3) for wall in self.walls(axis) or ()]

    def fixed_values(self, axis: int | None = None) -> list[float]:
        """The first solute's values at t = 0 on the walls of this axis. By default, of all axes."""
        walls = self.all_walls() if axis is None else self.walls(axis) or ()
        return [at_time(wall.fixed_value, 0.0) for wall in walls if wall.fixed_value is not None]

    def fixes_concentration(self, axis: int) -> bool:
        return bool(self.fixed_values(axis))

    def resolved(self, dim: int, keys: list[str]) -> dict[str, Any]:
        """The table in one standard form, however the user spelled it. Each wall has these keys."""
        table: dict[str, Any] = {}
        for axis, name in enumerate(AXES[:dim]):
            walls = [{key: getattr(wall, key) for key in keys} for wall in self.walls(axis) or ()]
            if not walls or walls[0] == walls[1]:
                table[name] = walls[0] if walls else PERIODIC
            else:
                table |= {f"{name}_{side}": wall for side, wall in zip(SIDES, walls, strict=True)}
        return table
