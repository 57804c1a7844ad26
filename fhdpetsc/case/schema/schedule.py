"""Forcing that varies in time alone: gravity, ΔT, and what the walls impose."""

import math
import re
from collections.abc import Callable
from typing import Any

from fhdpetsc.case.schema.formula import Formula, attempted
from fhdpetsc.case.schema.values import Reader, number
from fhdpetsc.errors import InputError


class Schedule(Formula):
    """A formula in t, whose every value must pass `check`. The case gives it its `key`, for messages."""

    key = "a formula"

    def __init__(self, source: str | Callable[..., Any], check: Reader) -> None:
        super().__init__(source, "t")
        self._check = check

    def at(self, t: float) -> float:
        """NaN for a callable that was not stored."""
        if self.is_placeholder:
            return math.nan
        try:
            return self._check(float(attempted(self, t=t)))
        except InputError as error:
            raise InputError(
                f"at t = {t:g}, {self.key}{':' * (error.__cause__ is not None)} {error}"
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, (self.source, self._check), {"key": self.key}


def at_time(quantity: float | Formula, t: float) -> float:
    """Raises InputError, with the key and the time, for a value that is not finite or is out of range."""
    if isinstance(quantity, Formula):
        assert isinstance(quantity, Schedule)
        return quantity.at(t)
    return quantity


def scheduled(check: Reader = number) -> Reader:
    """A number, or a formula or callable in t."""

    def read(value: Any) -> float | Formula:
        source = value.source if isinstance(value, Formula) else value
        if not (isinstance(source, str) or callable(source)):
            return check(source)
        try:
            schedule = Schedule(source, check)
        except InputError:
            if callable(source) or re.search(r"[tT]|\b[cxyz]\b", source):
                raise
            return check(source)  # Its message suits a mistyped number better.
        return schedule if schedule.variables else check(float(attempted(schedule)))

    return read
