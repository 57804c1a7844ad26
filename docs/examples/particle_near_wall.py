"""A Brownian particle that settles above a wall, where its mobility falls to zero.

The height must follow exp(−U/kT) whatever the mobility. Without the whole thermal drift, it does not.
Lengths are in particle radii, energies in kT, and the mobility is 1 far from the wall.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from fhdpetsc import sde

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--paths", type=int, default=2000)
parser.add_argument("--steps", type=int, default=10_000)
parser.add_argument("--output", default="particle_near_wall.png")
options = parser.parse_args()

WEIGHT, REPULSION, RANGE = 1.5, 12.0, 0.08


def energy(gap):
    return WEIGHT * gap + REPULSION * np.exp(-gap / RANGE)


def gradient(gap):
    return WEIGHT - REPULSION / RANGE * np.exp(-gap / RANGE)


def mobility(gap):
    # A rare step overshoots the wall. The absolute value lets the repulsion bring it back.
    return (np.abs(gap) / (1 + np.abs(gap)))[:, :, None]


brownian = sde.Overdamped(gradient=gradient, mobility=mobility, kT=1.0)
stratonovich = sde.Langevin(
    drift=lambda gap: -mobility(gap)[:, 0] * gradient(gap),
    noise=lambda gap: np.sqrt(2 * mobility(gap)),
    interpretation="stratonovich",
)
runs = {
    "random finite difference": (brownian, sde.RandomFiniteDifference(), "o"),
    "Fixman": (brownian, sde.Fixman(), "x"),
    "Stratonovich noise (wrong)": (stratonovich, sde.ExplicitTrapezoidal(), "s"),
}

edges, width = np.linspace(0, 2.4, 31, retstep=True)
observables = {
    "gap": lambda gap: gap[:, 0],
    "density": lambda gap: ((edges[:-1] <= gap) & (gap < edges[1:])) / width,
}

gaps, spacing = np.linspace(0, 20, 20_001, retstep=True)
gibbs = np.exp(-energy(gaps))
gibbs /= gibbs.sum() * spacing
print(f"{'Gibbs-Boltzmann':28} mean gap {gaps @ gibbs * spacing:.3f}")
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(gaps, gibbs, "k", linewidth=1, label="exp(−U/kT)")

for seed, (name, (system, scheme, marker)) in enumerate(runs.items()):
    solution = sde.integrate(
        system,
        scheme,
        x0=[1.0],
        paths=options.paths,
        dt=0.002,
        steps=options.steps,
        seed=seed,
        observables=observables,
        observe_every=25,
        skip=options.steps // 3,
    )
    gap, density = solution.observed["gap"], solution.observed["density"]
    print(f"{name:28} mean gap {gap.average:.3f} ± {gap.average_error:.3f}")
    axes.errorbar(edges[1:] - width / 2, density.average, density.average_error, fmt=marker, ms=4, label=name)

axes.set(xlim=(0, edges[-1]), ylim=(0, None), xlabel="gap / radius", ylabel="probability density")
axes.legend(frameon=False)
figure.savefig(options.output, dpi=110)
