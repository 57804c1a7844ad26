"""Turn a formula's text into a postfix program of NumPy ufuncs. The text is parsed, never run."""

import ast
import itertools
import math
import re
import warnings
from collections.abc import Collection

import numpy as np

from fhdpetsc.case.wording import listed, nearest, shown
from fhdpetsc.errors import InputError, refusing

MAX_LENGTH = 4000
MAX_BRACKETS = 50
MAX_DEPTH = 200

VARIABLES = ("c", "x", "y", "z", "t")
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

# A number or a variable's name is pushed on the stack; a ufunc replaces its operands with its result.
Program = list[float | str | np.ufunc]

FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot")},
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt")},
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "ceil", "mod", "heaviside")},
    **{
        prefix + name: getattr(np, "arc" + name)
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
        for prefix in ("a", "arc")
    },
    **dict.fromkeys(("min", "minimum"), np.minimum),
    **dict.fromkeys(("max", "maximum"), np.maximum),
    "ln": np.log,
    "pow": np.power,
}
SCIPY_FUNCTIONS = ("erf", "erfc")

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_FAST_POWERS: dict[object, np.ufunc] = {2.0: np.square, 0.5: np.sqrt, -1.0: np.reciprocal}
# Replaced in the text, so that ^ binds as tightly as ** does.
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"})
_TOO_DEEP = f"it is too deep: at most {MAX_DEPTH} operations may be chained"
_DECIMAL_COMMA = "; write decimals with a point, not a comma"


def parse(text: str, allowed: Collection[str]) -> Program:
    """The program for `text`, with its constant parts worked out."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is too long: {len(text)} characters, and the limit is {MAX_LENGTH}")
    with refusing(f"formula {shown(text)}", InputError):
        return _translate(_tree(" ".join(text.translate(_SPELLINGS).split())), allowed, depth=0)


def _tree(text: str) -> ast.expr:
    if not text:
        raise InputError("it is empty")
    if re.search("[<>=]", text):
        raise InputError("only arithmetic is allowed, not comparisons; for a step use heaviside(y - 0.5)")
    if stray := re.search(r"[^A-Za-z0-9_π+\-*/%()., ]", text):
        raise InputError(f"only arithmetic is allowed, and {shown(stray[0])} is no part of it")
    if max(itertools.accumulate((letter == "(") - (letter == ")") for letter in text)) > MAX_BRACKETS:
        raise InputError(f"it is too deep: brackets nest at most {MAX_BRACKETS} times")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except (SyntaxError, ValueError):
        hint = ""
        if text.count("(") != text.count(")"):
            hint = "; its brackets do not match"
        elif re.search(r"\d,\d", text):
            hint = _DECIMAL_COMMA
        elif re.search(r"(\b[\d.]+|\)) ?(?![eE][-+]?\d)[A-Za-zπ(]", text):
            hint = "; a product needs its *"
        raise InputError(f"it is not valid arithmetic{hint}") from None


def _translate(node: ast.expr, allowed: Collection[str], depth: int) -> Program:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    function: np.ufunc
    operands: list[ast.expr]
    match node:
        case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
            # Through a string, so that an integer past the largest float becomes inf.
            return [_finite(float(str(number)) if number < 10**309 else math.inf)]
        case ast.Name(id=name):
            return [_named(name, allowed)]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            function, operands = np.negative if isinstance(sign, ast.USub) else np.positive, [node.operand]
        case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [node.left, node.right]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            function, operands = _called(name, node.args)
        case ast.Tuple():
            raise InputError(f"it has a stray comma{_DECIMAL_COMMA}")
        case _:
            raise InputError("only arithmetic on numbers, variables and the usual functions is allowed")
    programs = [_translate(operand, allowed, depth + 1) for operand in operands]
    while len(programs) > function.nin:
        programs[:2] = [_applied(function, programs[:2])]
    return _applied(function, programs)


def _applied(function: np.ufunc, operands: list[Program]) -> Program:
    program = [instruction for operand in operands for instruction in operand]
    if all(isinstance(instruction, float) for instruction in program):
        with np.errstate(all="ignore"):
            return [_finite(float(function(*program)))]
    if function is np.power and program[-1] in _FAST_POWERS:
        return [*program[:-1], _FAST_POWERS[program[-1]]]
    return [*program, function]


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise InputError("a part of it is not a finite number: it is too large, or undefined")
    return number


def _named(name: str, allowed: Collection[str]) -> float | str:
    # Do not fold T to t: the user means the temperature, and would silently get the time.
    folded = name if name == "T" else name.lower()
    if folded in CONSTANTS:
        return CONSTANTS[folded]
    if folded in allowed:
        return folded
    if folded in FUNCTIONS or folded in SCIPY_FUNCTIONS:
        raise InputError(f"{name} is a function, and needs its argument in brackets")
    usable = f"may use only {listed(allowed)}" if allowed else "takes a number, with no variables"
    raise InputError(f"unknown name {shown(name)}: this key {usable}")


def _called(name: str, arguments: list[ast.expr]) -> tuple[np.ufunc, list[ast.expr]]:
    if name.lower() in SCIPY_FUNCTIONS:
        import scipy.special

        function = getattr(scipy.special, name.lower())
    elif (function := FUNCTIONS.get(name.lower())) is None:
        known = sorted([*FUNCTIONS, *SCIPY_FUNCTIONS])
        close = nearest(name.lower(), known)
        hint = f"did you mean {close}?" if close else f"a formula may call {listed(known)}"
        raise InputError(f"unknown function {shown(name)}; {hint}")
    if function is np.heaviside and len(arguments) == 1:
        return function, [*arguments, ast.Constant(0.5)]
    takes_many = function in (np.minimum, np.maximum)
    if len(arguments) < function.nin or (len(arguments) > function.nin and not takes_many):
        wanted = "one argument" if function.nin == 1 else "two arguments"
        hint = _DECIMAL_COMMA if len(arguments) > function.nin else ""
        raise InputError(f"{name} takes {wanted}, not {len(arguments)}{hint}")
    return function, arguments
