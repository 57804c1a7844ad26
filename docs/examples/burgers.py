"""The stochastic Burgers equation, ∂u/∂t + c u ∂u/∂x = ν ∂²u/∂x² + √(2ν) ∂W/∂x, on a ring of unit cells.

In continuous time u is white at equilibrium, so whatever separates S(k) from 1 is the error of the time step.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

from fhdpetsc import sde

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--paths", type=int, default=500)
parser.add_argument("--steps", type=int, default=4000)
parser.add_argument("--output", default="burgers.png")
options = parser.parse_args()

CELLS, SPEED, VISCOSITY, DT = 32, 1.0, 1.0, 0.25

divergence = scipy.sparse.diags([-1.0, 1.0, 1.0], [0, 1, 1 - CELLS], shape=(CELLS, CELLS))


def advection(u):
    """This form conserves both Σu and Σu², so it leaves the equilibrium as it is."""
    left, right = np.roll(u, 1, axis=1), np.roll(u, -1, axis=1)
    return -SPEED * (left + u + right) * (right - left) / 6


def spectrum(u):
    return np.abs(np.fft.rfft(u)[:, 1:]) ** 2 / CELLS


burgers = sde.Langevin(
    linear=-VISCOSITY * divergence @ divergence.T,
    drift=advection,
    noise=np.sqrt(2 * VISCOSITY) * divergence,
)
schemes = {
    "explicit trapezoidal": sde.ExplicitTrapezoidal(),
    "explicit midpoint": sde.ExplicitMidpoint(),
    "implicit trapezoidal": sde.ImplicitTrapezoidal(),
    "implicit trapezoidal, midpoint rule": sde.ImplicitTrapezoidal(rule="midpoint"),
}

rng = np.random.default_rng(1)
start = rng.standard_normal((options.paths, CELLS))
start -= start.mean(axis=1, keepdims=True)
wavenumbers = 2 * np.pi * np.fft.rfftfreq(CELLS)[1:]
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.axhline(1, color="k", linewidth=1)

for name, scheme in schemes.items():
    solution = sde.integrate(
        burgers,
        scheme,
        start,
        DT,
        options.steps,
        seed=rng,
        observables={"spectrum": spectrum},
        observe_every=5,
        skip=options.steps // 10,
    )
    observed = solution.observed["spectrum"]
    print(f"{name:36} S(π) = {observed.average[-1]:.3f} ± {observed.average_error[-1]:.3f}")
    axes.errorbar(wavenumbers, observed.average, observed.average_error, fmt="o-", ms=3, lw=1, label=name)

axes.set(xlabel="k Δx", ylabel="S(k)")
axes.legend(frameon=False)
figure.savefig(options.output, dpi=110)
