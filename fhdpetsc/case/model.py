"""A whole case: validated on creation, and immutable."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, get_args

from pydantic import PrivateAttr, ValidationError

from fhdpetsc.case.consistency import check_consistency
from fhdpetsc.case.planning.solvers import SolverChoice
from fhdpetsc.case.reading import text
from fhdpetsc.case.reading.keys import Tables, changed, count_solutes, folded
from fhdpetsc.case.reading.refusals import explain
from fhdpetsc.case.schema import tables
from fhdpetsc.case.schema.boundary import Boundary, Wall
from fhdpetsc.case.schema.schedule import Schedule
from fhdpetsc.case.schema.schemes import SCHEMES
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.units import default_boltzmann
from fhdpetsc.case.schema.values import MAX_SOLUTES, scalar_names, symbol
from fhdpetsc.errors import InputError

Overrides = Sequence[str] | Mapping[str, object]


class Case(CaseTables):
    """Everything that defines a run. Attribute paths are the keys of a case file: `case.time.steps`.

    `Case(grid={...}, fluid={...}, ...)` takes one dictionary a table, and raises InputError if they are
    not a valid case. An optional first argument is its name, which sets the default output folder.
    """

    _name: str = PrivateAttr("case")

    def __init__(self, name: str = "case", /, **given: Any) -> None:
        if not isinstance(name, str):
            raise InputError(
                f"a case's name must be a string, not a {type(name).__name__}; "
                "tables are keywords, as in Case(**tables)"
            )
        given = folded(given)
        given.setdefault("initial", {})
        if isinstance(given.get("soret"), dict) and not given["soret"]:
            del given["soret"]
        symbols = list(map(symbol, scalar_names(count_solutes(given), "heat" in given)))
        try:
            self.__pydantic_validator__.validate_python(given, self_instance=self, context=symbols)
        except ValidationError as error:
            raise InputError(explain(error, all_keys())) from None
        self._name = name
        # Bypass pydantic, so that these keys do not count as given and follow a later change of the others.
        if "boltzmann" not in self.fluid.model_fields_set:
            self.fluid.__dict__["boltzmann"] = default_boltzmann(self.units)
        if self.heat and self.initial.temperature is None and isinstance(self.fluid.temperature, float):
            self.initial.__dict__["temperature"] = self.fluid.temperature
        for key, formula in self.formulas().items():
            if isinstance(formula, Schedule):
                formula.key = key
        check_consistency(self)

    @property
    def name(self) -> str:
        return self._name

    @property
    def solver_path(self) -> str:
        """Which solver runs with no PETSc options: "fourier", "fourier-preconditioned" or "fieldsplit"."""
        return SolverChoice(self).path

    def updated(self, overrides: Overrides) -> "Case":
        """A copy with some keys changed: `{"time.steps": 5}` or `["time.steps=5"]`. None unsets a key."""
        return Case(self.name, **overridden(self.given(), overrides))

    def resolved(self) -> Tables:
        """Every table with its defaults filled in, and without the keys that have no value."""
        result = {name: {key: _plain(value) for key, value in table} for name, table in self._tables()}
        on_walls = {"velocity": True, "concentration": self.solute, "temperature": self.heat}
        result["boundary"] = self.boundary.resolved(self.grid.dim, [key for key in on_walls if on_walls[key]])
        result["analysis"]["record_every"] = self.record_interval
        labels: Tables = {"units": self.units} if self.units else {}
        return labels | {
            name: {key: value for key, value in table.items() if value is not None}
            for name, table in result.items()
        }

    def to_toml(self) -> str:
        """The resolved case as the text of a case file."""
        derived = [
            f"{name}.{key}" for name, key in _DERIVED if key not in getattr(self, name).model_fields_set
        ]
        return text.write_tables(self.resolved(), derived)

    @classmethod
    def from_toml(cls, toml: str, name: str = "case") -> "Case":
        """The case in the text of a case file. The files that it names need not exist."""
        return cls(name, **tables_in(toml))

    def __eq__(self, other: object) -> bool:
        return self.resolved() == other.resolved() if isinstance(other, Case) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.grid.cells, self.time.step, self.time.steps, self.noise.seed))


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return {"file": str(value.file)} if isinstance(value, tables.StartFile) else value


# Defaults that follow another key, each as a function of all the tables.
_DERIVED: dict[tuple[str, str], Callable[[Tables], object]] = {
    ("fluid", "boltzmann"): lambda given: default_boltzmann(given.get("units")),
    ("initial", "temperature"): lambda given: given["fluid"]["temperature"],
    ("time", "corrector"): lambda given: (
        SCHEMES[tables.scheme_name(given["time"]["scheme"])].default_corrector
    ),
    ("analysis", "record_every"): lambda given: tables.default_record_interval(given["time"]["steps"]),
}


def tables_in(toml: str) -> Tables:
    """The tables in a case's text, less the defaults that `to_toml` filled in and that still hold."""
    given = text.read_tables(toml)
    for (name, key), rule in _DERIVED.items():
        if re.search(rf"^{key} = \S+{text.DERIVED_MARK}\r?$", toml, flags=re.MULTILINE):
            try:
                if given[name][key] == rule(given):
                    del given[name][key]
            except (LookupError, TypeError, ValueError, OverflowError):
                continue  # Validation names what is wrong with these keys.
    return given


def overridden(given: Tables, overrides: Overrides) -> Tables:
    if isinstance(overrides, Mapping):
        return changed(given, overrides.items(), all_keys())
    settings = [overrides] if isinstance(overrides, str) else overrides
    return changed(given, map(text.read_override, settings), all_keys())


def all_keys() -> list[str]:
    """Every table and dotted key that a case may hold."""
    keys = ["initial.concentration.file", "initial.temperature.file"]
    keys += [f"analysis.signal.{name}" for count in (1, MAX_SOLUTES) for name in scalar_names(count, True)]
    for name, field in Case.model_fields.items():
        table: Any = next(iter(get_args(field.annotation)), field.annotation)
        keys += [name, *(f"{name}.{key}" for key in getattr(table, "model_fields", ()))]
    return keys + [f"boundary.{side}.{key}" for side in Boundary.model_fields for key in Wall.model_fields]
