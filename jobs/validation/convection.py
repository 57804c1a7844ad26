"""The Rayleigh number at which a layer between rigid walls starts to convect, and a mixture's frequency."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fhdpetsc import Case, CaseWarning, Simulation

# What the walls do to c: the wavenumber times the gap, and the known onset.
ONSETS = {"fixed": (3.117, 1707.76), "no-flux": (0.02, 720.0)}
# A mixture heated from below, with a Lewis number of 0.01, between walls that fix T and pass no solute.
# By its separation ratio: the Prandtl number, kH, and the known Ra and ω H²/D_T at the onset.
MIXTURE_ONSETS = {
    0.0: (10.0, 3.117, 1707.762, 0.0),
    -0.25: (10.0, np.pi, 2279.461, 11.235),
    -0.1: (7.0, np.pi, 1909.128, 6.429),
    1.0: (10.0, 0.02, 7.200, 0.0),
}
_COLUMNS = 8


def width_of(wavenumber: float) -> float:
    """The width at which the grid's modified wavenumber is the one asked for."""
    return 2 * _COLUMNS * float(np.sin(np.pi / _COLUMNS)) / wavenumber


def growth_rate(walls: str, rows: int, rayleigh: float) -> float:
    """In units with gap, viscosity and diffusivity 1, for a gradient of 0.1 with the heavy fluid on top."""
    width = width_of(ONSETS[walls][0])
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


def heated_mixture(separation: float, rayleigh: float, rows: int) -> Case:
    """In its steady state, in units with gap, D_T, α and the temperature difference 1."""
    prandtl, wavenumber = MIXTURE_ONSETS[separation][:2]
    return Case(
        grid={"cells": [_COLUMNS, rows], "size": [width_of(wavenumber), 1], "depth": 1},
        boundary={"y_low": {"temperature": 2}, "y_high": {"temperature": 1}},
        fluid={"density": 1, "kinematic_viscosity": prandtl, "temperature": 1, "gravity": prandtl * rayleigh},
        heat={"diffusivity": 1, "expansion": 1},
        solute={"diffusivity": 0.01, "expansion": 10},
        soret={"coefficient": 0.4 * separation, "model": "constant"},
        initial={"concentration": 0.5, "steady": True},
        time={"scheme": "uniform", "step": 0.16 / rows, "steps": 15 * rows},
        noise={"amplitude": 0},
    )


def oscillation(separation: float, rayleigh: float, rows: int) -> complex:
    """σ + iω of a weak wave in the solver. The step falls with the spacing."""
    case = heated_mixture(separation, rayleigh, rows)
    start = {
        "steady": False,
        "temperature": f"2 - y + 1e-7*sin(pi*y)*cos(2*pi*x/{case.grid.size[0]!r})",
        "concentration": f"0.5 + {0.1 * separation!r}*(y - 0.5)",
    }
    amplitudes, interval = [], rows // 4
    with Simulation(case.updated({"initial": start})) as simulation:
        for _ in range(case.time.steps // interval):
            simulation.advance(interval)
            amplitudes.append(np.fft.rfft(simulation.fields["temperature"].mean(axis=0))[1].real)
    # Prony's method, once the fast modes have gone. The solute's slow ones take the other roots.
    windows = np.lib.stride_tricks.sliding_window_view(amplitudes[len(amplitudes) // 3 :], 7)
    recursion = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=None)[0]
    factors = np.roots([1, *-recursion[::-1]])
    return complex(np.log(max(factors[factors.imag > 0], key=abs)) / (interval * case.time.step))


def neutral(exponent: Callable[[float], complex], guesses: tuple[float, float]) -> np.ndarray:
    """Ra and ω where the growth rate is zero, by the secant method."""
    numbers, found = list(guesses), [exponent(number) for number in guesses]
    while True:
        share = found[-1].real / (found[-1] - found[-2]).real
        numbers.append(numbers[-1] - share * (numbers[-1] - numbers[-2]))
        if abs(numbers[-1] / numbers[-2] - 1) < 1e-3:
            return np.array([numbers[-1], (found[-1] - share * (found[-1] - found[-2])).imag])
        found.append(exponent(numbers[-1]))


def extrapolated(value: Callable[[int], np.ndarray], rows: int) -> np.ndarray:
    return (4 * value(rows) - value(rows // 2)) / 3


def extrapolated_onset(walls: str, rows: int) -> float:
    return extrapolated(lambda n: neutral(lambda ra: growth_rate(walls, n, ra), (500.0, 2000.0)), rows)[0]


def oscillatory_onset(rows: int) -> np.ndarray:
    """Ra and ω at a separation ratio of −0.25."""
    return extrapolated(lambda n: neutral(lambda ra: oscillation(-0.25, ra, n), (2200.0, 2400.0)), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", CaseWarning)  # These layers are meant to be unstable.
    errors = []
    for kind, (_, known) in ONSETS.items():
        found = extrapolated_onset(kind, 128)
        print(f"{kind} walls: onset at Ra = {found:.2f}, extrapolated from 64 and 128 rows; known: {known}")
        errors.append(abs(found / known - 1))
    pair, table = oscillatory_onset(128), MIXTURE_ONSETS[-0.25][2:]
    print(f"mixture, ψ = −0.25: onset at Ra = {pair[0]:.2f} with ω = {pair[1]:.4f}, likewise; known: {table}")
    errors.extend(np.abs(pair / table - 1))
    sys.exit(0 if max(errors) < 1e-4 else "The onset is off.")
