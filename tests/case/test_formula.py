import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.case import Formula
from fhdpetsc.case.schema.parsing import FUNCTIONS
from fhdpetsc.errors import InputError

X = np.linspace(0.1, 0.9, 5)
Y = np.linspace(0.2, 0.7, 3)[:, None]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5 + 0.1*cos(2*pi*x/0.4)", 0.5 + 0.1 * np.cos(2 * np.pi * X / 0.4)),
        ("1 + 2*x^2", 1 + 2 * X**2),
        ("-x^2", -(X**2)),
        ("2^x^2", 2 ** (X**2)),
        ("x**-1 + x**0.5 + x**(y*2) + x**(y + 2)", 1 / X + np.sqrt(X) + X ** (Y * 2) + X ** (Y + 2)),
        ("1/2*x", X / 2),
        ("heaviside(x - 0.5)", [0, 0, 0.5, 1, 1]),
        ("min(x, y, 0.4) + max(x, y)", np.minimum(np.minimum(X, Y), 0.4) + np.maximum(X, Y)),
        ("erf(x) - erfc(x)", [2 * math.erf(x) - 1 for x in X]),
        (" Sin(PI * X)\n − e", np.sin(np.pi * X) - math.e),
        ("x % 0.25 + y // 0.25", X % 0.25 + Y // 0.25),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(Formula(text)(x=X, y=Y, t=3.0), expected, rtol=1e-14)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if hasattr(math, name) and name != "acosh"])
def test_functions_match_the_standard_library(name):
    arguments = (0.3, 0.7)[: FUNCTIONS[name].nin]
    formula = Formula(f"{name}({', '.join('xy'[: len(arguments)])})")
    assert formula(x=0.3, y=0.7) == pytest.approx(getattr(math, name)(*arguments), rel=1e-14)


def joined(parts):
    """A formula's text and its value, built side by side."""
    binary = st.sampled_from([("({}+{})", np.add), ("({}-{})", np.subtract), ("({}*{})", np.multiply)])
    unary = st.sampled_from([("tanh({})", np.tanh), ("(-{})", np.negative), ("({}^2)", np.square)])
    return st.one_of(st.tuples(binary, parts, parts), st.tuples(unary, parts)).map(
        lambda node: (
            node[0][0].format(*(text for text, _ in node[1:])),
            node[0][1](*(v for _, v in node[1:])),
        )
    )


@given(
    st.recursive(st.sampled_from([("x", X), ("y", Y), ("1.5", 1.5), ("(x+y)", X + Y)]), joined, max_leaves=12)
)
def test_any_expression_matches_numpy_with_and_without_out(pair):
    text, expected = pair
    formula, out, x = Formula(text), np.full((3, 5), np.nan), X.copy()
    np.testing.assert_array_equal(formula(x=x, y=Y), expected)
    assert formula(x=x, y=Y, out=out) is out
    np.testing.assert_array_equal(out, np.broadcast_to(expected, out.shape))
    np.testing.assert_array_equal(x, X)


@given(
    st.lists(st.sampled_from([*"xc019.e+-*/^%(),_ j", "sin", "pi", "if", "not", "None", "**"]), max_size=12)
)
def test_any_text_is_a_formula_or_an_input_error(pieces):
    try:
        formula = Formula("".join(pieces))
    except InputError as error:
        assert "formula" in str(error)
    else:
        assert formula(x=X, c=X).dtype == float


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "only arithmetic"),
        ("x.__class__", "only arithmetic"),
        ("x if y else 1", "only arithmetic"),
        ("[x][0]", "only arithmetic"),
        ("sin(*x)", "only arithmetic"),
        ("True + x", "only arithmetic"),
        ("1j*x", "only arithmetic"),
        ("x # note", "only arithmetic"),
        ("y > 0.5", "heaviside"),
        ("exit(1)", "unknown function"),
        ("sine(x)", "did you mean sin"),
        ("300 + T", "unknown name 'T'"),
        ("2x", r"needs its \*"),
        ("0,5*x", "not a comma"),
        ("sin(0,5*x)", "not a comma"),
        ("sin(x", "brackets"),
        (" ", "empty"),
        ("9**9**9", "not a finite number"),
        ("x + 1/0", "not a finite number"),
        pytest.param("9" * 3000, "not a finite number", id="digits"),
        pytest.param("x+" * 3000 + "1", "too long", id="long"),
        pytest.param("x+" * 1500 + "1", "too deep", id="chained"),
        pytest.param("-" * 3900 + "x", "too deep", id="signs"),
        pytest.param("x^" * 1900 + "x", "too deep", id="powers"),
        pytest.param("(" * 60 + "x" + ")" * 60, "too deep", id="brackets"),
    ],
)
def test_refused(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Formula(text)
    assert len(str(caught.value)) < 500


@pytest.mark.filterwarnings("error")
def test_undefined_values_come_back_without_warnings():
    assert np.isnan(Formula("sqrt(c)")(c=-X)).all()


def test_the_result_is_never_the_input():
    for formula in (Formula("c"), Formula(lambda c: c)):
        assert not np.shares_memory(formula(c=X), X)


def test_out_allocates_no_field():
    formula, c, out = Formula("(1 + c^2)*exp(3*c)/(2 - tanh(c))"), np.zeros(100_000), np.empty(100_000)
    formula(c=c, out=out)
    tracemalloc.start()
    formula(c=c, out=out)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < c.nbytes / 10
    assert (out == 0.5).all()


def test_a_callable_gets_only_what_it_names():
    formula = Formula(lambda y, x, scale=2.0: scale * x - y, "xyzt")
    assert formula.variables == {"x", "y"}
    np.testing.assert_array_equal(formula(x=X, y=Y, z=0.0, t=1.0), 2 * X - Y)


@pytest.mark.parametrize("function", [np.exp, lambda phi: np.exp(phi), lambda *, c: np.exp(c)])
def test_a_callable_of_c_may_call_it_anything(function):
    np.testing.assert_array_equal(Formula(function, "c")(c=X), np.exp(X))


def test_a_callable_of_the_wrong_variable_is_refused():
    with pytest.raises(InputError, match="asks for y"):
        Formula(lambda y: y, "c")


def test_a_callable_cannot_change_its_argument():
    with pytest.raises(ValueError, match="read-only"):
        Formula(lambda c: np.add(c, 1, out=c))(c=X.copy())


def test_formulas_can_be_sent_between_ranks():
    assert pickle.loads(pickle.dumps(Formula("erf(c)")))(c=1.0) == pytest.approx(math.erf(1.0))
