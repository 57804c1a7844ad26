"""The numbers and warnings for heat, several solutes and forcing, held against runs and known values."""

import re

import numpy as np
import pytest
from hypothesis import given

from fhdpetsc.case import Case, load_case
from fhdpetsc.case.advice.buoyant_waves import buoyancy_error
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.case.advice.driven_flow import driven_speeds
from fhdpetsc.case.advice.onset import CRITICAL_RAYLEIGH, Disturbances, joint_onset
from fhdpetsc.case.advice.report import report
from fhdpetsc.case.advice.scales import layer_at, mean_layer
from fhdpetsc.case.advice.unresolved import starting_swing
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.cli.main import main
from tests.case.test_field_keys import BINARY, EARTH, TERNARY, cases
from tests.support import advanced, started

FLUID = Case(
    grid={"cells": [16, 16], "size": [2, 1], "depth": 1},
    boundary={"y": "no-slip"},
    fluid={"density": 1, "kinematic_viscosity": 0.1, "temperature": 300},
    time={"scheme": "inertial", "step": 0.05, "steps": 100},
    noise={"amplitude": 0},
)


def benard(separation, prandtl, rayleigh):
    """Heated from below, with H = D_T = 1 and a Lewis number of 0.01."""
    return FLUID.updated(
        {
            "boundary": {"y_low.temperature": 300.5, "y_high.temperature": 299.5},
            "fluid": {"kinematic_viscosity": prandtl, "gravity": rayleigh * prandtl},
            "heat": {"diffusivity": 1, "expansion": 1},
            "solute": {"diffusivity": 0.01, "expansion": 400 * separation},
            "soret.coefficient": 0.01,
            "initial": {"concentration": 0.5, "steady": True},
            "time.step": 1e-4,
        }
    )


def rows(case):
    return dict(re.findall(r"^  (.+?)  +(.+)", report(case, {}, 1, 1), flags=re.MULTILINE))


def advised_step(case):
    return float(re.search(r"time.step = (\S+) or less would do", "\n".join(advice(case)))[1])


@pytest.mark.parametrize(
    ("separation", "prandtl", "k", "rayleigh", "frequency"),
    [
        (0, 10, 3.117, 1707.762, 0),
        (-0.25, 10, np.pi, 2279.461, 11.235),
        (-0.1, 7, np.pi, 1909.128, 6.429),
        (1, 10, 0.02, 7.200, 0),
    ],
)
def test_the_onsets_of_a_binary_mixture(separation, prandtl, k, rayleigh, frequency):
    onset = Disturbances(layer_at(benard(separation, prandtl, 1)), np.array([k])).onset()
    assert (onset.factor, onset.frequency) == pytest.approx((rayleigh, frequency), rel=1e-4)
    assert advice(benard(separation, prandtl, 0.995 * rayleigh)) == []
    (text,) = advice(benard(separation, prandtl, 1.005 * rayleigh))
    assert "convectively unstable" in text and ("oscillations" in text) == bool(frequency)


@pytest.mark.parametrize("kinds", CRITICAL_RAYLEIGH)
def test_the_joint_onset_of_one_field_is_its_known_one(kinds):
    walls = {
        side: {"velocity": "slip" if slip else "no-slip", "concentration": c if is_fixed else "no-flux"}
        for side, (slip, is_fixed), c in zip(("y_low", "y_high"), kinds, (0.4, 0.6), strict=True)
    }
    layer = layer_at(case := EARTH.updated({"boundary": walls, "soret.temperature_difference": -1}))
    rayleigh = joint_onset(layer).factor * mean_layer(case).rayleigh
    assert rayleigh == pytest.approx(CRITICAL_RAYLEIGH[kinds], rel=2e-3)


def test_a_layer_with_its_heavy_fluid_below_can_be_unstable():
    assert "although heavy fluid lies below" in advice(benard(-1.05, 1, 1e4))[0]
    # Salt fingers: the warmth on top outweighs the salt there, but diffuses away faster.
    start = {"steady": False, "temperature": "300 + heaviside(y - 0.5)", "concentration": "0.4 + y/5"}
    fingers = benard(0, 10, 1e3).updated(
        {"boundary.y.temperature": None, "soret": None, "solute.expansion": 1, "initial": start}
    )
    assert layer_at(fingers).stratification > 0 and "convectively unstable" in advice(fingers)[0]
    assert advice(fingers.updated({"solute.diffusivity": 1})) == []


def test_check_prints_the_numbers_of_a_mixture():
    found = rows(
        benard(-0.25, 10, 1000).updated({"analysis.signal": {"concentration": 2, "temperature": -1}})
    )
    assert found.items() >= {
        ("signal", "2 concentration - 1 temperature"),
        ("Prandtl number", "10"),
        ("Schmidt number of c", "1000"),
        ("Lewis number of c", "0.01 (χ/D_T)"),
        ("separation ratio of c", "-0.25"),
        ("thermal Rayleigh number", "1000 (heavy fluid on top)"),
        ("solutal Rayleigh number of c", "2.5e+04 (heavy fluid below)"),
    }
    assert re.match("at a thermal Rayleigh number of 2280; oscillating", found["onset of convection"])
    forced = {
        "solute.diffusivity": [[3, 1], [1, 3]],
        "boundary.y.temperature": "300 + t",
        "fluid.force": ["y", 0],
    }
    assert rows(TERNARY.updated(forced)).items() >= {
        ("eigenvalues of D", "2, 4"),
        ("boundary y", "no-slip, no-flux, temperature = 300 + t"),
        ("force", "[y, 0]"),
    }


