"""What the caller's functions take, read from their parameters."""

import inspect
import numbers
import traceback
from inspect import Parameter
from typing import Any

from fhdpetsc.errors import InputError, warn

_PASSED = {
    "x": "the state",
    "t": "the time",
    "v": "the vector",
    "rhs": "the right side",
    "weight": "the weight",
}
# Not T, tau or t0, which are as likely a temperature, a relaxation time or a pulse's centre.
_TIME_NAMES = {"t", "tt", "tn", "t_n", "t_now", "now", "time", "Time", "TIME", "times", "current_time"}
_UNUSED_NAMES = {"", "unused", "ignored"}
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


def parameters_of(name: str, given: Any) -> tuple[str, ...]:
    """What `given` depends on, read from its signature: (), ("x",), ("t",) or ("x", "t")."""
    if not callable(given):
        return ()
    try:
        parameters = inspect.signature(given).parameters.values()
    except (TypeError, ValueError):
        return ("x",)
    positional = [p for p in parameters if p.kind in _POSITIONAL]
    required = sum(p.default is p.empty for p in positional)
    is_time = [p.name in ("t", "time") for p in positional]
    takes_any = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    if required > 2 or (required == 2 and is_time[0]) or not (positional or takes_any):
        got = ", ".join(p.name for p in positional)
        raise InputError(f"{name} must take (x), (x, t) or (t), but takes ({got})")
    if is_time[:1] == [True]:
        return ("t",)
    return ("x", "t") if required == 2 or is_time[1:2] == [True] else ("x",)


def warn_of_mismatch(name: str, function: Any, passed: tuple[str, ...]) -> None:
    """Arguments go by position. Warn of each parameter whose name or default says that it expects another."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return
    received = dict(zip((p.name for p in parameters if p.kind in _POSITIONAL), passed, strict=False))
    bound = getattr(function, "keywords", None) or {}  # What functools.partial fixes is meant to be fixed.
    faults = [_fault(p, received.get(p.name), passed) for p in parameters if p.name not in bound]
    if any(faults):
        warn(
            f"{name}({', '.join(p.name for p in parameters)}) is called as {name}({', '.join(passed)}), so "
            f"{' and '.join(filter(None, faults))}. If that is meant, rename it; if not, reorder the "
            "parameters, or bind a constant with functools.partial or a lambda",
            stacklevel=_callers_level(),
        )


def _fault(parameter: Parameter, received: str | None, passed: tuple[str, ...]) -> str | None:
    word = parameter.name.strip("_")
    expected = "t" if word in _TIME_NAMES else word
    is_number = isinstance(parameter.default, numbers.Number)
    if received is None:
        # An array for a default is a constant that the function carries, as in `lambda u, x=grid`.
        if expected in ("x", "t") and expected not in passed and (is_number or parameter.default is None):
            return f"'{parameter.name}' keeps its default and never receives {_PASSED[expected]}"
        return None
    # Any name may mean the state, so a parameter that receives it is suspect only on other evidence.
    is_suspect = received == "t" or expected in ("t", *passed) or is_number
    if is_suspect and expected != received and word not in _UNUSED_NAMES:
        return f"'{parameter.name}' receives {_PASSED[received]}"
    return None


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside this package."""
    packages = (
        frame.f_globals.get("__package__") or "" for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    return next((level for level, name in enumerate(packages) if not name.startswith("fhdpetsc.sde")), 1)
