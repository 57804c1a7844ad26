"""Heat, several solutes, and forcing that varies."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning, InputError, Results, theory
from fhdpetsc.analysis.signal import subjects
from fhdpetsc.theory.discrete.long_step import growth_advice
from fhdpetsc.theory.guides import equilibrium_spectrum
from fhdpetsc.theory.judging.curves import Curves
from jobs.validation.convection import MIXTURE_ONSETS, heated_mixture, neutral
from jobs.validation.theory_cases import BASE, FIELDS, INERTIAL, KOLMOGOROV, PERIODIC, SCHEMES, SLIP

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

NARROW = {"grid": {"cells": [4, 5], "size": [4.0, 1.0], "depth": 1.0}, "analysis.modes": [1], "time.steps": 5}
TERNARY = FIELDS["inertial, ternary"]


def fastest_wave(case, k):
    limit = theory.continuum(case, k, transient=False)
    return complex(-limit["relaxation/rate"][0, 0], limit["relaxation/frequency"][0, 0])


@pytest.mark.parametrize("separation", MIXTURE_ONSETS)
def test_the_onset_of_convection_in_a_mixture(separation):
    _, k, *known = MIXTURE_ONSETS[separation]
    # From above, where the wave that convects is the fastest one.
    guesses = (1.1 * known[0], 1.05 * known[0])
    found = neutral(lambda rayleigh: fastest_wave(heated_mixture(separation, rayleigh, 8), k), guesses)
    assert found == pytest.approx(known, rel=1e-3)


def test_a_growing_wave_has_its_frequency_on_the_grid():
    case = heated_mixture(-0.25, 3000, 48).updated({"time.steps": 1})
    with pytest.warns(CaseWarning, match="convectively unstable.*angular frequency"):
        results = theory.predict(case)
    found = complex(results["spectrum/growth_rate"][0], results["spectrum/growth_frequency"][0])
    assert found == pytest.approx(fastest_wave(case, np.pi), rel=0.01)
    assert np.isnan(results["fields/temperature/spectrum/steady"]).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_equilibrium_has_its_cross_terms_at_any_step(scheme):
    even = {f"boundary.y_{side}.temperature": 2.0 for side in ("low", "high")} | {"initial.temperature": 2.0}
    uniform = {"initial.concentration": [0.4, 0.25], "fluid.gravity": 0, "time.scheme": scheme}
    case = TERNARY.updated(NARROW | even | uniform)
    heat = 0.5 * 2.0**2 / (1.3 * 60)
    signal = 0.7**2 * 0.004 + 2 * 0.7 * 1.5 * 0.001 + 1.5**2 * 0.003 + 0.2**2 * heat
    for results in (theory.predict(case), theory.continuum(case, 2.0, transient=False)):
        found = [results[f"{prefix}spectrum/steady"][0] for prefix in subjects(case)]
        assert found == pytest.approx([signal, 0.004, 0.003, heat], rel=1e-8)
    assert equilibrium_spectrum(case, np.ones(1), np.array([10**4])) == pytest.approx([signal])


@pytest.mark.parametrize("name", ["unsplit, following heat, shaken", "uniform, three solutes, steady start"])
def test_finer_grids_converge_to_the_continuum(name):
    """The steady start keeps the walls from making boundary layers that these grids do not resolve."""
    at_rest = {"fluid.force": None, "boundary.y_high.velocity": "no-slip", "initial.steady": True}

    def case(rows):
        timing = {"time.step": 0.4 / rows, "time.steps": rows, "analysis.record_every": rows}
        return FIELDS[name].updated(
            NARROW | at_rest | timing | {"grid.cells": [2, rows], "analysis.modes": None}
        )

    coarse, fine = (theory.predict(case(rows)) for rows in (16, 32))
    limit = theory.continuum(case(32), fine["spectrum/k_modified"])
    for prefix in subjects(case(32)):
        dataset = f"{prefix}spectrum/transient"
        assert (4 * fine[dataset] - coarse[dataset])[-1] / 3 == pytest.approx(limit[dataset][-1], rel=2e-3)
    assert fine["profile/temperature"][-1] == pytest.approx(limit["profile/temperature"][-1], rel=1e-3)


def test_the_continuum_does_not_step_over_a_pulse():
    pulse = {"boundary.y_low.temperature": "1.5 + 5*exp(-((t - 3.8)/0.01)^2)", "initial.steady": True}
    timing = {"time.step": 0.004, "time.steps": 1000, "analysis.record_every": 1000, "grid.cells": [2, 24]}
    case = FIELDS["overdamped, heat alone"].updated(NARROW | pulse | timing)
    grid = theory.predict(case)
    limit = theory.continuum(case, grid["spectrum/k_modified"])
    warming = [np.diff(each["profile/temperature"], axis=0).max() for each in (grid, limit)]
    assert warming[0] > 0.01 and warming[1] == pytest.approx(warming[0], rel=0.02)
    assert limit["spectrum/transient"][-1] == pytest.approx(grid["spectrum/transient"][-1], rel=0.02)
    assert (
        np.isnan(grid["spectrum/steady"]).all() and "temperature changes in time" in grid.attributes["notes"]
    )


@pytest.fixture(scope="module")
def run():
    return fhdpetsc.run(TERNARY.updated({"time.steps": 40}))


def test_the_theory_has_the_layout_of_a_run(run):
    expected = theory.predict(run.case)
    described = [
        name
        for name in run
        if name.startswith(("spectrum/", "correlation/", "profile/", "fields/"))
        and not name.endswith("/samples")
    ]
    assert {name: expected[name].shape for name in described} == {name: run[name].shape for name in described}
    curves = Curves(run, run.case, field="temperature")
    assert curves.profiles == pytest.approx(expected["profile/temperature"])
    assert curves.transient[1:] == pytest.approx(
        expected["fields/temperature/spectrum/transient"][1:], rel=1e-4
    )
    assert curves.limit == pytest.approx(expected["fields/temperature/spectrum/steady"], rel=1e-4)


@pytest.mark.parametrize(
    ("dataset", "factor", "found"),
    [
        ("spectrum/steady", 1.0, None),
        ("spectrum/steady", 1.1, "signal"),
        ("fields/concentration_2/spectrum/transient", 1.5, "concentration_2"),
        ("fields/temperature/spectrum/steady", 0.9, "temperature"),
        ("fields/concentration_1/correlation/value", -1.0, "concentration_1"),
        ("profile/concentration_2", 1.01, "concentration_2"),
    ],
)
def test_a_fault_in_one_field_is_found_there(run, dataset, factor, found):
    comparison = theory.compare(
        Results(run.case, run.datasets | {dataset: factor * run[dataset]}, run.attributes)
    )
    failures = [*comparison.faults, *(each.quantity for each in comparison.deviations if each.failed)]
    assert comparison.verdict == ("disagrees" if found else "agrees"), str(comparison)
    assert all(found in failure for failure in failures)


def test_the_fields_share_the_chance_of_a_false_alarm(run):
    limits = [each.limit for each in theory.compare(run).deviations if "average" in each.quantity]
    assert 2 * sum(limits) == pytest.approx(3e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fluid.force": ["sin(x)", 0, 0]}, "laterally varying fluid.force"),
        (PERIODIC | INERTIAL | {"fluid.force": [0, "sin(t)", 0]}, "net fluid.force along a periodic y"),
    ],
)
def test_a_force_that_is_not_covered_is_refused(changes, cause):
    assert cause in theory.why_not_covered(BASE.updated(changes))


def test_a_forced_flow_is_steady_only_if_something_resists_it():
    small = {"grid.cells": [4, 5, 3], "analysis.modes": [1], "time.steps": 400}
    case = BASE.updated(
        small | SLIP | INERTIAL | KOLMOGOROV | {"time.step": 0.05, "grid.size": [3.0, 1.0, 2.0]}
    )
    results = theory.predict(case)
    assert results["spectrum/steady"] == pytest.approx(results["spectrum/transient"][-1], rel=1e-4)
    with pytest.warns(CaseWarning, match="speeds up for ever"):
        assert np.isnan(
            theory.predict(case.updated({"fluid.force": [1, 0, 0], "time.steps": 3}))["spectrum/steady"]
        ).all()


def test_a_long_step_is_refused_for_salt_fingers():
    """Warm salty water lies on cold fresh water, and is lighter."""
    walls = {
        "y_low": {"temperature": 1, "concentration": 0.5},
        "y_high": {"temperature": 2, "concentration": 0.55},
    }
    case = heated_mixture(0.0, 1e5, 16).updated({"boundary": walls, "time.step": 0.2})
    with pytest.raises(InputError, match="too long for the waves that grow"):
        growth_advice(case)
    assert not growth_advice(case.updated({"boundary.y_high.concentration": 0.45}))


def test_a_step_must_resolve_the_oscillation_of_a_growing_wave():
    case = heated_mixture(-0.25, 2500, 16)
    assert not growth_advice(case)
    with pytest.raises(InputError, match="angular frequency 11"):
        growth_advice(case.updated({"time.step": 0.1}))


def test_a_long_step_is_refused_for_gravity_that_comes_later():
    case = heated_mixture(0.0, 1.0, 16).updated({"time.step": 0.1})
    assert not growth_advice(case)
    with pytest.raises(InputError, match="too long"):
        growth_advice(case.updated({"fluid.gravity": "1e5*exp(-((t - 7.03)/0.2)^2)"}))
