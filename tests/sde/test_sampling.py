"""Long runs against the Gibbs-Boltzmann distribution, and the overdamped limit against the full system."""

from functools import cache

import numpy as np
import pytest

from fhdpetsc import sde
from tests.sde.exact import KT

AGREES, DISAGREES = 4, 8  # standard errors


def matrices(*rows):
    entries = np.broadcast_arrays(*(entry for row in rows for entry in row))
    return np.stack(entries, axis=-1).reshape(-1, len(rows), len(rows[0]))


# On a torus, so that the distribution is a small quadrature.
def energy(x):
    return 0.5 * np.cos(x[:, 0]) + 0.4 * np.sin(x[:, 0] - x[:, 1])


def gradient(x):
    shared = 0.4 * np.cos(x[:, 0] - x[:, 1])
    return np.stack([shared - 0.5 * np.sin(x[:, 0]), -shared], axis=1)


def half(x):
    return matrices([1 + 0.5 * np.sin(x[:, 0]), 0.2], [-0.3, 1 + 0.5 * np.cos(x[:, 1])])


def coupling(x):
    return matrices([0.4], [0.5 + 0.4 * np.sin(x[:, 0] + x[:, 1])])


def friction_half(x):
    return matrices([1.0, 0.5 * np.cos(x[:, 1])])


def skewed(x):
    h, skew = half(x), np.sin(x[:, 1])
    return h @ h.swapaxes(1, 2) + matrices([0, skew], [-skew, 0])


def harmonics(x):
    return np.hstack([np.cos(x), np.sin(x)])


BROWNIAN = sde.Overdamped(gradient=gradient, mobility_half=half, kT=KT)
FAST_SLOW = sde.FastSlow(half, coupling, friction_half, gradient, KT)
KINETIC = sde.Langevin(
    drift=lambda x: -np.einsum("pik,pjk,pj->pi", half(x), half(x), gradient(x)),
    noise=lambda x: np.sqrt(2 * KT) * half(x),
    interpretation="kinetic",
)
SAMPLERS = {
    "kinetic": (KINETIC, sde.ExplicitTrapezoidal()),
    "generic": (
        sde.Generic(gradient=gradient, mobility=skewed, mobility_half=half, kT=KT),
        sde.ExplicitMidpoint(),
    ),
    "fixman": (BROWNIAN, sde.Fixman()),
    "rfd": (BROWNIAN, sde.RandomFiniteDifference()),
    "midpoint 1": (FAST_SLOW, sde.Midpoint(1)),
    "midpoint 2": (FAST_SLOW, sde.Midpoint(2)),
    "trapezoidal 1": (FAST_SLOW, sde.Trapezoidal(1)),
    "trapezoidal 2": (FAST_SLOW, sde.Trapezoidal(2)),
    "one solve": (sde.FastSlow(half, coupling, [[1.0, 0.5]], gradient, KT), sde.OneSolve()),
}


def distance_from_gibbs(system, scheme, thermal_drift):
    """In standard errors. The paths start in the distribution, and have time to leave it."""
    grid = 2 * np.pi / 48 * np.indices((48, 48)).reshape(2, -1).T
    weights = np.exp(-energy(grid) / KT)
    weights /= weights.sum()
    rng = np.random.default_rng(0)
    x0 = rng.choice(grid, size=1000, p=weights)
    layout = sde.increment_layout(system, scheme, x0)
    kept = np.repeat([thermal_drift or "probe" not in name for name in layout], list(layout.values()))
    observed = sde.integrate(
        system,
        scheme,
        x0,
        dt=0.02,
        steps=400,
        increments=lambda step: kept * rng.choice([-1.0, 1.0], size=(len(x0), len(kept))),
        observables={"harmonics": harmonics},
        observe_every=10,
        skip=100,
    ).observed["harmonics"]
    return np.abs((observed.average - weights @ harmonics(grid)) / observed.average_error).max()


@pytest.mark.parametrize("name", SAMPLERS)
def test_the_kinetic_schemes_sample_the_gibbs_distribution(name):
    assert distance_from_gibbs(*SAMPLERS[name], thermal_drift=True) < AGREES


@pytest.mark.parametrize("name", ["kinetic", "generic", "rfd", "midpoint 2", "trapezoidal 2", "one solve"])
def test_without_the_random_finite_differences_they_do_not(name):
    assert distance_from_gibbs(*SAMPLERS[name], thermal_drift=False) > DISAGREES


# One slow and one fast variable, with U = x²/2 + Ψ(x) y²/2.
PATHS, DURATION, X0, A_HALF = 8000, 0.4, 0.2, 0.4


def b(x):
    return 1 + 0.5 * np.sin(x)


def c_half(x):
    return 1.2 - 0.3 * np.tanh(x)


def psi(x):
    return np.exp(0.6 * x)


def moments(x):
    powers = np.stack([x, x**2])
    return powers.mean(axis=1), powers.std(axis=1) / np.sqrt(len(x))


@cache
def full_system(epsilon):
    def mobility(state):
        x = state[:, 0]
        return matrices([A_HALF**2, b(x) / epsilon], [-b(x) / epsilon, (c_half(x) / epsilon) ** 2])

    def full_gradient(state):
        x, y = state.T
        return np.stack([x + 0.3 * psi(x) * y**2, psi(x) * y], axis=1)

    system = sde.Generic(
        gradient=full_gradient,
        mobility=mobility,
        mobility_half=lambda state: matrices([A_HALF, 0], [0, c_half(state[:, 0]) / epsilon]),
        kT=KT,
    )
    rng = np.random.default_rng(1)
    start = np.stack([np.full(PATHS, X0), rng.normal(scale=np.sqrt(KT / psi(X0)), size=PATHS)], axis=1)
    steps = round(DURATION / min(0.01, epsilon**2 / 8))
    return moments(
        sde.integrate(system, sde.ExplicitMidpoint(), start, DURATION / steps, steps, rng).x[-1, :, 0]
    )


def distances_from_the_full_system(scheme, **changes):
    functions = {"b": b, "c_half": c_half, "psi": psi}
    coefficients = {name: lambda x, f=f: f(x)[:, :, None] for name, f in functions.items()}
    system = sde.FastSlow(
        **{"a_half": [[A_HALF]], "gradient": lambda x: x, "kT": KT, **coefficients, **changes}
    )
    limit, error = moments(
        sde.integrate(system, scheme, [X0], DURATION / 50, 50, seed=2, paths=PATHS).x[-1, :, 0]
    )
    runs = map(full_system, (1.5, 0.75, 0.08))
    return [np.abs((mean - limit) / np.hypot(error, full_error)).max() for mean, full_error in runs]


@pytest.mark.parametrize(
    "scheme", [sde.Midpoint(1), sde.Midpoint(2), sde.Trapezoidal(1), sde.Trapezoidal(2)], ids=repr
)
def test_the_full_system_approaches_the_fast_slow_schemes(scheme):
    far, nearer, nearest = distances_from_the_full_system(scheme)
    assert far > nearer > DISAGREES
    assert nearest < AGREES


@pytest.mark.parametrize("fault", [{"interpretation": "stratonovich"}, {"psi": None}], ids=str)
def test_it_does_not_approach_them_with_a_drift_term_left_out(fault):
    assert distances_from_the_full_system(sde.Midpoint(), **fault)[-1] > DISAGREES
