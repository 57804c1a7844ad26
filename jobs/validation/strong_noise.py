"""The error in S that `check` estimates for strong noise, against runs at equilibrium, where S must be ϑ."""

import sys
import warnings

import numpy as np

from fhdpetsc import Case, CaseWarning, Simulation
from fhdpetsc.case.advice.strong_noise import ThermalFlow

MOST_MISS = 2.0
_BLOCKS = 10


def box(
    cells: tuple[int, ...], step: float, diffusivity: float, viscosity: float, more: dict | None = None
) -> Case:
    """Cells of size 1, with k_BT = ρ = 1."""
    case = Case(
        grid={"cells": cells, "size": cells, "depth": 1 if len(cells) == 2 else None},
        fluid={"density": 1, "kinematic_viscosity": viscosity, "temperature": 1, "boltzmann": 1},
        solute={"diffusivity": diffusivity, "equilibrium_spectrum": 0.01},
        initial={"concentration": 0.5},
        time={"scheme": "overdamped", "step": step, "steps": 20_000},
    )
    return case.updated(more or {})


def measured_excess(case: Case) -> tuple[float, float]:
    """S/ϑ − 1 over all waves, or the same for a velocity that stirs itself, with its standard error."""
    cells, volume = np.prod(case.grid.cells), case.grid.cell_volume
    thermal = np.sqrt(case.solute.equilibrium_spectrum / volume)
    start = 0.5 + thermal * np.random.default_rng(0).standard_normal((*case.grid.cells, 1)[2::-1])
    ratios = []

    def sample(simulation: Simulation) -> None:
        if case.fluid.advection:
            ratios.append(np.sum(simulation.velocity**2) * volume / (case.grid.dim - 1) / (cells - 1))
        else:
            ratios.append(simulation.concentration.var(ddof=1) / thermal**2)

    def field(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        places = zip((z, y, x), (*case.grid.spacing, 1)[2::-1], strict=True)
        return start[tuple((at / spacing).astype(int) for at, spacing in places)]

    with Simulation(
        case.updated({"initial.concentration": field, "analysis.skip": case.time.steps - 1})
    ) as simulation:
        simulation.add_callback(sample)
        simulation.run()
    # The first fifth lets the excess build up.
    blocks = [block.mean() for block in np.array_split(ratios[len(ratios) // 5 :], _BLOCKS)]
    return float(np.mean(blocks) - 1), float(np.std(blocks, ddof=1) / np.sqrt(_BLOCKS))


FLAT, CUBE = (32, 32), (10, 10, 10)
INERTIAL, UNSPLIT = {"time.scheme": "inertial"}, {"time.scheme": "inertial-unsplit"}
# Cells, Δt, χ, ν and other keys. None of these runs was used to set the estimate's constants.
RUNS = [
    ((20, 20), 1.5, 1e-3, 10, {}),
    ((48, 48), 1.5, 0.02, 10, {}),
    (FLAT, 3, 0.1, 8, {}),
    (FLAT, 3, 0.01, 8, {"fluid.filter_width": 1.0}),
    (FLAT, 0.5, 0.02, 10, {"grid.size": [48, 24]}),
    ((96, 12), 2, 0.01, 10, {"boundary.y": "no-slip"}),
    ((96, 12), 2, 0.02, 10, {"boundary.y": "slip"}),
    ((12, 12, 12), 1.5, 1e-3, 10, {}),
    (CUBE, 3, 0.02, 8, {}),
    ((16, 6, 16), 4, 0.01, 10, {"boundary.y": "no-slip"}),
    (FLAT, 0.7, 0.05, 0.7, INERTIAL),
    (FLAT, 0.9, 0.005, 6, INERTIAL),
    (FLAT, 1.3, 0.02, 7, INERTIAL),
    (FLAT, 3.5, 0.02, 70, INERTIAL),
    (FLAT, 1.6, 0.002, 40, INERTIAL),
    (CUBE, 0.7, 0.05, 3, INERTIAL),
    (CUBE, 1.1, 0.0015, 20, INERTIAL),
    (CUBE, 2.5, 0.02, 50, INERTIAL),
    (FLAT, 0.15, 0.05, 2, UNSPLIT),
    (FLAT, 0.5, 0.5, 5, UNSPLIT),
    (CUBE, 0.2, 0.1, 2, UNSPLIT),
    (FLAT, 0.45, 10, 0.4, INERTIAL | {"fluid.advection": True}),
    (CUBE, 0.6, 10, 2, INERTIAL | {"fluid.advection": True}),
    (CUBE, 0.5, 10, 0.2, UNSPLIT | {"fluid.advection": True}),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", CaseWarning)
    misses = []
    for run in RUNS:
        case = box(*run)
        (found, error), estimate = measured_excess(case), ThermalFlow.of(case).error(case.time.step)
        misses.append(estimate / found)
        print(
            f"{100 * found:6.1f} ± {100 * error:.1f} %, estimated {100 * estimate:5.1f} %:", *run, flush=True
        )
    print(f"The estimates are {min(misses):.2f} to {max(misses):.2f} times what was measured.")
    sys.exit(0 if min(misses) > 1 / MOST_MISS and max(misses) < MOST_MISS else "An estimate is off.")
