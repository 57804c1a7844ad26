"""The keys of heat, several solutes and the forcing, as users type them."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.case import Case, load_case
from fhdpetsc.case.schema.fields import fields_of, signal_of
from fhdpetsc.cli.main import main
from fhdpetsc.errors import InputError

BINARY, TERNARY, EARTH = map(load_case, ("binary", "ternary", "earth"))
UNRESISTED = ["time.scheme=overdamped", "boundary.y.velocity=slip"]


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("ternary", ["solute.expansion=[1,2,3]"], "solute.expansion has 3 entries"),
        ("ternary", ["soret.coefficient=1e-3"], "soret.coefficient has one entry"),
        ("ternary", ["boundary.y_low.concentration=[0.8]"], "y_low.concentration has one entry"),
        ("binary", ["initial.concentration=[0.1,0.2]"], "is for 1 solute"),
        ("ternary", ["solute.diffusivity=[6e-6,5e-6]"], "square matrix"),
        ("ternary", ["solute.diffusivity=[[1,2],[-2,1]]"], "real and positive, but they are 1+2j"),
        ("ternary", ["solute.diffusivity=[[1,2],[2,1]]"], "real and positive, but they are 3 and -1"),
        ("ternary", ["solute.equilibrium_spectrum=[[1,0],[0,1e-6]]"], "DΘ + ΘDᵀ has a negative eigenvalue"),
        ("ternary", ["solute.equilibrium_spectrum=[[1,0.1],[0,1]]"], "symmetric"),
        ("binary", ["solute.equilibrium_spectrum=1e-30"], "negative eigenvalue: soret.coefficient"),
        ("ternary", ["boundary.y_low.concentration=[0.8,no-flux]"], "fixes c1 but not c2"),
        ("binary", ["soret.temperature_difference=0"], "cannot be given with [heat]"),
        ("binary", ["analysis.signal.c=1"], "the fields are concentration and temperature"),
        ("binary", ["analysis.signal={}"], "names no field"),
        ("earth", [*UNRESISTED, "fluid.force=[1,0]"], "nothing resists"),
        ("earth", [*UNRESISTED, "fluid.force=[sin(t),0]"], "nothing resists"),
        ("binary", ["heat=none"], "[heat] is missing, and boundary.y_low.temperature"),
        ("binary", ["fluid.gravity=981/t"], "at t = 0, fluid.gravity must be a finite number"),
        ("binary", ["boundary.y_high.temperature=300+x"], "may use only t"),
        ("binary", ["boundary.y_high.temperature=310,5"], "with a point"),
        ("binary", ["boundary.y_high.velocity=[0,sin(t)]"], "normal part"),
        ("ternary", ["heat.diffusivity=8e-4*c"], "may use only c1, c2 and temperature"),
    ],
)
def test_bad_input_exits_2_with_its_cause(name, settings, cause, capsys):
    assert main(["check", name, *(f"--set={each}" for each in settings)]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1) and cause in err


def test_set_takes_lists_matrices_and_formulas():
    case = TERNARY.updated(
        [
            "solute.diffusivity=[[.6e-5, 1/1e7], [0, 5.e-6]]",
            "boundary.y_low.concentration=[0.8 + 0.1*min(t,1), 0.1]",
            "boundary.y_high.velocity=[0.5*max(t,2),0]",
            "boundary.y_high.temperature=Insulated",
            "analysis.signal.Temperature=2",
            "analysis.signal.concentration_1=none",
        ]
    )
    assert case.solute.diffusivity == ((6e-6, 1e-7), (0, 5e-6))
    assert [field.fixed_values(1, t=0.5) for field in fields_of(case)] == [[0.8 + 0.05], [0.1], [288]]
    assert case.boundary.walls(1)[1].speed_at(6) == [3, 0, 0]
    assert signal_of(case) == {"concentration_2": -0.08, "temperature": 2}


def test_set_can_remove_the_heat_and_then_the_solute():
    cold = BINARY.updated(
        ["heat=none", "boundary.y.temperature=none", "soret.temperature_difference=20", "analysis=none"]
    )
    assert signal_of(cold) == {"concentration": 1} and "insulated" not in cold.to_toml()
    assert fields_of(cold.updated(["solute=none", "soret=none", "initial=none"])) == []


def test_lists_of_one_entry_are_one_solute():
    lists = {"solute.diffusivity": [[6.21e-6]], "solute.expansion": [0.27], "initial.concentration": [0.5]}
    assert EARTH.updated(lists | {"boundary.y.concentration": ["no-flux"]}).to_toml() == EARTH.to_toml()


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [np.array, np.matrix, lambda rows: tuple(map(np.array, rows))])
def test_arrays_stand_in_for_lists(kind):
    arrays = {
        "solute.diffusivity": kind(TERNARY.solute.diffusivity),
        "solute.expansion": np.array(TERNARY.solute.expansion),
        "heat.expansion": np.array(TERNARY.heat.expansion),
    }
    assert TERNARY.updated(arrays).to_toml() == TERNARY.to_toml()


def test_a_callable_in_t_gets_one_time_and_is_stored_as_a_placeholder():
    case = BINARY.updated({"boundary.y_high.temperature": lambda t: 310 if t < 1 else math.sqrt(5 - t)})
    heat = fields_of(case)[-1]
    assert heat.fixed_values(1, t=1) == [290, 2]
    with pytest.raises(InputError, match=r"at t = 6, boundary\.y_high\.temperature: the callable fails"):
        heat.fixed_values(1, t=6)
    assert Case.from_toml(case.to_toml()) == case


def test_a_later_failure_of_a_force_does_not_refuse_the_case():
    force = [lambda y, t: np.sin(2 * np.pi * y / 0.13) * math.sqrt(5 - t), 0]
    assert BINARY.updated(UNRESISTED).updated({"fluid.force": force}).fluid.force


@st.composite
def cases(draw):
    """Valid ones, with any mix of fields and forcing."""
    count, has_heat = draw(st.integers(0, 3)), draw(st.booleans())
    forcing = st.floats(0.1, 9) | st.sampled_from(["1 + t", "2 + sin(30*t)", "sqrt(1 - t)", "1 - 2*t"])

    def each(values):
        return draw(st.lists(values, min_size=count, max_size=count))

    def wall():
        keys = {"velocity": draw(st.sampled_from(["slip", "no-slip", ["0.1*t", 0]]))}
        keys |= {"concentration": each(forcing)} if count and draw(st.booleans()) else {}
        return keys | ({"temperature": draw(forcing | st.just("insulated"))} if has_heat else {})

    starts = st.sampled_from([0.25, "0.5 + 0.1*y", {"file": "start.h5"}])
    tables = {
        "grid": {"cells": [6, 5], "size": [2, 1], "depth": 1},
        "boundary": {"y_low": wall(), "y_high": wall()},
        "fluid": {"density": 1, "kinematic_viscosity": 1, "temperature": 3, "gravity": draw(forcing)},
        # No net part along x, which an overdamped run between slip walls refuses.
        "fluid.force": draw(st.sampled_from([None, [0, 1], ["cos(pi*y)*sin(t)", "x"]])),
        "time": {"scheme": draw(st.sampled_from(["overdamped", "inertial", "uniform"])), "step": 0.1},
        "time.steps": 20,
    }
    if has_heat:
        tables["heat"] = {"diffusivity": 2, "expansion": 0.1, "capacity": draw(st.none() | st.just(5))}
        tables["initial.temperature"] = draw(st.none() | starts)
        tables["analysis.signal"] = draw(st.none() | st.just({"temperature": -1e-4}))
    if count:
        rates = np.diag(each(st.sampled_from([0.1, 0.3]))) + np.eye(count, k=1) * draw(st.floats(-1, 1))
        tables["solute"] = {"diffusivity": rates, "expansion": each(st.floats(-1, 1))}
        tables["initial.concentration"] = each(starts)
        tables["soret.coefficient"] = each(st.floats(-1, 1))
        tables["soret.temperature_difference"] = None if has_heat else draw(forcing)
    return Case(**tables)


@given(cases())
def test_a_case_survives_its_text_a_pickle_and_an_update(case):
    copies = [Case.from_toml(case.to_toml()), pickle.loads(pickle.dumps(case)), case.updated({})]
    for copy in copies:
        assert copy == case and copy.to_toml() == case.to_toml()
        assert copy.updated({"fluid.temperature": 7}) == case.updated({"fluid.temperature": 7}) != case
