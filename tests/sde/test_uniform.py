"""The implicit midpoint rule on a fast-slow system, from no separation of its time scales to any."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.special

from fhdpetsc import sde
from tests.sde.exact import KT, X, at, divergence, field, gram, impulses, one_step_moments, transposed
from tests.sde.test_bad_input import refused

UNIFORM = sde.Uniform()
A_HALF, B, GRADIENT = field(2, 3, 2), field(4, 3, 2, variation=0.6), field(1, 3)
C_HALF, PSI = at(field(5, 2, 3, diagonal=1.5)), at(gram(field(6, 2, 2, diagonal=1.5)))
C, HESSIAN = C_HALF @ C_HALF.T, at(gram(field(7, 3, 3, diagonal=1.0)))
NONLINEAR = sde.FastSlow(A_HALF, B, C_HALF, GRADIENT, KT, psi=PSI, epsilon=1.0)
STATE = np.append(X, [0.4, -0.9])


def linear(epsilon, hessian=HESSIAN):
    return replace(NONLINEAR, a_half=at(A_HALF), b=at(B), gradient=lambda x: x @ hessian, epsilon=epsilon)


def particle(gradient, epsilon, kT=KT):
    return sde.FastSlow(None, [[-1.0]], [[1.0]], gradient, kT, epsilon=epsilon)


def whole_mobility(epsilon):
    def mobility(state):
        b = B(state[:, :3]) / epsilon
        c = np.broadcast_to(C / epsilon**2, (len(state), 2, 2))
        return np.block([[gram(A_HALF)(state[:, :3]), b], [-transposed(b), c]])

    return mobility


def step_matrices(system, dt):
    """A linear system's step: the matrix that takes the state to the next, and the covariance it adds."""
    rest = np.zeros(5)
    kicks = sde.integrate(system, UNIFORM, rest, dt, 1, **impulses(system, UNIFORM, rest, 1)).x[-1]
    silence = np.zeros((1, 5, len(kicks)))
    return sde.integrate(system, UNIFORM, np.eye(5), dt, 1, increments=silence).x[-1].T, kicks.T @ kicks


@pytest.mark.parametrize("stiffness", [1, 1e6])
@pytest.mark.parametrize("dt", [0.01, 1, 100])
@pytest.mark.parametrize("epsilon", [10, 1, 1e-2, 1e-8])
def test_a_linear_system_keeps_its_steady_covariance(epsilon, dt, stiffness):
    spring = np.array([1.0, -1.0, 0.0])
    hessian = HESSIAN + stiffness * np.outer(spring, spring)
    step, added = step_matrices(linear(epsilon, hessian), dt)
    # In units of the equilibrium fluctuations, so that the stiff mode counts as much as any.
    whiten = np.linalg.cholesky(scipy.linalg.block_diag(hessian, PSI) / KT).T
    step, added = whiten @ step @ np.linalg.inv(whiten), whiten @ added @ whiten.T
    # Round-off in the force is magnified by the stiffness.
    error = 1e-9 + 1e-13 * stiffness * dt
    np.testing.assert_allclose(step @ step.T + added, np.eye(5), rtol=0, atol=error)


def slow_errors(steps, y0):
    """The error in the mean and the covariance of x at t = 1, for each of many separations."""
    errors, start = [], np.append(X, y0)
    energy = scipy.linalg.block_diag(HESSIAN, PSI)
    steady = KT * np.linalg.inv(energy)
    for epsilon in [*np.logspace(0, -3, 13), 1e-5]:
        step, added = step_matrices(linear(epsilon), 1 / steps)
        mean, covariance = start, np.zeros((5, 5))
        for _ in range(steps):
            mean, covariance = step @ mean, step @ covariance @ step.T + added
        exact = scipy.linalg.expm(-at(whole_mobility(epsilon), start) @ energy)
        spread = steady - exact @ steady @ exact.T
        errors.append(max(np.abs(mean - exact @ start)[:3].max(), np.abs(covariance - spread)[:3, :3].max()))
    return np.array(errors)


@pytest.mark.parametrize(("y0", "order"), [([0, 0], 2), ([2, -2], 1)])
def test_one_constant_bounds_the_weak_error_at_every_separation(y0, order):
    worst = np.array([slow_errors(steps, y0).max() for steps in (16, 32, 64)])
    np.testing.assert_allclose(np.log2(worst[:-1] / worst[1:]), order, atol=0.2)


def test_a_step_that_resolves_everything_has_the_drift_of_the_whole_system():
    mobility = whole_mobility(0.5)
    drift, covariance = one_step_moments(replace(NONLINEAR, epsilon=0.5), UNIFORM, STATE, dt=1e-9)
    whole, gradient = at(mobility, STATE), np.append(at(GRADIENT), PSI @ STATE[3:])
    np.testing.assert_allclose(drift, KT * divergence(mobility, STATE) - whole @ gradient, atol=1e-5)
    np.testing.assert_allclose(covariance, KT * (whole + whole.T), atol=1e-5)


