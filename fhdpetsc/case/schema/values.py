"""The kinds of value that a key can take: lenient about spelling, strict about meaning."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from fhdpetsc.case.schema.formula import Formula, attempted
from fhdpetsc.case.wording import listed, nearest, shown
from fhdpetsc.errors import InputError

AXES = ("x", "y", "z")
MAX_COUNT = 2**31 - 1
MAX_SOLUTES = 8
TEMPERATURE = "temperature"

Reader = Callable[[Any], Any]


class Table(BaseModel):
    """One table of a case file."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    def given(self) -> dict[str, Any]:
        """The keys that the user set, without the defaults."""
        chosen = {key: value for key, value in self if key in self.model_fields_set}
        return {key: value.given() if isinstance(value, Table) else value for key, value in chosen.items()}


def scalar_names(solutes: int, has_heat: bool) -> list[str]:
    """As results and snapshots name the fields."""
    names = ["concentration"] if solutes == 1 else [f"concentration_{n + 1}" for n in range(solutes)]
    return names + [TEMPERATURE] * has_heat


def symbol(name: str) -> str:
    """What formulas and messages call the scalar of this name."""
    return re.sub("^concentration_?", "c", name)


def number(value: Any) -> float:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"must be a number, not {shown(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    except ValueError:
        try:
            result = float(Formula(str(value), allowed=())())
        except InputError:
            hint = "; write decimals with a point, not a comma" if re.search(r"\d,\d", str(value)) else ""
            raise InputError(f"must be a number, not {shown(value)}{hint}") from None
    if not math.isfinite(result):
        raise InputError(f"must be a finite number, not {shown(value)}")
    return result


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise InputError(f"must be positive, not {shown(value)}")
    return result


def non_negative(value: Any) -> float:
    if (result := number(value)) < 0:
        raise InputError(f"must not be negative, but is {shown(value)}")
    return result


def fraction(value: Any) -> float:
    if (result := positive(value)) >= 1:
        raise InputError(f"must be less than 1, not {shown(value)}")
    return result


def whole(least: int, most: int = MAX_COUNT) -> Reader:
    def read(value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[0-9]{1,40}\s*", value):
            value = int(value)
        is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        result = int(value) if is_integer else number(value)
        if result != int(result):
            raise InputError(f"must be a whole number, not {shown(value)}")
        if result < least:
            raise InputError(f"must be at least {least}, not {shown(value)}")
        if result > most:
            raise InputError(f"must be at most {most}, not {shown(value)}")
        if not is_integer and result > 2**53:
            raise InputError(f"{shown(value)} has lost digits as a float; write it as an integer")
        return int(result)

    return read


def flag(value: Any) -> bool:
    word = str(value).strip().lower() if isinstance(value, str | bool | np.bool_) else ""
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise InputError(f"must be true or false, not {shown(value)}")
    return word in ("true", "yes", "on")


def matching(value: Any, words: Sequence[str]) -> str | None:
    """The word that `value` spells, whatever its letter case, spaces, hyphens and underscores."""
    if not isinstance(value, str):
        return None
    letters = re.sub(r"[\s_\-‐-―−]", "", unicodedata.normalize("NFKC", value)).lower()
    return next((word for word in words if word.replace("-", "").lower() == letters), None)


def choice(*words: str, otherwise: str = "") -> Reader:
    def read(value: Any) -> str:
        if word := matching(value, words):
            return word
        options = [f'"{word}"' for word in words] + ([otherwise] if otherwise else [])
        close = nearest(value.strip().lower(), words) if isinstance(value, str) else None
        hint = f'; did you mean "{close}"?' if close else ""
        raise InputError(f"must be {listed(options, 'or')}, not {shown(value)}{hint}")

    return read


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def per_axis(entry: Reader) -> Reader:
    def read(value: Any) -> tuple[Any, ...]:
        if not is_list(value) or len(value) not in (2, 3):
            raise InputError(
                f"must be a list with one entry an axis, [x, y] or [x, y, z], not {shown(value)}"
            )
        return _entries(entry, value, AXES)

    return read


def per_solute(entry: Reader) -> Reader:
    """One value, or a list with an entry for each of several solutes."""

    def read(value: Any) -> Any:
        if not is_list(value):
            return entry(value)
        if not 1 <= len(value) <= MAX_SOLUTES:
            raise InputError(f"must have an entry for each of 1 to {MAX_SOLUTES} solutes, not {len(value)}")
        return _entries(entry, value, [f"solute {n + 1}" for n in range(MAX_SOLUTES)])

    return read


def _entries(entry: Reader, values: Any, labels: Sequence[str]) -> tuple[Any, ...]:
    entries = []
    for label, each in zip(labels, values, strict=False):
        try:
            entries.append(entry(each))
        except InputError as error:
            raise InputError(f"{error} (the entry for {label})") from None
    return tuple(entries)


def _matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if len(value) > MAX_SOLUTES:
        raise InputError(f"may have at most {MAX_SOLUTES} rows, one a solute, not {len(value)}")
    if not len(value) or not all(is_list(row) and len(row) == len(value) for row in value):
        raise InputError(
            f"must be a square matrix for several solutes, as rows like [[2, 0], [0, 1]], not {shown(value)}"
        )
    return tuple(
        _entries(number, row, [f"row {i + 1}, column {j + 1}" for j in range(len(row))])
        for i, row in enumerate(value)
    )


def varying(variables: Sequence[str], constant: Reader = number) -> Reader:
    """A number, or a formula or callable in these variables."""

    def read(value: Any) -> float | Formula:
        source = value.source if isinstance(value, Formula) else value
        if not (isinstance(source, str) or callable(source)):
            return constant(source)
        formula = Formula(source, tuple(variables))
        return formula if formula.variables else constant(float(attempted(formula)))

    return read


def coefficient(constant: Reader, or_matrix: bool = False) -> Callable[[Any, ValidationInfo], Any]:
    """A number, or a formula in the case's scalars, whose symbols are the context of the validation."""

    def read(value: Any, info: ValidationInfo) -> Any:
        return (
            _matrix(value) if or_matrix and is_list(value) else varying(info.context or (), constant)(value)
        )

    return read


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, BeforeValidator(positive)]
NonNegative = Annotated[float, BeforeValidator(non_negative)]
Count = Annotated[int, BeforeValidator(whole(1))]
CountOrZero = Annotated[int, BeforeValidator(whole(0))]
Flag = Annotated[bool, BeforeValidator(flag)]
