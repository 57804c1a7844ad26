"""The Rayleigh number at which a layer between rigid walls starts to convect."""

import sys
from typing import Any

import numpy as np

from fhdpetsc import Case, Simulation

# What the walls do to c: the wavenumber times the gap, and the known onset.
ONSETS = {"fixed": (3.117, 1707.76), "no-flux": (0.02, 720.0)}
_COLUMNS = 8


def growth_rate(walls: str, rows: int, rayleigh: float) -> float:
    """In units with gap, viscosity and diffusivity 1, for a gradient of 0.1 with the heavy fluid on top."""
    wavenumber = ONSETS[walls][0]
    # The width at which the grid's modified wavenumber is the one asked for.
    width = 2 * _COLUMNS * float(np.sin(np.pi / _COLUMNS)) / wavenumber
    tables: dict[str, Any] = {
        "boundary": {"y_low": {"concentration": 0.45}, "y_high": {"concentration": 0.55}}
    }
    if walls == "no-flux":
        soret = {"coefficient": 0.4, "temperature_difference": -1, "model": "constant"}
        tables = {"boundary": {"y": {"concentration": "no-flux"}}, "soret": soret}
    case = Case(
        grid={"cells": [_COLUMNS, rows], "size": [width, 1], "depth": 1},
        fluid={"density": 1, "kinematic_viscosity": 1, "temperature": 1, "gravity": 10 * rayleigh},
        solute={"diffusivity": 1, "expansion": 1},
        initial={"concentration": f"0.45 + 0.1*y + 1e-7*sin(pi*y)*cos(2*pi*x/{width!r})"},
        time={"scheme": "overdamped", "step": 2e-3, "steps": 600},
        noise={"amplitude": 0},
        **tables,
    )
    with Simulation(case) as simulation:
        sizes = []
        for _ in range(3):
            simulation.advance(200)
            sizes.append(np.linalg.norm(np.fft.rfft(simulation.concentration)[:, 1]))
    return float(np.log(sizes[2] / sizes[1]) / 0.4)


def onset(walls: str, rows: int) -> float:
    """The zero of the growth rate, by the secant method from two rough guesses."""
    numbers = [500.0, 2000.0]
    rates = [growth_rate(walls, rows, number) for number in numbers]
    while True:
        numbers.append(numbers[-1] - rates[-1] * (numbers[-1] - numbers[-2]) / (rates[-1] - rates[-2]))
        if abs(numbers[-1] / numbers[-2] - 1) < 1e-3:
            return numbers[-1]
        rates.append(growth_rate(walls, rows, numbers[-1]))


def extrapolated_onset(walls: str, rows: int) -> float:
    return (4 * onset(walls, rows) - onset(walls, rows // 2)) / 3


if __name__ == "__main__":
    errors = []
    for kind, (_, known) in ONSETS.items():
        found = extrapolated_onset(kind, 128)
        print(f"{kind} walls: onset at Ra = {found:.2f}, extrapolated from 64 and 128 rows; known: {known}")
        errors.append(abs(found / known - 1))
    sys.exit(0 if max(errors) < 1e-4 else "The onset is off.")