@pytest.mark.parametrize("interpretation", ["kinetic", "stratonovich"])
@pytest.mark.parametrize("scheme", [UNIFORM, sde.Uniform(tolerance=0.9)])
@pytest.mark.parametrize(("epsilon", "state"), [(1e-20, STATE), (0, X)])
def test_the_stiff_limit_has_the_overdamped_drift(epsilon, state, scheme, interpretation):
    limit = replace(NONLINEAR, epsilon=0, interpretation=interpretation)
    drift, covariance = one_step_moments(replace(limit, epsilon=epsilon), scheme, state)
    expected = one_step_moments(limit, sde.Midpoint())
    np.testing.assert_allclose(drift[:3], expected[0], rtol=0, atol=2e-6)
    np.testing.assert_allclose(covariance[:3, :3], expected[1], rtol=0, atol=2e-6)


def test_a_step_as_long_as_the_fast_time_has_the_drift_that_keeps_equilibrium():
    """With y in equilibrium, x takes an overdamped step whose friction includes the inertia."""
    dt, inverse_psi = 1e-8, np.linalg.inv(PSI)
    system = replace(NONLINEAR, epsilon=np.sqrt(dt))
    starts = np.array(list(itertools.product([-1, 1], repeat=2))) @ np.linalg.cholesky(KT * inverse_psi).T
    drift = np.mean([one_step_moments(system, UNIFORM, np.append(X, y), dt)[0] for y in starts], axis=0)

    def mobility(x):
        return gram(A_HALF)(x) + B(x) @ np.linalg.inv(C + 2 * inverse_psi) @ transposed(B(x))

    expected = KT * divergence(mobility) - at(mobility) @ at(GRADIENT)
    np.testing.assert_allclose(drift[:3], expected, rtol=0, atol=2e-6)


@pytest.mark.parametrize("epsilon", [1, 0.15, 1e-4])
def test_a_nonlinear_system_stays_in_the_gibbs_boltzmann_distribution(epsilon):
    """F = cos x, and both mobilities vary. A wrong drift would take the paths out of equilibrium."""
    system = sde.FastSlow(
        a_half=lambda x: 0.5 + 0.3 * np.cos(x)[:, :, None],
        b=lambda x: 1 + 0.5 * np.sin(x)[:, :, None],
        c_half=[[1.0]],
        gradient=lambda x: -np.sin(x),
        kT=KT,
        epsilon=epsilon,
    )

    def moments(state):
        x, y = state.T
        return np.stack([np.cos(x), np.sin(x), y**2, y * np.cos(x), y * np.sin(x)], axis=1)

    rng = np.random.default_rng(0)
    x0 = np.stack([rng.vonmises(np.pi, 1 / KT, 2000), rng.normal(0, np.sqrt(KT), 2000)], axis=1)
    exact = [-scipy.special.i1(1 / KT) / scipy.special.i0(1 / KT), 0, KT, 0, 0]

    def deviation(system):
        options = {"observables": {"moments": moments}, "skip": 30}
        seen = sde.integrate(system, sde.Uniform(1e-4), x0, 0.04, 90, rng, **options).observed["moments"]
        return np.abs((seen.average - exact) / seen.average_error).max()

    assert deviation(system) < 4
    assert deviation(replace(system, interpretation="stratonovich")) > 8


@pytest.mark.parametrize("epsilon", [1, 1e-6])
@pytest.mark.parametrize(
    "gradient", [lambda x: 1e8 * x, lambda x: 1e6 * x**3, np.sinh, lambda x: x - 1 / np.sqrt(x + 2) ** 3]
)
def test_stiff_and_steep_forces_solve_the_midpoint_equations(gradient, epsilon):
    rng, dt = np.random.default_rng(0), 2.0
    old, w = rng.uniform(-1, 1, size=(200, 2)), rng.normal(size=200)
    new = sde.integrate(particle(gradient, epsilon), UNIFORM, old, dt, 1, increments=w[None, :, None]).x[-1]
    (x, y), (dx, dy) = (old + new).T / 2, (new - old).T / dt
    np.testing.assert_allclose(dx, y / epsilon, atol=1e-6)
    np.testing.assert_allclose(epsilon * dy, np.sqrt(2 * KT / dt) * w - gradient(x) - dx, atol=1e-6)


