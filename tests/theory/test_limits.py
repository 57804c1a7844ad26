"""Results that are known in closed form."""

import numpy as np
import pytest

from fhdpetsc import CaseWarning, load_case, theory
from jobs.validation.theory_cases import BASE, FIXED, GRAVITY, MIXTURE, SCHEMES, WALLS

STILL = {"soret": None, "analysis.modes": None, "time.steps": 1}


def flat(cells, width):
    return {"grid": {"cells": cells, "size": [width, 1.0], "depth": 1.0}}


@pytest.mark.parametrize("dt", [1e-3, 300.0])
@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_equilibrium_has_the_equilibrium_spectrum(scheme, walls, dt):
    level = {f"boundary.y_{side}.concentration": 0.6 for side in ("low", "high") if walls == "fixed"}
    changes = {"time.scheme": scheme, "time.step": dt, "solute.equilibrium_spectrum": 0.03}
    case = BASE.updated(WALLS[walls]).updated(STILL | level | changes | flat([7, 5], 2.0))
    np.testing.assert_allclose(theory.predict(case)["spectrum/steady"], 0.03, rtol=1e-9)


@pytest.mark.parametrize("walls", ["no-slip", "mixed", "periodic"])
def test_so_has_the_continuum(walls):
    case = BASE.updated(WALLS[walls]).updated(STILL | {"solute.equilibrium_spectrum": 0.03})
    steady = theory.continuum(case, [0.1, 30.0], transient=False)["spectrum/steady"]
    np.testing.assert_allclose(steady, 0.03, rtol=1e-7)


def uniform_gradient(gravity):
    changes = {"soret.model": "constant", "initial.steady": True, "time.steps": 1, "analysis.modes": None}
    return BASE.updated(changes | {"fluid.gravity": gravity, "solute.expansion": 0.6})


@pytest.mark.parametrize("gravity", [0.0, 500.0])
def test_long_waves_are_confined(gravity):
    case = uniform_gradient(gravity)
    h, chi, eta, k = 1.5 * 0.4 * 0.6, 0.1, 1.3 * 0.7, 0.002
    rayleigh = 0.6 * gravity * h / (0.7 * chi)
    expected = h**2 / (eta * chi * (720 + rayleigh))
    limit = theory.continuum(case, [k], transient=False)
    assert limit["spectrum/steady"][0] == pytest.approx(expected, rel=1e-5)
    assert limit["relaxation/rate"][0, 0] == pytest.approx(chi * k**2 * (1 + rayleigh / 720), rel=1e-5)
    on_grid = theory.predict(case.updated(flat([2, 128], 2 / k * 2)))
    assert on_grid["spectrum/steady"][0] == pytest.approx(expected, rel=1e-3)


def test_short_waves_do_not_feel_the_walls():
    # The walls spoil a layer of thickness 1/k, so the miss falls as 1/kH.
    case, k = uniform_gradient(2e8), np.array([200.0, 400.0])
    expected = 0.36**2 / (1.3 * 0.7 * 0.1 * k**4 + 1.3 * 0.6 * 2e8 * 0.36)
    assert theory.closed_forms(case).spectrum(k) == pytest.approx(expected, rel=1e-12)
    misses = 1 - theory.continuum(case, k, transient=False)["spectrum/steady"] / expected
    assert (misses > 0).all() and (misses < 5 / k).all()
    on_grid = theory.predict(case.updated(flat([2, 256], 4 / k[0]) | {"time.step": 1e-6}))
    assert on_grid["spectrum/steady"][0] == pytest.approx(expected[0], rel=5 / k[0])


@pytest.mark.parametrize("scheme", ["overdamped", "inertial"])
def test_convection_sets_in_at_the_known_rayleigh_number(scheme):
    def slowest(rayleigh):
        heavy_on_top = {"solute.expansion": -1.0, "fluid.gravity": rayleigh * 0.7 * 0.1 / 0.5}
        case = BASE.updated(FIXED | STILL | heavy_on_top | {"time.scheme": scheme})
        return theory.continuum(case, [3.1163], transient=False)

    below = slowest(1707.75)
    with pytest.warns(CaseWarning, match="convectively unstable.*no steady state"):
        above = slowest(1707.77)
    assert below["relaxation/rate"][0, 0] > 0 > above["relaxation/rate"][0, 0]
    assert np.isfinite(below["spectrum/steady"]).all() and np.isnan(above["spectrum/steady"]).all()


@pytest.mark.parametrize(
    "changes",
    [
        GRAVITY | MIXTURE | WALLS["mixed"] | {"fluid.filter_width": 0.1, "solute.molecular_mass": 0.05},
        GRAVITY | {"time.scheme": "inertial", "initial.velocity": "equilibrium", "initial.steady": True},
        GRAVITY | WALLS["periodic"] | {"solute.equilibrium_spectrum": 0.004},
    ],
    ids=["mixture", "inertial", "periodic"],
)
def test_finer_grids_converge_to_the_continuum(changes):
    def case(cells):
        time = {"time.step": 0.5 / cells, "time.steps": 2 * cells, "analysis.record_every": 2 * cells}
        lags = {"analysis.modes": [1], "analysis.max_lag": 0.5, "analysis.sample_every": cells // 2}
        return BASE.updated(changes).updated(flat([2, cells], 2.0) | time | lags)

    coarse, fine = (theory.predict(case(cells)) for cells in (32, 64))
    limit = theory.continuum(case(32), fine["spectrum/k_modified"])
    for name in ("spectrum/transient", "spectrum/steady", "correlation/value"):
        extrapolated = (4 * fine[name] - coarse[name]) / 3
        np.testing.assert_allclose(extrapolated, limit[name], atol=1e-4 * limit[name].max(), err_msg=name)


def test_the_longest_wave_on_earth_oscillates_only_with_inertia():
    inertial, overdamped = (
        theory.continuum(load_case("earth", {"time.scheme": scheme}), [2 * np.pi], transient=False)
        for scheme in ("inertial", "overdamped")
    )
    main = inertial["relaxation/share"][0].argmax()
    # The tabulated S(k, t) of mode 1 has its second maximum a little after 1.4 s.
    assert 2 * np.pi / inertial["relaxation/frequency"][0, main] == pytest.approx(1.42, abs=0.03)
    assert not overdamped["relaxation/frequency"].any()
