"""Coefficients with no symmetry, and moments of the schemes with no sampling error."""

import numpy as np

from fhdpetsc import sde

KT = 0.7
X = np.array([0.3, -0.5, 0.8])


def field(seed, *shape, n=3, diagonal=0.0, variation=0.3):
    """A smooth function of x, each entry of which depends on every coordinate in its own way."""
    rng = np.random.default_rng(seed)
    base, phase = 0.5 * rng.normal(size=shape), rng.uniform(0, 6, size=shape)
    waves = rng.normal(size=(n, *shape))
    if diagonal:
        base += diagonal * np.eye(*shape)
    return lambda x: base + variation * np.sin(np.tensordot(x, waves, 1) + phase)


def transposed(matrix):
    return matrix.swapaxes(-1, -2)


def gram(half):
    return lambda x: half(x) @ transposed(half(x))


def at(function, x=X):
    return function(x[None])[0]


def derivative(function, x=X):
    """Exact to round-off, by a complex step. The last axis is the derivative's."""
    return np.moveaxis(function(x + 1e-30j * np.eye(len(x))).imag / 1e-30, 0, -1)


def divergence(function, x=X):
    return np.einsum("ijj->i", derivative(function, x))


def stratonovich_drift(noise, x=X):
    return 0.5 * np.einsum("ikj,jk->i", derivative(noise, x), at(noise, x))


def columns(system, scheme, x0):
    return sum(sde.increment_layout(system, scheme, x0).values())


def one_step_moments(system, scheme, x=X, dt=1e-8, **options):
    """The drift and the covariance per unit time, over every choice of ±1 for the random numbers."""
    count = columns(system, scheme, x)
    signs = 1.0 - 2.0 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)
    change = (
        sde.integrate(system, scheme, x, dt, 1, paths=len(signs), increments=signs[None], **options).x[-1] - x
    )
    return change.mean(axis=0) / dt, np.cov(change.T, bias=True) / dt


def impulses(system, scheme, x0, steps):
    """Options that give each random number of a run a path of its own, on which it is 1 and the rest are 0.

    If the result is linear in the numbers, the sum of the responses' outer products is its covariance.
    """
    count = steps * columns(system, scheme, x0)
    return {"paths": count, "increments": np.eye(count).reshape(count, steps, -1).swapaxes(0, 1)}


def observed_order(errors):
    """From the errors at steps dt and dt/2."""
    coarse, fine = (np.abs(error).max() for error in errors)
    return np.log2(coarse / fine)