def test_stiff_spares_the_jacobian_and_changes_nothing_else():
    size, calls = 40, []
    hessian = 1e3 * scipy.linalg.toeplitz([2.1, -1] + [0] * (size - 2))

    def gradient(x):
        calls.append(1)
        return x @ hessian

    system = sde.FastSlow(np.eye(size), np.full((size, 1), 0.01), [[1.0]], gradient, epsilon=0.01)
    results, counts = [], []
    for each in (system, replace(system, stiff=hessian)):
        calls.clear()
        results.append(sde.integrate(each, UNIFORM, np.ones(size + 1), 1.0, 1, seed=0, paths=3).x)
        counts.append(len(calls))
    np.testing.assert_allclose(*results, atol=1e-8)
    assert counts[1] < size < counts[0]


def test_coefficients_that_depend_on_time_keep_second_order():
    system = particle(lambda t: [-np.cos(t)], epsilon=1, kT=0)
    exact = [np.sin(1) / 2 - np.cos(1) / 2 + np.exp(-1) / 2, (np.cos(1) + np.sin(1) - np.exp(-1)) / 2]
    coarse, fine = (sde.integrate(system, UNIFORM, [0, 0], 1 / n, n).x[-1, 0] - exact for n in (10, 20))
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.02)


@pytest.mark.parametrize("dt", [0.1, 3])
def test_linearize_copes_with_round_off_in_the_force(dt):
    w = np.random.default_rng(0).normal(size=(20, 50, 1))
    options = {"x0": [0, 0], "dt": dt, "steps": 20, "paths": 50, "increments": w}
    weak = sde.linearize(particle(lambda x: np.exp(x) - 1, 0.1), UNIFORM, **options)
    exact = sde.integrate(particle(lambda x: x, 0.1), UNIFORM, **options)
    np.testing.assert_allclose(weak.fluctuations, exact.x, atol=1e-4)


def test_delta_follows_the_step_of_a_system_with_hardly_any_friction():
    system = replace(particle(np.sin, epsilon=1), c_half=[[1e-9]])
    assert sde.integrate(system, UNIFORM, [0, 0], 0.1, 0).delta == pytest.approx(1e-3 * 0.1 * np.sqrt(KT))


@pytest.mark.parametrize(
    ("changes", "x0", "text"),
    [
        ({"c_half": field(5, 2, 3)}, STATE, "constant friction, but c_half is a function…Midpoint()…Generic"),
        ({"c_half": lambda t: C_HALF, "epsilon": 0}, X, "constant friction"),
        ({"psi": gram(field(6, 2, 2))}, STATE, "Uniform needs a constant…psi is a function"),
        ({"psi": -PSI}, STATE, "psi is singular or not positive definite"),
        ({"c_half": np.ones((2, 2))}, STATE, "C = c_half c_halfᵀ is singular"),
        ({"c_half": np.ones((2, 2, 2))}, STATE, "the constant c_half has the wrong shape"),
        ({"epsilon": -1}, STATE, "epsilon must be positive or zero"),
        ({"epsilon": np.nan}, STATE, "epsilon must be a finite number"),
        ({}, X[:2], "x0 is too short…x followed by y"),
        ({"a_half": at(A_HALF)}, X, "x followed by y, and y takes 2 of its 3 entries"),
    ],
)
def test_a_system_that_does_not_suit_is_refused_before_any_step(changes, x0, text):
    with refused(text):
        sde.integrate(replace(NONLINEAR, **changes), UNIFORM, x0, 0.1, 0)


@pytest.mark.parametrize("scheme", [sde.Midpoint(), sde.Trapezoidal(), sde.OneSolve()])
def test_the_schemes_for_the_limit_refuse_a_finite_separation(scheme):
    with refused("only the limit epsilon = 0: use Uniform()"):
        sde.integrate(NONLINEAR, scheme, X, 0.1, 1)


@pytest.mark.parametrize("tolerance", [0, 1, np.nan, "tight"])
def test_a_bad_tolerance(tolerance):
    with refused("tolerance must be"):
        sde.Uniform(tolerance)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("gradient", "text"),
    [
        (np.sign, "did not converge…on 1 of 2 paths, first on path 1: a coefficient jumps"),
        (lambda x: -5 * x, "on path 0 a mode grows at a rate of 2/dt or more…reduce dt"),
        (lambda x: np.where(x > 5, np.inf, -1.0), "did not converge…on 1 of 2 paths, first on path 0"),
        (lambda x: 1 + np.sqrt(x), "did not converge…gradient(x) returned a non-finite value…on path 1"),
        (lambda x, t: x / (t == 0), "not finite…gradient(x, t) returned a non-finite value"),
    ],
)
def test_a_step_that_cannot_be_solved_names_the_cause(gradient, text):
    with refused(f"at step 1 (t = 1):…{text}", sde.RunError):
        sde.integrate(particle(gradient, 1e-3, kT=0), UNIFORM, [[5, 0], [0.1, 0]], 1.0, 1)
