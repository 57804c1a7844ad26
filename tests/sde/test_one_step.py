"""Each scheme's mean drift and covariance against the equation's, with no sampling error."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fhdpetsc import sde
from fhdpetsc.sde.systems.fast_slow import FastSlowPoint
from tests.sde.exact import (
    KT,
    X,
    at,
    derivative,
    divergence,
    field,
    gram,
    one_step_moments,
    stratonovich_drift,
    transposed,
)

# The moments are O(1). Their error is O(dt) = 1e-8 from the step, and as much from round-off in x.
TOLERANCE = 2e-6

GRADIENT = field(1, 3)
THIN, WIDE = field(2, 3, 2), field(3, 3, 4, diagonal=1.5)
B, C_HALF = field(4, 3, 2, variation=0.6), field(5, 2, 3, diagonal=1.5)
SQUARE = field(6, 3, 3)
FAMILY = [
    sde.ExplicitMidpoint(),
    sde.ExplicitTrapezoidal(),
    sde.ImplicitTrapezoidal(),
    sde.ImplicitTrapezoidal("midpoint"),
    sde.PredictorCorrector(0.2, 0.8, 0.3, 0.325, -0.065, 0.625, 0.625),
]
FAST_SLOW = [sde.Midpoint(1), sde.Midpoint(2), sde.Trapezoidal(1), sde.Trapezoidal(2)]


def check(system, scheme, drift, covariance, x=X):
    measured = one_step_moments(system, scheme, x)
    np.testing.assert_allclose(measured[0], drift, rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(measured[1], covariance, rtol=0, atol=TOLERANCE)


def check_gibbs_dynamics(system, scheme, mobility, gradient=None, x=X):
    whole = at(mobility, x)
    drift = -whole @ (at(GRADIENT) if gradient is None else gradient) + KT * divergence(mobility, x)
    check(system, scheme, drift, KT * (whole + whole.T), x)


def limiting_mobility(a_half, b=B, c_half=C_HALF):
    return lambda x: gram(a_half)(x) + b(x) @ np.linalg.solve(gram(c_half)(x), transposed(b(x)))


def constant(function):
    return lambda x: np.broadcast_to(at(function), (len(x), *at(function).shape))


@pytest.mark.parametrize("scheme", FAMILY, ids=repr)
@pytest.mark.parametrize("interpretation", ["stratonovich", "kinetic"])
def test_multiplicative_noise(scheme, interpretation):
    system = sde.Langevin(linear=SQUARE, drift=GRADIENT, noise=THIN, interpretation=interpretation)
    thermal = 0.5 * divergence(gram(THIN)) if interpretation == "kinetic" else stratonovich_drift(THIN)
    check(system, scheme, at(SQUARE) @ X + at(GRADIENT) + thermal, at(gram(THIN)))


@pytest.mark.parametrize("scheme", [sde.Fixman(), sde.RandomFiniteDifference(), *FAMILY], ids=repr)
@pytest.mark.parametrize("supplied", ["mobility", "mobility_half", "both"])
def test_overdamped(scheme, supplied):
    both = {"mobility": gram(WIDE), "mobility_half": WIDE}
    system = sde.Overdamped(
        gradient=GRADIENT, kT=KT, **(both if supplied == "both" else {supplied: both[supplied]})
    )
    check_gibbs_dynamics(system, scheme, gram(WIDE))


def with_skew_part(half):
    return lambda x: gram(half)(x) + SQUARE(x) - transposed(SQUARE(x))


@pytest.mark.parametrize("scheme", [sde.Fixman(), sde.RandomFiniteDifference(), *FAMILY], ids=repr)
@pytest.mark.parametrize("half", [None, WIDE], ids=["factorised", "given"])
def test_a_mobility_with_a_skew_part(scheme, half):
    mobility = with_skew_part(WIDE)
    system = sde.Generic(gradient=GRADIENT, mobility=mobility, mobility_half=half, kT=KT, stiff=SQUARE)
    check_gibbs_dynamics(system, scheme, mobility)


@pytest.mark.parametrize("scheme", [sde.RandomFiniteDifference(), sde.ExplicitMidpoint()], ids=repr)
@pytest.mark.parametrize("half", [None, THIN], ids=["factorised", "given"])
def test_a_singular_symmetric_part(scheme, half):
    mobility = with_skew_part(THIN)
    check_gibbs_dynamics(
        sde.Generic(gradient=GRADIENT, mobility=mobility, mobility_half=half, kT=KT), scheme, mobility
    )


def test_a_skew_part_that_varies_beside_constant_noise():
    mobility = with_skew_part(constant(THIN))
    system = sde.Generic(gradient=GRADIENT, mobility=mobility, mobility_half=at(THIN), kT=KT)
    check_gibbs_dynamics(system, sde.ExplicitMidpoint(), mobility)


@pytest.mark.parametrize("scheme", FAST_SLOW, ids=repr)
def test_fast_slow(scheme):
    a_half = WIDE if scheme == sde.Trapezoidal(1) else THIN
    system = sde.FastSlow(a_half, B, C_HALF, GRADIENT, KT, stiff=SQUARE)
    check_gibbs_dynamics(system, scheme, limiting_mobility(a_half))


@pytest.mark.parametrize("scheme", [*FAST_SLOW, sde.OneSolve()], ids=repr)
@pytest.mark.parametrize("varying", ["a_half", "b", None])
def test_fast_slow_with_constant_arrays(scheme, varying):
    functions = {"a_half": field(3, 3, 3, diagonal=1.5), "b": B, "c_half": field(5, 2, 2, diagonal=1.5)}
    arrays = {name: f if name == varying else at(f) for name, f in functions.items()}
    mobility = limiting_mobility(*(f if name == varying else constant(f) for name, f in functions.items()))
    check_gibbs_dynamics(sde.FastSlow(**arrays, gradient=GRADIENT, kT=KT), scheme, mobility)


@pytest.mark.parametrize("scheme", [*FAST_SLOW, sde.OneSolve()], ids=repr)
def test_the_log_determinant_drift_without_a_slow_mobility(scheme):
    psi = gram(field(7, 2, 2, diagonal=1.5))
    c_half = constant(C_HALF) if scheme == sde.OneSolve() else C_HALF
    system = sde.FastSlow(None, B, c_half, GRADIENT, KT, psi=psi)
    gradient = at(GRADIENT) + 0.5 * KT * derivative(lambda x: np.log(np.linalg.det(psi(x))))
    check_gibbs_dynamics(system, scheme, limiting_mobility(lambda x: 0 * THIN(x), B, c_half), gradient)


@pytest.mark.parametrize("scheme", [sde.Midpoint(), sde.Trapezoidal()], ids=repr)
def test_the_stratonovich_forms(scheme):
    def noise(x):
        fast = B(x) @ np.linalg.solve(gram(C_HALF)(x), C_HALF(x))
        return np.sqrt(2 * KT) * np.concatenate([THIN(x), fast], axis=2)

    system = sde.FastSlow(THIN, B, C_HALF, GRADIENT, KT, interpretation="stratonovich")
    assert not any("probe" in name for name in sde.increment_layout(system, scheme, X))
    check(
        system,
        scheme,
        -at(limiting_mobility(THIN)) @ at(GRADIENT) + stratonovich_drift(noise),
        at(gram(noise)),
    )


@settings(max_examples=15)
@given(n=st.integers(1, 2), p=st.integers(0, 2), m=st.integers(1, 7), seed=st.integers(0, 99))
def test_fast_slow_of_any_shape(n, p, m, seed):
    a_half, b, gradient = field(seed, n, p, n=n), field(seed + 1, n, m, n=n), field(seed + 2, n, n=n)
    q = min(m, 3)
    if m > q:
        # Past the unrolled solver's size; without probe_c there are few enough signs to try them all.
        c_half, scheme = field(seed + 3, m, m, n=n, diagonal=4), sde.Trapezoidal(1)
        a_half = field(seed, n, n, n=n, diagonal=2.5)
    else:
        c_half, scheme = field(seed + 3, m, q + 1, n=n, diagonal=3), sde.Trapezoidal(2)
    system = sde.FastSlow(a_half, b, c_half, gradient, KT)
    check_gibbs_dynamics(system, scheme, limiting_mobility(a_half, b, c_half), at(gradient, X[:n]), X[:n])


@pytest.mark.parametrize("scheme", [sde.Midpoint(), sde.Trapezoidal()], ids=repr)
@pytest.mark.parametrize(
    "terms", [["b_divergence"], ["c_half_derivative"], ["b_divergence", "c_half_derivative"]]
)
def test_the_signs_as_printed_give_the_wrong_drift(scheme, terms, monkeypatch):
    for term in terms:
        right = getattr(FastSlowPoint, term)
        monkeypatch.setattr(FastSlowPoint, term, lambda *arguments, right=right: -right(*arguments))
    mobility = limiting_mobility(THIN)
    drift, _ = one_step_moments(sde.FastSlow(THIN, B, C_HALF, GRADIENT, KT), scheme)
    assert np.abs(drift + at(mobility) @ at(GRADIENT) - KT * divergence(mobility)).max() > 1000 * TOLERANCE


def test_the_bracket_as_printed_gives_a_variance_that_grows_without_bound(monkeypatch):
    right = FastSlowPoint.c_half_derivative

    # 2 C½(shifted) − C½ is the right difference plus C½, here halved as the scheme doubles it.
    def printed(point, w, delta):
        return right(point, w, delta) + np.einsum("pij,pj->pi", point.c_half, w) / (2 * delta)

    monkeypatch.setattr(FastSlowPoint, "c_half_derivative", printed)
    system = sde.FastSlow(THIN, B, C_HALF, GRADIENT, KT)
    exact = 2 * KT * at(limiting_mobility(THIN))
    coarse, fine = (
        np.trace(one_step_moments(system, sde.Trapezoidal(), delta=delta)[1] - exact)
        for delta in (1e-4, 1e-5)
    )
    assert fine == pytest.approx(100 * coarse, rel=0.01)
    assert fine > np.trace(exact)


@pytest.mark.parametrize(("length", "energy"), [(1e-9, 4e-21), (1e6, 1e3)])
def test_the_default_delta_follows_the_units(length, energy):
    """The same system with x and kT in other units has the same drift."""
    root = length / np.sqrt(energy)
    system = sde.FastSlow(THIN, B, C_HALF, GRADIENT, KT)
    rescaled = replace(
        system,
        a_half=lambda x: root * THIN(x / length),
        b=lambda x: B(x / length),
        c_half=lambda x: C_HALF(x / length) / root,
        gradient=lambda x: energy / length * GRADIENT(x / length),
        kT=KT * energy,
    )
    drift, _ = one_step_moments(rescaled, sde.Trapezoidal(), length * X)
    np.testing.assert_allclose(drift / length, one_step_moments(system, sde.Trapezoidal())[0], atol=TOLERANCE)
