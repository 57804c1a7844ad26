"""The units of the folders that are drawn together, and labels with them."""

import re
from collections.abc import Sequence

from fhdpetsc.case import Case
from fhdpetsc.case.schema.units import BOLTZMANN
from fhdpetsc.case.schema.values import TEMPERATURE, symbol
from fhdpetsc.errors import InputError, warn
from fhdpetsc.io.labels import unit_of


def math_symbol(name: str) -> str:
    """Of a scalar or a component of the velocity, in mathtext: T, c, c_1 or v_x."""
    return "T" if name == TEMPERATURE else re.sub(r"^c(?=\d)", "c_", symbol(name)).replace("velocity", "v")


class Units:
    """Labels have units only if every case names them. Raises InputError for cases in different units."""

    def __init__(self, cases: Sequence[Case], names: Sequence[str]) -> None:
        by_constant = {value: system for system, value in BOLTZMANN.items()}
        systems = [case.units or by_constant.get(case.fluid.boltzmann) for case in cases]
        named = {case.units for case in cases}
        each = "; ".join(
            f"{name} is in {case.units}"
            if case.units
            else f"{name} names none, and has k_B = {case.fluid.boltzmann:g}"
            for case, name in zip(cases, names, strict=True)
        )
        if any(named) and len(set(systems)) > 1:
            raise InputError(f"folders in different units cannot be drawn together: {each}")
        if len(named) > 1 or set(systems) >= BOLTZMANN.keys():
            warn(f"the folders' units may differ, and their numbers are drawn as they are: {each}")
        self._system = cases[0].units if all(named) else None

    def of(self, quantity: str, subject: str = "") -> str:
        text = unit_of(self._system, quantity, subject) if self._system else ""
        return "" if text == "1" else re.sub(r"\^(\d)", r"$^\1$", text)

    def label(self, text: str, quantity: str, subject: str = "") -> str:
        return f"{text} ({unit})" if (unit := self.of(quantity, subject)) else text

    def time(self, value: float) -> str:
        return f"$t$ = {value:g} {self.of('time')}".strip()

    def interval(self, start: float, end: float) -> str:
        return f"{start:g} < $t$ ≤ {end:g} {self.of('time')}".strip()

    def wavenumber(self, value: float) -> str:
        return f"$k$ = {value:.4g} {self.of('wavenumber').removeprefix('1')}".strip()
