"""The rest of the package learns of a scheme from its traits alone."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

import fhdpetsc
from fhdpetsc import Case, InputError, theory
from fhdpetsc.case.advice.report import report
from fhdpetsc.case.schema.schemes import SCHEMES, SchemeTraits

PACKAGE = Path(fhdpetsc.__file__).parent
NEW = SchemeTraits("new.NewScheme", has_inertia=True)
VARIABLE = {"solute.diffusivity": "6e-6*(0.5 + c)"}


def lines_that_choose_by_name(source):
    """Those that compare, match or look up a scheme's name."""

    def is_name(node):
        if isinstance(node, ast.Tuple | ast.List | ast.Set):
            return any(map(is_name, node.elts))
        return (isinstance(node, ast.Constant) and node.value in SCHEMES) or (
            isinstance(node, ast.Attribute) and ast.unparse(node).endswith("time.scheme")
        )

    def deciders(node):
        match node:
            case ast.Compare():
                return [node.left, *node.comparators]
            case ast.MatchValue(value=key) | ast.Subscript(slice=key):
                return [key]
            case ast.Dict():
                return node.keys
            case ast.Call(func=ast.Attribute(value=owner)):
                return [owner]
        return []

    return [node.lineno for node in ast.walk(ast.parse(source)) if any(map(is_name, deciders(node)))]


def test_only_the_registry_chooses_by_a_scheme_s_name():
    found = [
        f"{file.relative_to(PACKAGE)}:{line}"
        for file in PACKAGE.rglob("*.py")
        if file != PACKAGE / "case/schema/schemes.py"
        for line in lines_that_choose_by_name(file.read_text())
    ]
    assert found == []


@pytest.mark.parametrize(
    "source",
    [
        'scheme != "overdamped"',
        'name in ("inertial", "other")',
        "case.time.scheme == OTHER",
        "steps[case.time.scheme]",
        '{"inertial-unsplit": step}',
        'case.time.scheme.startswith("inert")',
        'match name:\n    case "inertial": pass',
    ],
)
def test_each_way_to_choose_by_name_is_found(source):
    assert lines_that_choose_by_name(source)


@pytest.fixture
def earth_with(monkeypatch):
    def register(traits, changes=None):
        monkeypatch.setitem(SCHEMES, "new", traits)
        return fhdpetsc.load_case("earth", {"grid.cells": [8, 8], "time.scheme": "new", **(changes or {})})

    return register


def test_a_new_scheme_brings_its_own_corrector(earth_with):
    case = earth_with(replace(NEW, default_corrector="trapezoidal"), {"time.corrector": None})
    assert case.time.corrector == "trapezoidal"
    assert Case.from_toml(case.to_toml()).updated({"time.scheme": "inertial"}).time.corrector == "midpoint"


def test_a_new_scheme_can_refuse_variable_coefficients(earth_with):
    assert earth_with(NEW, VARIABLE).variable_coefficients
    with pytest.raises(InputError, match=r'"new" needs constant coefficients.*use "inertial-unsplit"'):
        earth_with(replace(NEW, allows_variable_coefficients=False), VARIABLE)


def test_a_new_scheme_is_not_given_another_s_theory(earth_with):
    case = earth_with(NEW)
    assert 'does not cover time.scheme = "new"' in theory.why_not_covered(case)
    with pytest.raises(InputError, match=r"does not cover time\.scheme"):
        theory.predict(case)
    limits = [
        theory.continuum(each, [25.0], transient=False)["spectrum/steady"]
        for each in (case, case.updated({"time.scheme": "inertial"}))
    ]
    assert limits[0] == limits[1]


def test_a_new_scheme_is_not_given_another_s_error_estimates(earth_with):
    rows = [row for row in report(earth_with(NEW), {}, 1, 1).splitlines() if "error in S from" in row]
    assert len(rows) == 2 and all("unknown" in row for row in rows)
