"""Strong noise in a periodic box: random advection adds the Stokes-Einstein sum to the diffusivity."""

import sys

import numpy as np

from fhdpetsc import Case, Simulation

BARE = 0.02


def box(cells: tuple[int, int, int], filter_width: float) -> Case:
    """Cells of size 1, with k_BT = η = 1, and one long wave along x."""
    return Case(
        grid={"cells": cells, "size": cells},
        fluid={
            "density": 1,
            "kinematic_viscosity": 1,
            "temperature": 1,
            "boltzmann": 1,
            "filter_width": filter_width,
        },
        solute={"diffusivity": BARE},
        initial={"concentration": f"0.5 + 0.1*cos(2*pi*x/{cells[0]})"},
        time={"scheme": "overdamped", "step": 0.01, "steps": 50},
    )


def predicted_excess(case: Case) -> float:
    """(k_BT/ηV) Σ cos²(qₓΔx/2) σ̂² Pₓₓ/q̃² over q ≠ 0."""
    half_angles = np.meshgrid(*(np.pi * np.arange(n) / n for n in case.grid.cells), indexing="ij")
    squares = [4 * np.sin(angle.ravel()[1:]) ** 2 for angle in half_angles]
    q2 = sum(squares)
    smoothing = 1 / (1 + case.fluid.filter_width**2 * q2)
    return float(np.sum((1 - squares[0] / 4) * smoothing**2 * (1 - squares[0] / q2) / q2) / case.grid.volume)


def measured_excess(case: Case, realizations: int) -> tuple[float, float]:
    """From the decay of the wave's mean amplitude, with its standard error."""
    cells, duration = case.grid.cells[0], case.time.step * case.time.steps
    amplitudes = []
    with Simulation(case.updated({"ensemble.realizations": realizations})) as simulation:
        wave = np.cos(2 * np.pi * simulation.coordinates[0] / cells)
        for _ in range(realizations):
            simulation.advance(case.time.steps)
            amplitudes.append(20 * np.mean(simulation.concentration * wave))
    exposure = duration * 4 * np.sin(np.pi / cells) ** 2
    mean, error = np.mean(amplitudes), np.std(amplitudes, ddof=1) / np.sqrt(realizations)
    return float(-np.log(mean) / exposure - BARE), float(error / mean / exposure)


if __name__ == "__main__":
    cases = {f"overdamped, filter width {width:g}": box((64, 12, 12), width) for width in (0.0, 1.0)}
    for courant in (1e2, 1e4, 1e6):
        viscosity = courant / 0.01
        changes = {
            "time.scheme": "uniform",
            "fluid.kinematic_viscosity": viscosity,
            "fluid.density": 1 / viscosity,
        }
        cases[f"uniform, νΔt/Δx² = {courant:g}"] = box((64, 12, 12), 0.0).updated(changes)
    deviations = []
    for name, case in cases.items():
        (found, error), expected = measured_excess(case, 200), predicted_excess(case)
        print(f"{name}: χ is {BARE} + {found:.5f} ± {error:.5f}; the sum is {expected:.5f}")
        deviations.append(abs(found - expected) / error)
    sys.exit(0 if max(deviations) < 4 else "The diffusivity is off.")