def test_check_reads_each_field_from_its_own_file(tmp_path, capsys):
    words = [
        "check",
        "binary",
        "--set=initial.steady=false",
        "--set=boundary.y=no-slip",
        "--set=time.scheme=inertial",
    ]
    for name, mean, slope in (("concentration", 0.5, -2), ("temperature", 300, 30)):
        np.save(tmp_path / name, mean + slope * 0.13 / 32 * np.arange(32)[:, None] * np.ones(128))
        words.append(f"--set=initial.{name}.file={tmp_path / name}.npy")
    assert main(words) == 0
    assert re.findall(r"gradient h of \w+ +(\S+)", capsys.readouterr().out) == ["-2", "30"]


@pytest.mark.parametrize(
    "changes",
    [
        {"time.step": 0.5},
        {"time.scheme": "overdamped", "fluid.kinematic_viscosity": 2e-5},
        {"time.scheme": "uniform", "time.step": 2, "analysis.skip": 10},
        {"fluid.gravity": 0, "fluid.boltzmann": 1e-4},
        {"boundary.y_low.concentration": 299.0},
    ],
)
def test_heat_alone_gets_what_a_solute_in_its_place_gets(changes):
    walls = {"boundary.y_low.concentration": 301.0, "boundary.y_high.concentration": 300.0}
    solute = EARTH.updated(walls | {"soret": None, "initial.concentration": 300.0} | changes)
    tables = re.sub(r"equilibrium_spectrum = .*", "", solute.to_toml()).replace("[solute]", "[heat]")
    heat = Case.from_toml(tables.replace("concentration", "temperature").replace("= 0.27", "= -0.27"))
    assert mean_layer(heat) == mean_layer(solute)
    assert [text.replace("Prandtl", "Schmidt") for text in advice(heat)] == advice(solute) != []
    ours, theirs = rows(heat), rows(solute)
    assert ours["Prandtl number"] == theirs["Schmidt number"]
    different = {label for label in theirs if ours.get(label) != theirs[label]}
    assert different <= {"Schmidt number", "boundary y", "memory a rank", "memory a node"}


def test_only_one_scalar_with_constant_forcing_is_a_mean_layer():
    ramped = EARTH.updated({"soret.temperature_difference": "40*min(t, 1)"})
    assert [mean_layer(case) for case in (BINARY, FLUID, ramped)] == [None] * 3


@pytest.mark.parametrize("scheme", ["overdamped", "inertial", "inertial-unsplit"])
def test_a_solute_in_two_mixed_parts_has_the_same_buoyancy_error(scheme):
    whole = EARTH.updated({"time.scheme": scheme, "soret.model": "modified"})
    # Each column of D adds up to χ, so c1 + c2 diffuses as c does.
    solute = {"diffusivity": 6.21e-6 * np.array([[1.5, 0.2], [-0.5, 0.8]]), "expansion": [0.27, 0.27]}
    soret = np.array([0.5, 0.5]) * whole.soret.coefficient
    parts = whole.updated({"solute": solute, "soret.coefficient": soret, "initial.concentration": [0.2, 0.3]})
    error = buoyancy_error(layer_at(whole), 0.01)
    assert error > 1e-3 and buoyancy_error(layer_at(parts), 0.01) == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(("step", "blows_up"), [(0.15, False), (0.17, True)])
def test_the_fields_together_set_the_step_at_which_buoyancy_blows_up(step, blows_up):
    """The weight of either one alone would allow a step of 0.2."""
    keys = {
        "grid.cells": [32, 12],
        "analysis": None,
        "time": {"scheme": "inertial", "step": step, "steps": 150},
    }
    case = BINARY.updated(keys)
    assert any("they blow up" in text for text in advice(case)) == blows_up
    assert (not np.abs(advanced(case).state.velocity).max() < 1e-3) == blows_up


@pytest.mark.parametrize(
    ("force", "changes"),
    [
        ([1, 0], {}),
        ([1, 0], {"boundary.y": "slip"}),
        (["t", 0], {"boundary.y": "slip"}),
        (["sin(2*pi*y)", 0], {"boundary.y": "periodic"}),
        (["sin(5*t)", 0], {}),
        (["cos(5*t)", 0], {"time.scheme": "overdamped"}),
        (["exp(-((t - 3)/0.2)^2)", 0], {}),
        (["sin(pi*x)", "y"], {}),
    ],
)
def test_the_speed_that_a_force_drives(force, changes):
    run, speeds = started(case := FLUID.updated({"fluid.force": force} | changes)), []
    for _ in range(case.time.steps):
        run.step()
        speeds.append(np.abs(run.state.velocity[run.grid.interior]).max())
    assert driven_speeds(case).max() == pytest.approx(max(speeds), rel=0.1, abs=1e-12)


