"""The continuum's sums of exponentials, against its matrix exponentials and its adaptive march."""

import numpy as np
import pytest
import scipy

from fhdpetsc import load_case, theory
from fhdpetsc.theory.continuous.galerkin import Expansion
from fhdpetsc.theory.continuous.limit import layer_of
from fhdpetsc.theory.continuous.relaxation import Period, Relaxation
from fhdpetsc.theory.continuous.statistics import ContinuousMean, Wave


def wave(case, k, times, degree=28):
    material, given = layer_of(case)
    return Wave(ContinuousMean(Expansion(material, degree), given, np.array(times, float), 1e-7), k)


@pytest.mark.parametrize(("name", "k"), [("earth", 6.0), ("ternary", 80.0)])
def test_the_sum_is_the_correlation(name, k):
    own, lags = wave(load_case(name), k, [0]), 0.07 * np.arange(60)
    relaxation, expected = own.steady_relaxation(), own.correlation(lags)
    np.testing.assert_allclose(
        relaxation.correlation(lags) / expected[:, :1], expected / expected[:, :1], atol=1e-8
    )
    before = np.linspace(0, relaxation.decay_time(), 50)
    shares = own.correlation(before)[0] / own.steady[0] * np.e
    assert shares[-1] == pytest.approx(1, rel=1e-7) and (shares[:-1] > 1).all()


@pytest.mark.filterwarnings("ignore:.*no steady state")
@pytest.mark.parametrize("difference", [17.4, "17.4*heaviside(t - 300)*heaviside(340 - t)"])
def test_fixed_steps_reach_the_marched_spectrum(difference):
    case = load_case("gradflex", {"soret.temperature_difference": difference, "time.steps": 50})
    case = case.updated({"analysis.record_every": 40})
    expected = theory.continuum(case, [60.0])["spectrum/transient"][1:, 0]
    found = wave(case, 60.0, [0, 400, 500]).relaxations_at([400, 500], 16)
    np.testing.assert_allclose([each.static[0] for each in found], expected, rtol=1e-3)


def test_a_sharp_start_does_not_convect():
    """Its waves last a second, so at 600 s they hardly remember, and the roughest steps are right."""
    case = load_case("glycerol", {"grid.size": [2, 2], "initial.concentration": "0.39*heaviside(1 - y)"})
    own = wave(case, 45.0, [0, 600], degree=40)
    rough, fine = (own.relaxations_at([600], steps)[0].static for steps in (0, 8))
    assert fine == pytest.approx(rough, rel=5e-3, abs=0)


def test_a_span_averages_over_the_pairs_that_fit_in_it():
    def at(age):
        return Relaxation(np.array([1 + age]), np.array([-1 / (2 + age)]), np.array([[1 + age]]))

    span, lags = Period(1.0, 9.0), np.array([0.0, 0.5, 6.0])
    static, loss = span.average([at(age) for age in span.ages(12)], lags)
    for lag, found in zip(lags, static - loss[0], strict=True):
        total = scipy.integrate.quad(lambda age: (1 + age) * np.exp(-lag / (2 + age)), 1, 9 - lag)[0]  # noqa: B023
        assert found == pytest.approx(total / (8 - lag), rel=1e-7)
