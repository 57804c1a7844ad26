"""Small cases in which every part of the state matters, and a comparison of their results."""

from pathlib import Path

import numpy as np

import fhdpetsc

FAULTS = Path(__file__).parents[1] / "faults"
BASE = {
    "grid": {"cells": [10, 6], "size": [1.0, 0.5], "depth": 0.7},
    "boundary": {"y": {"velocity": "no-slip", "concentration": "no-flux"}},
    "fluid": {
        "density": 1.0,
        "kinematic_viscosity": 0.5,
        "temperature": 1.0,
        "boltzmann": 1e-4,
        "gravity": 2.0,
    },
    "solute": {"diffusivity": 0.05, "expansion": 0.3, "equilibrium_spectrum": 1e-7},
    "soret": {"coefficient": 0.1, "temperature_difference": 2.0, "model": "constant"},
    "initial": {"concentration": "0.5 - 0.2*y"},
    "time": {"scheme": "overdamped", "step": 0.02, "steps": 14},
    "noise": {"seed": 11},
    "analysis": {"skip": 2, "record_every": 4, "modes": [1, 2], "max_lag": 0.06},
}
THREE_D = {"grid.cells": [10, 5, 7], "grid.size": [1.0, 0.5, 0.8], "grid.depth": None}
# The solutes' means differ, and the constant Soret model goes on using each.
TERNARY = {
    "solute": {
        "diffusivity": [[0.05, 0.01], [0.02, 0.08]],
        "expansion": [0.3, 0.1],
        "equilibrium_spectrum": [[1e-7, 0.0], [0.0, 2e-7]],
    },
    "soret.coefficient": [0.1, -0.05],
    "initial.concentration": ["0.5 - 0.2*y", "0.1 + 0.1*y"],
}
HEAT = {
    "heat": {"diffusivity": 0.2, "expansion": 0.05, "capacity": 100.0},
    "soret.temperature_difference": None,
    "initial.temperature": "1 + y",
}
NO_SOLUTE = {"solute": None, "soret": None, "initial.concentration": None}
PERIODIC = {"boundary.y": "periodic", "analysis.structure_factors": True}
VARIANTS = {
    "overdamped": {},
    "inertial": {
        **THREE_D,
        "time.scheme": "inertial",
        "fluid.advection": True,
        "initial.velocity": "equilibrium",
    },
    "modes": {**THREE_D, "noise.streams": "mode"},
    "unsplit": {"time.scheme": "inertial-unsplit", "fluid.advection": True, "fluid.filter_width": 0.1},
    "uniform": {**THREE_D, "time.scheme": "uniform", "fluid.advection": True, "noise.streams": "mode"},
    "twin": {
        "time.scheme": "inertial",
        "fluid.advection": True,
        "initial.concentration": "0.5 - 0.2*y + 0.1*sin(2*pi*x)",
        "analysis.subtract": "deterministic",
    },
    "box": {
        **THREE_D,
        "boundary.y": "periodic",
        "soret": None,
        "time.scheme": "inertial",
        "initial.concentration": 0.5,
        "analysis.structure_factors": True,
    },
    "driven ternary": {
        **TERNARY,
        **HEAT,
        "time.scheme": "inertial-unsplit",
        "fluid.gravity": "2 + sin(9*t)",
        "fluid.force": ["0.1*cos(7*t)", 0],
        "boundary.y_low.temperature": 1.0,
        "boundary.y_high": {"velocity": ["0.1*sin(5*t)", 0], "temperature": "1.5 + t"},
        "analysis.windows": [[0.0, 0.08], [0.04, 0.24]],
        "analysis.signal": {"concentration_2": 0.4, "temperature": -0.1},
        "analysis.subtract": "deterministic",
    },
    "heat": {**HEAT, **NO_SOLUTE, "time.scheme": "uniform", "boundary.y_high.temperature": "1.5 + t"},
    "fluid": {
        **NO_SOLUTE,
        **PERIODIC,
        "time.scheme": "inertial",
        "fluid.advection": True,
        "fluid.force": ["sin(4*pi*y)*cos(7*t)", 0],
        "analysis.modes": None,
        "analysis.max_lag": None,
    },
}


def dotted(changes):
    """A keyword such as time__steps stands for the key time.steps."""
    return {name.replace("__", "."): value for name, value in changes.items()}


def small_case(variant="overdamped", **changes):
    return fhdpetsc.Case("small", **BASE).updated(VARIANTS[variant] | dotted(changes))


def fault_case(name, **changes):
    """One of the inputs in tests/faults, each of which stands for a way to go wrong."""
    return fhdpetsc.load_case(FAULTS / f"{name}.toml", dotted(changes))


def case_file(folder, variant="overdamped", **changes):
    path = folder / "small.toml"
    path.write_text(small_case(variant, **changes).to_toml())
    return path


def assert_same_results(actual, expected, tolerance=0.0):
    """Relative to each dataset's largest value. With no tolerance, bit for bit."""
    measured = "spectrum/transient" if "profile/y" in expected else "structure_factor/shells/velocity_x"
    assert np.all(expected[measured][-1] > 0)
    names = [name for name in expected if not name.startswith(("timing/", "tally/"))]
    for name in names:
        scale = np.max(np.abs(np.nan_to_num(expected[name])), initial=0.0)
        np.testing.assert_allclose(actual[name], expected[name], rtol=0, atol=tolerance * scale, err_msg=name)


def stop_after(case, folder, steps, **options):
    with fhdpetsc.Simulation(case, folder, **options) as simulation:
        simulation.advance(steps)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
