"""A coefficient or a starting field that varies: a formula's text, or a Python callable."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.case.schema.parsing import VARIABLES, parse
from fhdpetsc.case.wording import listed
from fhdpetsc.errors import InputError

_PLACEHOLDER = re.compile(r"<python callable [\w.]{1,80}\(((?:(?:temperature|c\d|[cxyzt])(?:, )?){1,13})\)>")


class Formula:
    """A function of the scalars, x, y, z or t, evaluated on arrays: `Formula("1 + c^2")(c=field)`.

    `source` is a formula's text or a callable, which gets only the arguments that it names. `text` is how
    a case file stores it: for a callable, a placeholder that can be read back but not evaluated.
    """

    def __init__(self, source: str | Callable[..., Any], allowed: Sequence[str] = VARIABLES) -> None:
        self.source = source
        self._allowed = tuple(allowed)
        self._scratch: dict[int, np.ndarray] = {}
        self.is_placeholder = False
        if not isinstance(source, str):
            self._positional, self._keywords = _arguments_of(source, allowed)
            names = [*self._positional, *self._keywords]
            label = re.sub(r"\W", "", getattr(source, "__name__", type(source).__name__))[:80] or "function"
            self.text = f"<python callable {label}({', '.join(names)})>"
        elif stored := _PLACEHOLDER.fullmatch(source):
            self.text, self.is_placeholder, names = source, True, stored[1].split(", ")
        else:
            self._program = parse(source, allowed)
            self.text = " ".join(source.split())
            names = [instruction for instruction in self._program if isinstance(instruction, str)]
        self.variables = frozenset(names)

    def __call__(self, *, out: np.ndarray | None = None, **values: ArrayLike) -> np.ndarray:
        """The value, broadcast over the variables that it uses; other keywords are ignored.

        With `out`, which must not overlap a variable, the value is broadcast into it, and from the second
        call on a formula's text allocates no array of that size.
        """
        if self.is_placeholder:
            raise InputError(
                f"{self.text} stands for a function that was not stored; give it again from Python"
            )
        if missing := self.variables - values.keys():
            raise TypeError(f"{self!r} needs {listed(sorted(missing))}")
        arrays = {name: np.asarray(values[name], dtype=float) for name in self.variables}
        with np.errstate(all="ignore"):
            value = (
                self._run(arrays, out) if isinstance(self.source, str) else self._call(self.source, arrays)
            )
        if out is None:
            is_input = any(np.may_share_memory(value, array) for array in arrays.values())
            return value.copy() if is_input else value
        if value is not out:
            out[...] = value
        return out

    def _run(self, arrays: dict[str, np.ndarray], out: np.ndarray | None) -> np.ndarray:
        stack: list[Any] = []
        for instruction in self._program:
            if isinstance(instruction, float):
                stack.append(instruction)
            elif isinstance(instruction, str):
                stack.append(arrays[instruction])
            else:
                level = len(stack) - instruction.nin
                operands = stack[level:]
                target = None
                if out is not None and np.broadcast(*operands).shape == out.shape:
                    target = self._buffer(level, out)
                stack[level:] = [instruction(*operands, out=target)]
        return np.asarray(stack[0])

    def _buffer(self, level: int, out: np.ndarray) -> np.ndarray:
        """The array that holds the intermediate value at this level of the stack."""
        if level == 0:
            return out
        if level not in self._scratch or self._scratch[level].shape != out.shape:
            self._scratch[level] = np.empty(out.shape)
        return self._scratch[level]

    def _call(self, function: Callable[..., Any], arrays: dict[str, np.ndarray]) -> np.ndarray:
        # Read-only views, so that `c += 1` in the user's function cannot change the run's field.
        views = {name: np.broadcast_to(array, array.shape) for name, array in arrays.items()}
        value = np.asarray(
            function(
                *(views[name] for name in self._positional), **{name: views[name] for name in self._keywords}
            )
        )
        if value.dtype.kind not in "biuf":
            raise InputError(f"{self.text} must return real numbers, not values of type {value.dtype}")
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        value = value.astype(float, copy=False)
        return value if value.shape == shape else np.broadcast_to(value, shape).copy()

    @property
    def meaning(self) -> str:
        """The same for all spellings of one computation, whichever way round its sums and products are."""
        if self.is_placeholder or callable(self.source):
            return self.text
        stack: list[str] = []
        for instruction in self._program:
            if isinstance(instruction, np.ufunc):
                operands = stack[-instruction.nin :]
                if instruction in (np.add, np.multiply):
                    operands.sort()
                stack[-instruction.nin :] = [f"{instruction.__name__}({','.join(operands)})"]
            else:
                stack.append(str(instruction))
        return stack[0]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Formula):
            return NotImplemented
        both_callable = callable(self.source) and callable(other.source)
        return self.source == other.source if both_callable else self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.source, self._allowed)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def evaluate(quantity: float | Formula, **values: ArrayLike) -> np.ndarray:
    """A quantity's value, whether it varies or not."""
    return quantity(out=None, **values) if isinstance(quantity, Formula) else np.asarray(quantity)


def depends_on(quantity: float | Formula, variable: str) -> bool:
    return isinstance(quantity, Formula) and variable in quantity.variables


def attempted(quantity: float | Formula, prefix: str = "", **values: ArrayLike) -> np.ndarray:
    """`evaluate` for use before a run: any exception from the user's callable becomes an InputError."""
    try:
        return evaluate(quantity, **values)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"{prefix}the callable fails (it gets NumPy arrays): {reason}") from error


def _arguments_of(function: Callable[..., Any], allowed: Sequence[str]) -> tuple[list[str], list[str]]:
    """The variables that a callable takes by position, and those that it takes by name."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = [inspect.Parameter("args", inspect.Parameter.VAR_POSITIONAL)]
    required = [each for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD]
    if len(allowed) == 1 and required and required[0].kind != required[0].KEYWORD_ONLY:
        # With one variable, the parameter may have any name (lambda phi: ...) except another variable's.
        only, is_ufunc = required[0], isinstance(function, np.ufunc)
        is_free = only.name not in VARIABLES or only.kind == only.POSITIONAL_ONLY or is_ufunc
        if is_free and all(each.kind == each.VAR_POSITIONAL for each in required[1:]):
            return list(allowed), []
    if unknown := [each.name for each in required if each.name not in allowed]:
        raise InputError(
            f"the callable asks for {listed(unknown)}, but its arguments may be only {listed(allowed)}"
        )
    named = [each for each in parameters if each.name in allowed]
    positional = [each.name for each in named if each.kind == each.POSITIONAL_ONLY]
    if not named and any(each.kind == each.VAR_KEYWORD for each in parameters):
        return [], list(allowed)
    return positional, [each.name for each in named if each.name not in positional]
