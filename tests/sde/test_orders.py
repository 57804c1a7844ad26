"""Orders of accuracy, with no sampling error."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from fhdpetsc import sde
from fhdpetsc.errors import CaseWarning
from tests.sde.exact import KT, X, at, derivative, field, gram, impulses, observed_order, transposed

L = np.array([[-2.0, 0.7, 0.1], [-0.4, -1.0, 0.5], [0.3, -0.6, -1.5]])
G = np.array([[0.1, -0.5, 0.2], [0.3, -0.2, 0.0], [0.4, 0.1, -0.3]])
K = np.array([[1.0, 0.2], [-0.4, 0.8], [0.3, 0.5]])
GENERAL = (0.2, 0.8, 0.3, 0.325, -0.065, 0.625, 0.625)
SECOND_ORDER = [
    sde.ExplicitMidpoint(),
    sde.ExplicitTrapezoidal(),
    sde.ImplicitTrapezoidal(),
    sde.ImplicitTrapezoidal("midpoint"),
    sde.PredictorCorrector(*GENERAL),
    sde.PredictorCorrector(*GENERAL, rule="midpoint"),
]
# Each breaks one condition and keeps the others.
BROKEN = {
    "w2 (w3 + w4)": sde.PredictorCorrector(0.5, 1, 0, 0, 0.5, 0.5, 0.5),
    "w2 w3 + w4 + w5": sde.PredictorCorrector(0.5, 1, 0, 0.5, 0.5, 0.5, 0.5),
    "w2 w6": sde.PredictorCorrector(0.5, 1, 0, 0.5, 0, 0, 0.5),
    "w2 w7": sde.PredictorCorrector(0.5, 1, 0, 0.5, 0, 0.5, 0),
}
STEPS = (40, 80)


def linearised_moments(drift, noise):
    """The path from X and the covariance about it at t = 1, from their differential equations."""

    def rate(t, state):
        x, covariance = state[:3], state[3:].reshape(3, 3)
        growth = derivative(lambda x: drift(x, t), x) @ covariance
        amplitude = noise(x[None], t)[0]
        return np.append(drift(x[None], t)[0], growth + growth.T + amplitude @ amplitude.T)

    end = solve_ivp(rate, (0, 1), np.append(X, np.zeros(9)), method="DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return end[:3], end[3:].reshape(3, 3)


def linearised_orders(system, scheme, drift, noise):
    mean, covariance = linearised_moments(drift, noise)
    runs = [sde.linearize(system, scheme, X, 1 / n, n, **impulses(system, scheme, X, n)) for n in STEPS]
    return (
        observed_order(run.mean[-1] - mean for run in runs),
        observed_order(run.fluctuations[-1].T @ run.fluctuations[-1] - covariance for run in runs),
    )


@pytest.mark.parametrize("scheme", [*SECOND_ORDER, *BROKEN.values()], ids=repr)
def test_a_linear_equation_whose_coefficients_depend_on_time(scheme):
    def stiff(t):
        return L * (1 + t)

    def explicit(x, t):
        return x @ G.T + np.sin(3 * t)

    def noise(t):
        return K * (1 + 0.8 * np.sin(2 * t + K))

    system = sde.Langevin(linear=stiff, drift=explicit, noise=noise)
    mean, covariance = linearised_moments(
        lambda x, t: x @ stiff(t).T + explicit(x, t), lambda x, t: noise(t)[None]
    )
    errors = []
    for n in STEPS:
        options = impulses(system, scheme, X, n)
        quiet = sde.integrate(system, scheme, X, 1 / n, n, increments=0 * options["increments"][:, :1]).x[-1]
        responses = sde.integrate(system, scheme, X, 1 / n, n, **options).x[-1] - quiet
        errors.append(np.append(quiet - mean, responses.T @ responses - covariance))
    assert scheme.weak_order(linearized=True) == (2 if scheme in SECOND_ORDER else 1)
    assert observed_order(errors) == pytest.approx(scheme.weak_order(linearized=True), abs=0.15)


@pytest.mark.parametrize("name", BROKEN)
def test_the_order_conditions_single_out_the_broken_one(name):
    assert [key for key, value in BROKEN[name].order_conditions().items() if value != 0.5] == [name]


@pytest.mark.parametrize("scheme", SECOND_ORDER, ids=repr)
def test_fluctuations_about_a_nonlinear_path(scheme):
    stiff, explicit, noise = field(1, 3, 3, diagonal=-1.5), field(2, 3, variation=1), field(3, 3, 2)
    system = sde.Langevin(linear=stiff, drift=explicit, noise=noise, interpretation="kinetic")
    orders = linearised_orders(
        system, scheme, lambda x, t: np.einsum("pij,pj->pi", stiff(x), x) + explicit(x), lambda x, t: noise(x)
    )
    assert orders == pytest.approx((2, 2), abs=0.15)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("kind", "implicit"), [(sde.Midpoint, False), (sde.Trapezoidal, False), (sde.Trapezoidal, True)]
)
def test_fast_slow_fluctuations_about_a_nonlinear_path(kind, order, implicit):
    # Noise that varies much along a gentle path, so that a first-order error leads even at these steps.
    a_half, b = field(1, 3, 4, diagonal=0.8, variation=0.6), field(2, 3, 2)
    c_half = field(3, 2, 3, diagonal=1.5, variation=0.6)

    def gradient(x):
        return 0.2 * (x + x**3)

    def stiff(x):
        return 0.2 * gram(a_half)(x) * (1 + x**2)[:, None, :]

    def noise(x, t):
        fast = b(x) @ np.linalg.solve(gram(c_half)(x), c_half(x))
        return np.sqrt(2 * KT) * np.concatenate([a_half(x), fast], axis=2)

    def drift(x, t):
        return -np.einsum("pij,pj->pi", noise(x, t) @ transposed(noise(x, t)), gradient(x)) / (2 * KT)

    system = sde.FastSlow(a_half, b, c_half, gradient, KT, stiff=stiff if implicit else None)
    assert linearised_orders(system, kind(order), drift, noise) == pytest.approx((2, order), abs=0.15)


@pytest.mark.parametrize("scheme", SECOND_ORDER, ids=repr)
def test_the_midpoint_rule_needs_one_more_condition_for_a_nonlinear_drift(scheme):
    x0 = 0.9
    system = sde.Langevin(drift=np.sin, noise=[[1.3]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    count = len(sde.increment_layout(system, scheme, [x0]))
    grid = np.indices([len(nodes)] * count).reshape(count, -1).T
    errors = []
    for dt in (2e-3, 1e-3):
        ends = sde.integrate(system, scheme, [x0], dt, 1, paths=len(grid), increments=nodes[grid][None]).x[
            -1, :, 0
        ]
        taylor = x0 + dt * np.sin(x0) + dt**2 / 2 * np.sin(x0) * (np.cos(x0) - 1.3**2 / 2)
        errors.append(np.average(ends, weights=weights[grid].prod(axis=1)) - taylor)
    assert scheme.weak_order() == (1 if scheme.rule == "midpoint" else 2)
    assert observed_order(errors) == pytest.approx(scheme.weak_order() + 1, abs=0.05)


def static_covariance(system, scheme, dt):
    options = impulses(system, scheme, X, 1)
    kicks = sde.integrate(system, scheme, np.zeros(3), dt, 1, **options).x[-1]
    propagator = sde.integrate(system, scheme, np.eye(3), dt, 1, increments=np.zeros((1, 3, len(kicks)))).x[
        -1
    ]
    return solve_discrete_lyapunov(propagator.T, kicks.T @ kicks)


@pytest.mark.parametrize(("scheme", "order"), [(sde.ExplicitMidpoint(), 3), (sde.ExplicitTrapezoidal(), 2)])
def test_the_order_of_the_static_covariance(scheme, order):
    exact = solve_continuous_lyapunov(L, -K @ K.T)
    errors = (static_covariance(sde.Langevin(linear=L, noise=K), scheme, dt) - exact for dt in (0.02, 0.01))
    assert observed_order(errors) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("dt", [0.01, 1.0, 100.0])
def test_the_implicit_trapezoidal_static_covariance_is_exact(dt):
    covariance = static_covariance(sde.Langevin(linear=L, noise=K), sde.ImplicitTrapezoidal(), dt)
    np.testing.assert_allclose(covariance, solve_continuous_lyapunov(L, -K @ K.T), atol=1e-12)

    hessian, half = at(gram(field(1, 3, 3, diagonal=1.5))), at(field(2, 3, 4, diagonal=1))
    common = {"gradient": lambda x: x @ hessian, "kT": KT}
    mobility = half @ half.T + G - G.T
    for system, scheme in [
        (sde.Generic(mobility=mobility, stiff=mobility @ hessian, **common), sde.ImplicitTrapezoidal()),
        (
            sde.FastSlow(half, np.zeros((3, 1)), [[1.0]], stiff=half @ half.T @ hessian, **common),
            sde.Trapezoidal(1),
        ),
        (
            sde.FastSlow(half, np.zeros((3, 1)), [[1.0]], stiff=half @ half.T @ hessian, **common),
            sde.Trapezoidal(2),
        ),
    ]:
        np.testing.assert_allclose(
            static_covariance(system, scheme, dt), KT * np.linalg.inv(hessian), atol=1e-10
        )


@pytest.mark.parametrize("strength", [1e3, 1.0, 1e-9])
def test_linearize_finds_an_amplitude_for_strong_and_weak_noise(strength):
    def fluctuations(scale):
        system = sde.Langevin(drift=lambda x: -(x**3), noise=lambda t: scale * np.sin(np.pi * t) * K)
        return (
            sde.linearize(system, sde.ExplicitMidpoint(), X, 0.05, 20, seed=1, paths=4).fluctuations / scale
        )

    np.testing.assert_allclose(fluctuations(strength), fluctuations(0.01), atol=2e-6 * max(strength, 10))


def test_linearize_carries_starting_fluctuations_along():
    system = sde.Langevin(drift=lambda x: -(x**2), noise=[[0.0]])
    result = sde.linearize(
        system, sde.ExplicitMidpoint(), [1.0], 0.002, 500, fluctuations0=[[1.0], [-2.0]], save_every=250
    )
    np.testing.assert_allclose(result.mean[:, 0], 1 / (1 + result.t), rtol=1e-5)
    np.testing.assert_allclose(
        result.fluctuations[:, :, 0], np.outer((1 + result.t) ** -2, [1, -2]), rtol=1e-5
    )


def test_linearize_warns_when_round_off_hides_the_noise():
    with pytest.warns(CaseWarning, match="round-off spoils the fluctuations"):
        sde.linearize(
            sde.Langevin(linear=L, noise=K), sde.ExplicitMidpoint(), X, 0.1, 3, seed=1, amplitude=1e-14
        )
