import re

import numpy as np
import pytest
import scipy.sparse

from fhdpetsc import sde
from tests.sde.exact import X, at, field, gram

COEFFICIENTS = {
    "a_half": field(1, 3, 4, diagonal=1.5),
    "b": field(2, 3, 2),
    "c_half": field(3, 2, 3, diagonal=1.5),
    "gradient": field(4, 3),
}
ADDITIVE = sde.Langevin(noise=np.eye(3))
THIN = field(5, 3, 2)


def fast_slow(**changes):
    return sde.FastSlow(**COEFFICIENTS | changes)


def run(system=None, scheme=None, **options):
    arguments = {"x0": X, "dt": 0.25, "steps": 8, "paths": 5} | options
    return sde.integrate(system or fast_slow(), scheme or sde.Trapezoidal(), **arguments)


def refused(text, kind=sde.InputError):
    return pytest.raises(kind, match=".*".join(map(re.escape, text.split("…"))))


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"gradient": lambda x: x[:, 0]}, "gradient(x)…expected (paths, n) = (5, 3), got (5,)"),
        ({"gradient": lambda x: x[:1]}, "gradient(x)…expected (paths, n) = (5, 3), got (1, 3)"),
        ({"a_half": lambda x: np.eye(3)}, "a_half(x)…expected (paths, n, p) = (5, 3, p), got (3, 3)"),
        ({"b": field(1, 2, 3)}, "b(x)…expected (paths, n, m) = (5, 3, m), got (5, 2, 3)"),
        ({"c_half": field(1, 3, 3)}, "c_half(x)…expected (paths, m, q) = (5, 2, q), got (5, 3, 3)"),
        ({"stiff": np.eye(2)}, "constant stiff…expected (n, n) = (3, 3), got (2, 2)"),
        ({"psi": field(1, 3, 3)}, "psi(x)…expected (paths, m, m) = (5, 2, 2), got (5, 3, 3)"),
        ({"gradient": lambda x, t: x[:, : 3 if t < 1 else 2]}, "gradient(x, t)…(5, 3), got (5, 2)"),
        ({"stiff": sde.Operator(lambda v: v, lambda rhs, weight: rhs.T)}, "stiff.solve…(5, 3), got (3, 5)"),
        ({"gradient": lambda x: None}, "gradient(x) must be an array of real numbers, got None"),
        ({"gradient": lambda x: x + 1j}, "gradient(x) must be an array of real numbers…complex128"),
        ({"gradient": lambda x: [x, 1]}, "gradient(x) must be an array of real numbers"),
        ({"gradient": "x"}, "gradient, if not a function, must be an array"),
        ({"gradient": lambda t, x: x}, "gradient must take (x), (x, t) or (t), but takes (t, x)"),
        ({"gradient": lambda: 0}, "gradient must take (x), (x, t) or (t), but takes ()"),
        ({"gradient": np.log}, "gradient(x) is not finite at the start"),
        ({"c_half": field(1, 2, 1)}, "C = c_half c_halfᵀ is singular"),
        ({"c_half": np.zeros((2, 2))}, "C = c_half c_halfᵀ is singular"),
        ({"psi": field(1, 2, 2)}, "psi is not symmetric"),
        ({"psi": lambda x: -gram(field(1, 2, 2))(x)}, "psi is singular or not positive definite"),
        ({"stiff": -8 * np.eye(3)}, "1 + 0.125 × stiff is singular"),
        ({"stiff": -8 * scipy.sparse.identity(3)}, "1 + 0.125 × stiff is singular"),
        ({"stiff": lambda x: -8 * np.eye(3) + 0 * x[:, None]}, "1 + 0.125 × stiff is singular"),
        ({"kT": -1}, "kT must be positive or zero"),
        ({"interpretation": "ito"}, "interpretation must be 'kinetic' or 'stratonovich'"),
    ],
)
def test_a_bad_coefficient_is_named(changes, text):
    with refused(text):
        run(fast_slow(**changes))


