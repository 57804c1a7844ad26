"""The lid-driven cavity at Re = 100, against Botella and Peyret, Comput. Fluids 27, 421 (1998)."""

import sys

import numpy as np
from scipy.interpolate import CubicSpline

from fhdpetsc import Case, Simulation

NAMES = ("least u at x = ½", "greatest v at y = ½", "least v at y = ½")
KNOWN = np.array([-0.2140424, 0.1795728, -0.2538030])


def extremes(cells: int, duration: float = 25.0) -> np.ndarray:
    step = 1 / cells
    case = Case(
        grid={"cells": [cells, cells], "size": [1, 1], "depth": 1},
        boundary={"x": {"velocity": "no-slip"}, "y": {"velocity": "no-slip"}, "y_high": {"velocity": [1, 0]}},
        fluid={"density": 1, "kinematic_viscosity": 0.01, "temperature": 1, "advection": True},
        solute={"diffusivity": 0.01},
        initial={"concentration": 0},
        time={"scheme": "inertial", "step": step, "steps": round(duration / step)},
        noise={"amplitude": 0},
        solver={"tolerance": 1e-5},
    )
    with Simulation(case) as simulation:
        simulation.run()
        (u, v), (centres, _) = simulation.velocity, simulation.coordinates
    fine = np.linspace(0.1, 0.9, 4001)
    u, v = (CubicSpline(centres, line)(fine) for line in (u[:, cells // 2], v[cells // 2]))
    return np.array([u.min(), v.max(), v.min()])


if __name__ == "__main__":
    coarse, fine = extremes(32), extremes(64)
    limit = (4 * fine - coarse) / 3
    for row in zip(NAMES, fine, limit, KNOWN, strict=True):
        print("{}: {:.5f} on 64², {:.5f} extrapolated from 32² and 64²; known: {:.5f}".format(*row))
    sys.exit(0 if np.abs(limit / KNOWN - 1).max() < 2e-3 else "The cavity's flow is off.")
