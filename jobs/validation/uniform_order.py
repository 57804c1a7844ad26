"""The time error against the Schmidt number, for the uniform scheme and for Algorithms 1 and 3.

Usage: uniform_order.py [FIGURE]. The Rayleigh number is fixed, so only the fluid's inertia varies.
"""

import sys
import warnings
from collections.abc import Callable, Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fhdpetsc import Case, CaseWarning, RunError, Simulation, theory
from fhdpetsc.plots import style

SCHMIDT = 10.0 ** np.arange(0, 7.5, 0.5)
STEPS = (8, 16, 32, 64)
TITLES = {
    "uniform": "uniform",
    "inertial": "inertial (Algorithm 1)",
    "overdamped": "overdamped (Algorithm 3)",
}
DURATION, RAYLEIGH = 0.02, 4000.0

Result = Callable[[Case], np.ndarray]


def layer(scheme: str, schmidt: float, steps: int) -> Case:
    """In units of the height and of the time that diffusion takes to cross it."""
    return Case(
        grid={"cells": [16, 8], "size": [2.0, 1.0], "depth": 1.0},
        boundary={"y": "no-slip"},
        fluid={
            "density": 1.0,
            "kinematic_viscosity": schmidt,
            "temperature": 1.0,
            "boltzmann": 1.0,
            "gravity": RAYLEIGH * schmidt,
        },
        solute={"diffusivity": 1.0, "expansion": 1.0},
        initial={"concentration": "0.5 + 0.4*cos(pi*y)"},
        time={"scheme": scheme, "step": DURATION / steps, "steps": steps},
        solver={"tolerance": 1e-11},
        analysis={"record_every": steps},
    )


def spectrum(case: Case) -> np.ndarray:
    """The exact S(k; t) of the four longest waves, as they grow in a fluid that starts at equilibrium."""
    return theory.predict(case.updated({"initial.velocity": "equilibrium"}))["spectrum/transient"][-1, :4]


def concentration(case: Case) -> np.ndarray:
    """A front, tilted so far that it slumps by several cells, with no noise."""
    changes = {
        "initial.concentration": "0.5 + 0.4*tanh(3*(0.5 - y + 0.3*cos(pi*x) + 0.1*sin(2*pi*x)))",
        "noise.amplitude": 0,
        "fluid.advection": case.time.traits.has_inertia,
    }
    with Simulation(case.updated(changes)) as simulation:
        simulation.run()
        return simulation.concentration - 0.5


def errors(result: Result, schemes: Sequence[str], schmidt: float, steps: Sequence[int]) -> np.ndarray:
    """[scheme, steps], against the uniform scheme's result extrapolated from much shorter steps."""

    def miss(case: Case) -> float:
        try:
            scale = exact if result is spectrum else np.abs(exact).max()
            return float(np.abs((result(case) - exact) / scale).max())
        except RunError:
            return np.inf

    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        coarse, fine = (result(layer("uniform", schmidt, times * max(steps))) for times in (4, 8))
        exact = (4 * fine - coarse) / 3
        return np.array([[miss(layer(scheme, schmidt, count)) for count in steps] for scheme in schemes])


def draw(tables: dict[str, np.ndarray], path: str) -> None:
    with matplotlib.rc_context(style.SETTINGS):
        figure = Figure(figsize=(7.5, 4.6), layout="constrained")
        rows = figure.subplots(2, len(TITLES), sharex=True, sharey=True)
        for row, (quantity, table) in zip(rows, tables.items(), strict=True):
            row[0].set_ylabel(f"relative error in {quantity}")
            for axes, curves in zip(row, table.transpose(1, 2, 0), strict=True):
                for number, (curve, colour) in enumerate(zip(curves, style.ordered_colours(4), strict=True)):
                    axes.loglog(SCHMIDT, curve, color=colour, label=f"{STEPS[number]} steps", marker="o")
                axes.set_ylim(2e-6, 3)
        for top, bottom, title in zip(*rows, TITLES.values(), strict=True):
            top.set_title(title)
            bottom.set_xlabel(r"Schmidt number $\nu/\chi$")
        figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(STEPS))
        figure.savefig(path)


if __name__ == "__main__":
    tables = {
        quantity: np.array([errors(result, list(TITLES), schmidt, STEPS) for schmidt in SCHMIDT])
        for quantity, result in (("$S(k; t)$", spectrum), ("$c$", concentration))
    }
    draw(tables, sys.argv[1] if sys.argv[1:] else "uniform_order.png")
    orders = []
    for quantity, table in tables.items():
        for scheme, worst in zip(TITLES, table.max(axis=0), strict=True):
            print(f"{quantity.strip('$'):8} {scheme:11} worst error:", *(f"{each:8.2g}" for each in worst))
        orders.append(-np.diff(np.log2(table[:, 0].max(axis=0))))
    print(f"the uniform scheme's worst error has orders from {np.min(orders):.2f} to {np.max(orders):.2f}")
    sys.exit(0 if np.min(orders) > 1.8 else "The order is not 2.")