@pytest.mark.parametrize("paths", [1, 200])
@pytest.mark.parametrize(
    "a_half",
    [THIN, lambda x: THIN(x) @ at(field(6, 2, 4)), lambda x: 0 * THIN(x), np.diag([1.0, 0.0, 1.0])],
    ids=["thin", "rank 2 of 4", "zero", "constant"],
)
def test_only_the_first_order_trapezoidal_scheme_needs_an_invertible_a(a_half, paths):
    with refused("a_half…is singular…Trapezoidal(order=1) needs an invertible A"):
        run(fast_slow(a_half=a_half), sde.Trapezoidal(order=1), paths=paths)
    for scheme in (sde.Trapezoidal(2), sde.Midpoint(1), sde.Midpoint(2)):
        assert np.isfinite(run(fast_slow(a_half=a_half), scheme, paths=paths, seed=0).x).all()


def test_a_matrix_of_mixed_units_is_not_taken_for_singular():
    units = np.array([1e-12, 1e9])
    rescaled = fast_slow(
        b=lambda x: COEFFICIENTS["b"](x) * units, c_half=lambda x: COEFFICIENTS["c_half"](x) * units[:, None]
    )
    np.testing.assert_allclose(run(rescaled, seed=0).x, run(seed=0).x, atol=1e-8)


@pytest.mark.parametrize("size", [2, 7])
def test_a_matrix_that_becomes_singular_stops_the_run_at_its_step(size):
    def c_half(x, t):
        return np.eye(size) * (t < 1) + np.ones((len(x), 1, 1))

    with refused("at step 4 (t = 1): C = c_half c_halfᵀ is singular", sde.RunError):
        run(fast_slow(b=np.ones((3, size)), c_half=c_half))


@pytest.mark.parametrize("name", COEFFICIENTS)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_non_finite_state_names_the_step_and_the_function(name, value):
    def failing(x, t):
        result = COEFFICIENTS[name](x)
        result[3] *= value if t >= 1 else 1
        return result

    with refused(f"at step 4 (t = 1):…{name}(x, t) returned a non-finite value…on path 3", sde.RunError):
        run(fast_slow(**{name: failing}))


@pytest.mark.filterwarnings("error")
def test_an_unstable_step_is_reported():
    with refused("at step…not finite on 5 of 5 paths…reduce dt", sde.RunError):
        run(sde.Langevin(linear=-1e9 * np.eye(3), noise=np.eye(3)), sde.ExplicitMidpoint(), steps=100)


def test_a_function_cannot_change_the_state_and_its_exceptions_name_it():
    def gradient(x):
        x *= 2
        return x

    with pytest.raises(ValueError, match="read-only") as caught:
        run(fast_slow(gradient=gradient))
    assert "gradient(x)" in caught.value.__notes__[0]


def brownian(kind=sde.Overdamped, **mobility):
    return kind(gradient=lambda x: x, **mobility)


MULTIPLICATIVE = sde.Langevin(noise=THIN, interpretation="kinetic")
VARYING = sde.Operator(lambda v, x: v, lambda rhs, weight, x: rhs, state_dependent=True)


