"""The scalars that a case carries, each described alike: the solutes in order, then the temperature."""

from dataclasses import dataclass
from typing import Any

from fhdpetsc.case.schema.boundary import Wall
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.case.schema.tables import CaseTables, StartFile
from fhdpetsc.case.schema.values import TEMPERATURE, scalar_names, symbol


@dataclass(frozen=True, eq=False)
class Field:
    """With several solutes, `diffusivity` and `equilibrium_spectrum` are their matrices' diagonal entries."""

    case: CaseTables
    name: str
    number: int  # its place among the fields

    @property
    def symbol(self) -> str:
        return symbol(self.name)

    @property
    def is_heat(self) -> bool:
        return self.name == TEMPERATURE

    @property
    def table(self) -> str:
        """The one that holds its coefficients."""
        return "heat" if self.is_heat else "solute"

    @property
    def initial_key(self) -> str:
        if self.is_heat:
            return "initial.temperature"
        is_listed = isinstance(self.case.initial.concentration, tuple)
        return "initial.concentration" + f"[{self.number}]" * is_listed

    @property
    def initial(self) -> float | Formula | StartFile:
        """A formula may name t, which is then 0."""
        case = self.case
        if not self.is_heat:
            return self._own(case.initial.concentration)
        if case.initial.temperature is not None:
            return case.initial.temperature
        if case.fluid.follows_heat:  # Only a steady start between fixed walls may leave it out then.
            return sum(walls := self.fixed_values()) / len(walls)
        return case.fluid.temperature

    @property
    def diffusivity(self) -> float | Formula:
        return self._own(self._own(getattr(self.case, self.table).diffusivity))

    @property
    def expansion(self) -> float:
        """(1/ρ) ∂ρ/∂field: β, or −α."""
        given = self._own(getattr(self.case, self.table).expansion)
        return -given if self.is_heat else given

    @property
    def equilibrium_spectrum(self) -> float | Formula:
        """ϑ. For heat it is this factor, k_B/(ρc_p), times the square of `fluid.temperature`."""
        if not self.is_heat:
            return self._own(self._own(self._solute.equilibrium_spectrum))
        fluid, capacity = self.case.fluid, self.case.heat and self.case.heat.capacity
        return fluid.boltzmann / fluid.density / capacity if capacity else 0.0

    @property
    def soret_coefficient(self) -> float:
        return self._own(self.case.soret.coefficient) if self.case.soret and not self.is_heat else 0.0

    def soret_factor(self, starting_mean: float) -> tuple[float, float, float]:
        """S_T f(c), as the coefficients of 1, c and c²."""
        f = {
            "linear": (0.0, 1.0, 0.0),
            "constant": (starting_mean * (1 - starting_mean), 0.0, 0.0),
            "nonlinear": (0.0, 1.0, -1.0),
            "modified": (1.0, 0.0, 0.0),
        }[self.case.soret.model if self.case.soret else "linear"]
        s = self.soret_coefficient
        return s * f[0], s * f[1], s * f[2]

    @property
    def buoyant_mass(self) -> float:
        """βm. Times g it is the force on one molecule, which drives barodiffusion."""
        return 0.0 if self.is_heat else self.expansion * (self._own(self._solute.molecular_mass) or 0.0)

    def on_wall(self, wall: Wall) -> float | Formula | None:
        """The value at which this wall holds it, or None."""
        given = wall.temperature if self.is_heat else self._own(wall.concentration)
        return None if isinstance(given, str) else given

    def fixed_values(self, axis: int | None = None, t: float = 0.0) -> list[float]:
        """Those of the walls of this axis, the low one first. By default, of all axes."""
        boundary = self.case.boundary
        walls = boundary.all_walls() if axis is None else boundary.walls(axis) or ()
        return [at_time(value, t) for value in map(self.on_wall, walls) if value is not None]

    @property
    def _solute(self) -> Any:
        return self.case.solute

    def _own(self, given: Any) -> Any:
        return given[self.number] if isinstance(given, tuple) else given


def fields_of(case: CaseTables) -> list[Field]:
    names = scalar_names(case.solute.count if case.solute else 0, case.heat is not None)
    return [Field(case, name, number) for number, name in enumerate(names)]


def solutes_of(case: CaseTables) -> list[Field]:
    return [field for field in fields_of(case) if not field.is_heat]


def signal_of(case: CaseTables) -> dict[str, float]:
    """The contrast factor of each field that is in the signal. Empty for a fluid alone."""
    given = case.analysis.signal or {field.name: 1.0 for field in fields_of(case)[:1]}
    return {field.name: given[field.name] for field in fields_of(case) if given.get(field.name)}


def imposed_gradient(case: CaseTables, t: float = 0.0) -> float:
    """ΔT/H: from `soret.temperature_difference`, or with heat from the walls in y, if both fix T."""
    if case.heat:
        ends = fields_of(case)[-1].fixed_values(1, t)
        return (ends[1] - ends[0]) / case.grid.size[1] if len(ends) == 2 else 0.0
    difference = case.soret and case.soret.temperature_difference
    return at_time(difference or 0.0, t) / case.grid.size[1]


def has_weight(case: CaseTables) -> bool:
    """Whether gravity ever acts on a field."""
    return bool(case.fluid.gravity) and any(field.expansion for field in fields_of(case))


def has_barodiffusion(case: CaseTables) -> bool:
    return bool(case.fluid.gravity) and any(field.buoyant_mass for field in fields_of(case))
