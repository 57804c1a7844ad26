"""The warnings about time.step, held against runs and against the exact theory."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhdpetsc
from fhdpetsc.case.advice.buoyant_waves import buoyancy_error
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.case.advice.scales import layer_at
from fhdpetsc.case.advice.step_checks import ADVISED_ERROR
from fhdpetsc.case.advice.strong_noise import ThermalFlow, explicit_diffusion_error
from fhdpetsc.case.schema.fields import fields_of
from jobs.validation.strong_noise import MOST_MISS, box, measured_excess
from tests.simulation.small import fault_case

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")


def advised_step(case):
    (step,) = re.findall(r"time.step = (\S+) or less would do", "\n".join(advice(case)))
    return float(step)


@pytest.mark.parametrize(
    "case",
    [
        box((16, 16), 2, 1e-3, 10),
        box((8, 8, 8), 4, 1e-2, 10),
        box((32, 8), 4, 1e-2, 10, {"boundary.y": "no-slip"}),
        box((8, 8, 8), 1.5, 1e-2, 10, {"time.scheme": "inertial"}),
        box((24, 24), 0.3, 0.1, 1, {"time.scheme": "inertial-unsplit"}),
    ],
    ids=["2D", "3D", "walls", "inertial", "unsplit"],
)
def test_the_error_of_strong_noise_is_as_estimated(case):
    case = case.updated({"time.steps": 2500})
    (found, error), estimate = measured_excess(case), ThermalFlow.of(case).error(case.time.step)
    assert error < found / 8 and 1 / MOST_MISS < estimate / found < MOST_MISS
    assert "noise is too strong" in advice(case)[0]


def test_the_advised_step_does_for_strong_noise():
    case = box((32, 32), 2, 0.03, 10)
    step = advised_step(case)
    shorter = case.updated({"time.step": step, "time.steps": 6000})
    found, error = measured_excess(shorter)
    assert advice(shorter) == [] and error < ADVISED_ERROR / 3
    assert abs(found - ADVISED_ERROR) < 3 * error


def test_the_warning_gives_the_size_of_the_error():
    (text,) = advice(fault_case("strong-noise"))
    assert "about 110 % too large" in text


@pytest.mark.parametrize(
    "changes",
    [
        {"noise__amplitude": 0.1},
        {"solute__equilibrium_spectrum": 0},
        {"fluid__filter_width": 3},
        {"time__steps": 2, "analysis__skip": 0},
        {"time__scheme": "inertial", "time__step": 0.5, "time__steps": 60_000},
    ],
    ids=["weak", "nothing to stir", "filtered", "short", "a swing that cancels"],
)
def test_strong_noise_that_does_no_harm_gets_no_warning(changes):
    assert advice(fault_case("strong-noise", **changes)) == []


def test_noise_that_grows_strong_later_gets_a_warning():
    assert "noise is too strong" in advice(fault_case("strong-noise", fluid__temperature="1e-6 + t/12000"))[0]


@pytest.mark.parametrize(
    ("changes", "is_warned"),
    [
        ({}, True),
        ({"time__step": 1e-3}, True),
        ({"noise__amplitude": 0.1}, False),
        ({"solute__equilibrium_spectrum": 1e-6}, False),
        ({"fluid__boltzmann": 1e-3}, False),
        ({"time__scheme": "inertial-unsplit"}, False),
    ],
)
def test_the_drift_of_the_viscosity_is_missed_only_under_strong_noise(changes, is_warned):
    texts = advice(fault_case("strong-noise-viscosity", **changes))
    assert any("lacks the thermal drift" in text for text in texts) == is_warned


def error_in_theory(case):
    """The worst in S(k, t), against a step 16 times shorter."""

    def correlation(parts):
        analysis = {
            "skip": 0,
            "sample_every": parts,
            "modes": [1, 2, 4, 6, 8],
            "max_lag": 40 * case.time.step,
        }
        keys = {"time.step": case.time.step / parts, "time.steps": parts, "analysis": analysis}
        return fhdpetsc.theory.predict(case.updated(keys))["correlation/value"]

    exact = correlation(16)
    return np.max(np.abs(correlation(1) - exact) / exact[:, :1])


HEATED = fault_case("heated-si", grid__cells=[32, 12])
SETTLED = fault_case("long-step", initial__concentration=0.5, initial__steady=True)


@pytest.mark.parametrize(
    "case",
    [
        HEATED.updated({"time.step": 0.12}),
        HEATED.updated({"time.step": 0.06, "time.scheme": "inertial-unsplit"}),
        SETTLED.updated({"time.step": 1, "grid.cells": [24, 16]}),
        SETTLED.updated({"time.step": 0.5, "boundary.y.velocity": "slip"}),
        SETTLED.updated({"time.step": 0.7, "boundary.y_high.velocity": "slip"}),
    ],
    ids=["inertial", "unsplit", "overdamped", "slip", "mixed"],
)
def test_the_error_of_buoyancy_is_as_estimated_and_the_advised_step_cures_it(case):
    for step in (case.time.step, advised_step(case)):
        estimate = buoyancy_error(layer_at(case), step)
        assert estimate == pytest.approx(error_in_theory(case.updated({"time.step": step})), rel=0.35)
    assert estimate == pytest.approx(ADVISED_ERROR, rel=0.15) and estimate <= ADVISED_ERROR


def test_inertia_sets_its_own_limit_on_the_step():
    """The overdamped τ is far too short below k_p, and far too long in a thin, viscous layer."""
    assert advice(fault_case("heated-si")) == []
    for step, blows_up in ((0.18, False), (0.2, True)):
        case = SETTLED.updated({"time.scheme": "inertial", "time.step": step, "grid.cells": [96, 24]})
        assert (
            np.isnan(fhdpetsc.theory.predict(case.updated({"time.steps": 1}))["spectrum/steady"]).any()
            == blows_up
        )
        assert any("they blow up" in text for text in advice(case)) == blows_up


@given(
    st.sampled_from(["overdamped", "inertial", "inertial-unsplit"]), st.integers(-30, -3), st.integers(-4, 8)
)
def test_round_off_raises_no_alarm_at_a_short_step(scheme, power, thicker):
    keys = {
        "time.scheme": scheme,
        "time.step": 10.0**power,
        "fluid.kinematic_viscosity": 2.8e-3 * 10.0**thicker,
    }
    assert not any("time.step" in text for text in advice(HEATED.updated(keys)))


def test_a_layer_that_has_no_waves_gets_no_warning_about_them():
    assert advice(fault_case("long-step", noise__amplitude=0)) == []
    rippled = fault_case("long-step", noise__amplitude=0, initial__concentration="0.5 + 1e-9*sin(x)")
    assert "waves that gravity drives" in advice(rippled)[0]


def test_the_error_of_explicit_diffusion_is_as_estimated():
    case = box((16, 16), 2, 0.1, 1e6, {"time.diffusion": "explicit", "time.steps": 1000})
    found, error = measured_excess(case)
    assert abs(found + explicit_diffusion_error(*fields_of(case), 2)) < 4 * error < 0.02
    assert (
        "26 % too small" in advice(case)[0] and advice(case.updated({"time.step": advised_step(case)})) == []
    )


@pytest.mark.parametrize(("coefficient", "swings"), [(1.1, False), (1.3, True)])
def test_a_drift_that_the_grid_does_not_resolve_gets_a_warning(coefficient, swings):
    soret = {"model": "linear", "coefficient": coefficient, "temperature_difference": 10}
    results = fhdpetsc.run(fault_case("tiny", soret=soret, initial__concentration=0.1, time__steps=200))
    assert ("swing" in results.attributes["warnings"], results["profile/concentration"][-1].min() < 0) == (
        swings,
        swings,
    )