@pytest.mark.parametrize(
    ("system", "scheme", "text"),
    [
        (ADDITIVE, sde.Midpoint(), "Midpoint does not suit the system Langevin: use ExplicitMidpoint"),
        (ADDITIVE, sde.Fixman(), "Fixman does not suit the system Langevin"),
        (fast_slow(), sde.ExplicitMidpoint(), "does not suit the system FastSlow: use Midpoint"),
        (brownian(mobility=np.eye(3)), sde.OneSolve(), "system Overdamped: use RandomFiniteDifference"),
        (fast_slow(), sde.Midpoint, "write Midpoint()"),
        (fast_slow(), "midpoint", "the scheme str does not suit"),
        (sde.Midpoint(), sde.Midpoint(), "system must be a Langevin"),
        (fast_slow(), sde.OneSolve(), "OneSolve needs a constant C, but c_half changes"),
        (fast_slow(interpretation="stratonovich"), sde.Midpoint(1), "no Stratonovich form"),
        (fast_slow(interpretation="stratonovich"), sde.OneSolve(), "no Stratonovich form"),
        (brownian(mobility_half=THIN), sde.Fixman(), "mobility_half…is singular…use RandomFiniteDifference"),
        (brownian(mobility=field(1, 3, 3)), sde.Fixman(), "mobility is not symmetric"),
        (brownian(sde.Generic, mobility=-np.eye(3)), sde.Fixman(), "mobility has a negative eigenvalue"),
        (
            brownian(mobility=np.eye(3), mobility_half=THIN),
            sde.Fixman(),
            "is not the symmetric part of mobility",
        ),
        (MULTIPLICATIVE, sde.PredictorCorrector(0, 1, 0.5, 0, 0, 0.5, 1), "needs w2 w7 = 1/2, got 1"),
        (
            sde.Langevin(noise=np.eye(3), linear=VARYING),
            sde.PredictorCorrector(0.5, 1, 0, 0.25, 0.25, 0.5, 0.5),
            "w4 or w5 must be 0",
        ),
    ],
)
def test_a_scheme_that_does_not_suit(system, scheme, text):
    with refused(text):
        run(system, scheme)


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda: sde.Midpoint(order=3), "order must be 1 or 2, got 3"),
        (lambda: sde.ImplicitTrapezoidal("simpson"), "rule must be 'trapezoidal' or 'midpoint'"),
        (lambda: sde.PredictorCorrector(0, 1.5, 0, 0, 0, 0, 0), "0 < w2 ≤ 1"),
        (lambda: sde.PredictorCorrector(0, 1, np.nan, 0, 0, 0, 0), "w3 must be a finite number"),
        (lambda: sde.Langevin(noise=THIN), "needs interpretation="),
        (lambda: sde.Generic(gradient=THIN), "Generic needs mobility or mobility_half"),
        (lambda: sde.Operator(np.eye(3), np.eye(3)), "Operator needs a function for apply"),
        (lambda: sde.linearize(ADDITIVE, sde.ExplicitMidpoint(), np.eye(3), 0.1, 1), "x0 must be one state"),
        (
            lambda: sde.linearize(ADDITIVE, sde.ExplicitMidpoint(), X, 0.1, 1, fluctuations0=np.eye(2)),
            "fluctuations0…expected (paths, 3), got (2, 2)",
        ),
    ],
)
def test_a_bad_description(build, text):
    with refused(text):
        build()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"dt": 0}, "dt must be positive"),
        ({"dt": np.inf}, "dt must be a finite number"),
        ({"steps": 2.5}, "steps must be an integer"),
        ({"steps": -1}, "steps must be an integer, at least 0"),
        ({"delta": 0}, "delta must be positive"),
        ({"x0": 1.0}, "x0 must have shape (paths, n) or (n,), got ()"),
        ({"x0": np.zeros((0, 3))}, "x0 must have shape"),
        ({"x0": [0, np.nan, 0]}, "x0 has a non-finite entry"),
        ({"x0": np.eye(3)}, "x0 holds 3 paths, but paths=5"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 1, "increments": np.zeros((8, 5, 13))}, "not both"),
        (
            {"increments": np.zeros((8, 5, 2))},
            "expected (steps, paths, columns) = (8, 5, 13), got (8, 5, 2)…'wx': 4",
        ),
        ({"increments": lambda step: np.zeros(13)}, "increments(0)…(5, 13), got (13,)"),
        ({"increments": np.full((8, 5, 13), np.nan)}, "increments has a non-finite entry"),
        ({"save_at": [9]}, "step 9, but the run has 8 steps"),
        ({"save_at": [0.5]}, "each step in save_at must be an integer"),
        ({"save_at": 4}, "save_at must be a list"),
        ({"save_at": [1], "save_every": 1}, "not both"),
        ({"save_every": 1, "steps": 10**17}, "too much"),
        (
            {"observables": {"e": np.sum}},
            "observable 'e' has the wrong shape: expected (paths,) = (5,), got ()",
        ),
        ({"observables": {"e": 1}}, "observable 'e' must be a function"),
        ({"observables": np.sin}, "observables must be a dict"),
        ({"observe_every": 5, "skip": 6}, "nothing to average: the last observed step is 5"),
    ],
)
def test_a_bad_option(options, text):
    with refused(text):
        run(**options)
