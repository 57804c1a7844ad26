"""Sound runs with several fields or varying forcing stay within their bounds, which are still of some use."""

import numpy as np
import pytest

from fhdpetsc.case.advice.reach import DOUBTFUL, LARGEST, greatest_speed, reach
from fhdpetsc.case.schema.fields import fields_of
from tests.case.test_field_advice import FLUID
from tests.support import started

STILL = FLUID.updated({"grid.cells": [1, 16], "time.scheme": "overdamped", "time.step": 0.02})
HEAT = {"heat.diffusivity": 0.3, "boundary.y_low.temperature": 300}
DILUTE = {"solute.diffusivity": 0.3, "initial.concentration": 0.01}
FRONT = {"initial.concentration": [0.1, "heaviside(y - 0.5)"]}
PULSE = "heaviside(t - 1.005)*heaviside(1.015 - t)"


def extremes(run):
    blocks = {name: field[run.grid.interior] for name, field in run.state.scalars.items()}
    return {name: (block.min(), block.max()) for name, block in blocks.items()}


@pytest.mark.parametrize(
    "changes",
    [
        FRONT | {"solute.diffusivity": [[0.01, 0.3], [0, 0.1]]},
        FRONT | {"solute.diffusivity": [[0.02, 0.3], [0, 0.02]]},
        HEAT | DILUTE | {"boundary.y_high.temperature": "300 + 10*t", "soret.coefficient": 0.05},
        HEAT
        | DILUTE
        | {"boundary.y_high.temperature": 310, "soret": {"coefficient": 0.1, "model": "modified"}},
        DILUTE
        | {
            "heat.diffusivity": 0.3,
            "boundary.y": "periodic",
            "initial.temperature": "300 + sin(2*pi*y)",
            "soret.coefficient": 0.5,
        },
        HEAT | {"boundary.y_high.temperature": f"300 + 1000*{PULSE}"},
        HEAT
        | {
            "heat.capacity": 1e-14,
            "noise.amplitude": 0.1,
            "fluid.temperature": "temperature",
            "initial.temperature": 300,
        },
        DILUTE | {"soret": {"coefficient": 1, "temperature_difference": "2*t", "model": "linear"}},
        DILUTE | {"solute": {"expansion": 1, "molecular_mass": 4e-14}, "fluid.gravity": "2*t"},
    ],
    ids=["cross", "equal rates", "ramp", "modified", "periodic", "pulse", "heat's noise", "ΔT", "gravity"],
)
def test_a_sound_run_stays_within_reach(changes):
    run = started(case := STILL.updated(changes))
    starts, seen, fields = extremes(run), [], fields_of(case)
    for _ in range(case.time.steps):
        run.step()
        seen.append(extremes(run))
    for field in fields:
        (low, high), values = reach(field, starts, DOUBTFUL), [each[field.name] for each in seen]
        assert low < np.min(values) and np.max(values) < high and high - low < 1000 * np.ptp(values)
    # The first field starts flat, so its start alone would allow it no such range.
    assert np.ptp([each[fields[0].name] for each in seen]) > 0.01 * starts[fields[0].name][0]


def test_forcing_that_cannot_be_foreseen_sets_no_bound():
    for changes in ({"boundary.y_high.temperature": lambda t: 300}, {"time.steps": 10**8}):
        case = STILL.updated(HEAT | {"boundary.y_high.temperature": f"300 + {PULSE}"} | changes)
        assert reach(*fields_of(case), {"temperature": (300, 300)}) == (-LARGEST, LARGEST)


@pytest.mark.parametrize(
    "changes",
    [
        {"fluid.force": [3, 0], "boundary.y": "slip"},
        {"fluid.force": ["t*exp(-((y - 0.53)/0.02)^2)", 0], "fluid.kinematic_viscosity": 1e-3},
        {"boundary.y_high.velocity": ["t^2", 0]},
    ],
)
def test_a_force_or_a_wall_may_speed_the_fluid_up(changes):
    run = started(case := FLUID.updated(changes))
    for _ in range(case.time.steps):
        run.step()
    assert 1 < greatest_speed(case, 0.0, {}) / np.abs(run.state.velocity[run.grid.interior]).max() < 100
