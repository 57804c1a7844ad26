"""The theory and the solver are written apart, so each checks the other."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import theory
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.schemes import Modes
from jobs.validation.theory_cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.initial.steady])
def test_a_weak_wave_evolves_as_in_the_solver(name):
    steps, size, k = 4, 1e-5, 2 * np.pi / 2.0
    case = CASES[name].updated(
        {
            "grid": {"cells": [5, 5], "size": [2.0, 1.0], "depth": 1.0},
            "initial.concentration": "0.5 - 0.2*y^2",
            "initial.velocity": "rest",
            "noise.amplitude": 0,
            "solver.tolerance": 1e-12,
            "analysis.modes": None,
            "ensemble.realizations": 1,
            "time.steps": steps,
        }
    )
    wavy = case.updated({"initial.concentration": f"0.5 - 0.2*y^2 + {size}*exp(2*y)*cos({k!r}*(x - 0.2))"})
    with fhdpetsc.Simulation(wavy) as simulation:
        simulation.run()
        field = np.fft.rfft(simulation.concentration, axis=1).real / 5

    mean = mean_history(case, steps)
    modes = Modes(mean.layer, np.array([2 / 0.4 * np.sin(k * 0.4 / 2)]))
    state = np.pad(size / 2 * np.exp(2 * mean.layer.column.y), (0, modes.size - 5))
    for step in range(steps):
        state = modes.transition(mean.at(step), step)[0][0] @ state
    assert field[:, 0] == pytest.approx(mean.at(steps), abs=1e-8)
    assert field[:, 1] == pytest.approx(state[:5], abs=1e-6 * size)


@pytest.mark.parametrize("name", CASES)
def test_a_run_agrees_with_theory(name):
    comparison = theory.compare(fhdpetsc.run(CASES[name].updated({"time.steps": 30})))
    assert comparison.verdict == "agrees", str(comparison)