@pytest.mark.parametrize("step", [0.1, 1])
def test_fast_heat_rings_as_estimated_after_a_sudden_start(step):
    case = benard(0, 10, 0).updated({"initial.steady": False, "time": {"step": step, "steps": 8}})
    run, last = advanced(case), []
    for _ in range(3):
        run.step()
        last.append(run.state.scalars["temperature"][run.grid.interior].copy())
    swing = np.abs(np.diff(last, 2, axis=0)).max() / 4
    assert starting_swing(fields_of(case)[-1], step, 10 * step) == pytest.approx(swing, rel=0.1)
    assert "starts with a jump" in advice(case)[0]
    assert advice(case.updated({"initial.temperature": "300.5 - y"})) == []


def test_the_explicit_drift_of_coupled_solutes_is_stable_at_the_advised_step():
    case = FLUID.updated(
        {
            "grid.cells": [1, 16],
            "solute.diffusivity": [[1, 0.1], [0.1, 0.5]],
            "soret": {"coefficient": [3, 1.5], "temperature_difference": 1, "model": "linear"},
            "initial.concentration": [0.1, 0.2],
            "time.step": 1,
        }
    )
    assert "that of c1 and c2 may blow up" in advice(case)[0]
    shorter = case.updated({"time.step": advised_step(case)})
    long, short = (np.abs(advanced(each).state.scalars["concentration_1"]).max() for each in (case, shorter))
    assert short < 1 < long and advice(shorter) == []


@pytest.mark.parametrize("name", ["binary", "ternary", "heated-fluid"])
def test_bundled_cases_need_no_advice(name):
    assert advice(load_case(name)) == []


STEADY = BINARY.updated({"analysis.modes": None, "analysis.max_lag": None, "analysis.skip": 0})
STRONG = {"fluid.gravity": 0, "time.scheme": "overdamped"}


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"fluid.gravity": "981*(1 - t/500)"}, "gravity is -0.0491, which is out of range, at t = 500.025"),
        ({"fluid.gravity": lambda t: 981 if t < 5 else 1 / 0}, "gravity is not a finite number at t = 5,"),
        ({"fluid.force": ["1e-3*y*log(500 - t)", 0]}, "force[0] is not a finite number at t = 500,"),
        ({"fluid.temperature": "300 - t"}, "fluid.temperature is 0, which is out of range, at t = 300,"),
        ({"boundary.y_low.temperature": "290 + sin(2*pi*t/0.025)"}, "not resolve boundary.y_low.temperature"),
        ({"boundary.y_low.temperature": "290 + t/40"}, "unstable with the forcing of t = 1e+03"),
        ({"boundary.y_low.velocity": ["0.2*exp(-(t - 300)^2)", 0]}, "Courant number of the walls"),
        ({"fluid.force": [1, 0]}, "the flow that fluid.force drives is 1.27"),
        ({"fluid.force": [0, 1]}, "fluid.force drives no flow"),
        ({"fluid.temperature": 27}, "field is about 300, but the noise"),
        ({"boundary.y.temperature": 300, "heat.capacity": None}, "[soret] is unused"),
        (STRONG | {"heat.diffusivity": 5e-3}, "Prandtl number is only 3.56"),
        (STRONG | {"fluid.boltzmann": 1e-8}, "S of c grows"),
        (STRONG | {"time.diffusion": "explicit", "time.step": 5e-3}, "makes S of temperature about"),
        ({"soret": {"model": "modified", "coefficient": 0.06}}, "profile of c runs from -0.1 to 1.1"),
        (
            {"analysis.modes": [30], "analysis.max_lag": 1, "analysis.signal": {"temperature": 1}},
            "of temperature",
        ),
    ],
)
def test_advice(changes, warning):
    (text,) = advice(STEADY.updated(changes))
    assert warning in text


@pytest.mark.parametrize("value", ["290 + 5*heaviside(t - 3.01)", "290 + 5*min(t, 1)", "290 + sin(2*pi*t)"])
def test_a_jump_a_ramp_and_a_slow_wave_are_resolved(value):
    assert advice(STEADY.updated({"boundary.y_low.temperature": value})) == []


def test_a_fluid_alone_is_warned_only_of_what_it_has():
    fast = FLUID.updated({"fluid.force": [10, 0]})
    assert advice(fast) == [] and "Courant" in advice(fast.updated({"fluid.advection": True}))[0]
    assert advice(FLUID.updated({"fluid.gravity": 1})) == [
        "fluid.gravity is unused: it needs a solute or heat"
    ]


@pytest.mark.filterwarnings("error")
@given(cases())
def test_any_valid_case_has_a_report(case):
    assert all(advice(case)) and "viscous Courant number" in rows(case)
