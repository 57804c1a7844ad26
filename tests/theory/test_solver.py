"""The theory and the solver are written apart, so each checks the other."""

import re

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import theory
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.schemes import Modes
from jobs.validation.theory_cases import CASES, FIELDS, SHEARED
from tests.support import ChosenStream, started

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

ALL = CASES | SHEARED | FIELDS
NOISE_OF_ITS_OWN = "inertial, ramps|, ternary|^overdamped, (f|h|th)|^unsplit|inertial, insulated|no heat"


def tiny(case, changes):
    """The case on a few cells, and the phase there of one oblique wave, as [z, 1, x]."""
    dim = case.grid.dim
    grid = {"grid.cells": [4, 5, 3][:dim], "grid.size": [2.0, 1.0, 3.0][:dim], "analysis.modes": None}
    phase = np.arange(4) / 4 - np.arange(3 if dim == 3 else 1)[:, None, None] / 3
    return case.updated(grid | {"solver.tolerance": 1e-13} | changes), np.exp(2j * np.pi * phase)


def modes_of(mean):
    grid = mean.layer.case.grid
    k, spacing = 2 * np.pi * np.array([1 / 2.0, -(grid.dim - 2) / 3.0]), np.array(grid.spacing)[[0, -1]]
    modified = np.linalg.norm(2 / spacing * np.sin(k * spacing / 2))
    return Modes(
        mean.layer, np.array([[modified, *np.sin(k * spacing) / spacing] if mean.flow else modified])
    )


def scalars(integrator):
    return np.array([field[integrator.grid.interior] for field in integrator.state.scalars.values()])


@pytest.mark.parametrize("name", ALL)
def test_a_weak_wave_evolves_as_in_the_solver(name):
    steps, size, changes = 4, 1e-5, {"noise.amplitude": 0}
    if name not in FIELDS:
        changes["initial.concentration"] = "0.5 - 0.2*y^2"
    case, wave = tiny(ALL[name], changes)
    mean, integrator = mean_history(case, steps), started(case)
    shapes = size * np.exp(2 * mean.layer.column.y) * np.cos(np.outer(range(len(mean.start)), range(1, 6)))
    for field, shape in zip(integrator.state.scalars.values(), shapes, strict=True):
        field[integrator.grid.interior] += shape[:, None] * wave.real
    integrator.restore(0, 0, integrator.state.starting_means)

    modes = modes_of(mean)
    state = np.pad(shapes.ravel() / 2, (0, modes.size - modes.rows))
    for step in range(steps):
        integrator.step()
        state = modes.transition(mean.at(step), step, mean.velocity_at(step))[0][0] @ state
    assert scalars(integrator).mean(axis=(1, 3)) == pytest.approx(mean.at(steps), abs=1e-8)
    amplitudes = (scalars(integrator) / wave).mean(axis=(1, 3)).ravel()
    assert amplitudes == pytest.approx(state[: modes.rows], abs=1e-6 * size)


@pytest.mark.parametrize("name", [name for name in FIELDS if re.search(NOISE_OF_ITS_OWN, name)])
def test_one_step_gives_a_wave_the_noise_of_the_solver(name):
    amplitude, streams = 1e-6, []
    case, wave = tiny(FIELDS[name], {"noise.amplitude": amplitude})
    integrator = started(case, stream=lambda grid: streams.append(ChosenStream(grid)) or streams[0])
    mean, (stream,), inner = mean_history(case, 1), streams, integrator.grid.interior
    stream.numbers, stream.used = (np.repeat(each, 16, axis=0) for each in (stream.numbers, stream.used))

    def step():
        integrator.start(0)
        integrator.step()
        lift = integrator.state.velocity_at_step[1][inner][:, mean.layer.column.inner]
        rows = [*scalars(integrator), *[lift] * case.time.traits.has_inertia]
        return (np.concatenate(rows, axis=1) / wave).mean(axis=(0, 2))

    step()
    columns, sites = [], np.argwhere(stream.used)
    # Every column of cells gives the wave the same variance, so one stands for all.
    for site in sites[(sites[:, [2, 4]] == 1).all(axis=1)]:
        stream.numbers[tuple(site)] = 1.0
        columns.append(step() * np.sqrt(wave.size * case.grid.volume / 5) / amplitude)
        stream.numbers[tuple(site)] = 0.0
    found = np.transpose(columns) @ np.conj(columns)
    expected = modes_of(mean).transition(mean.start, 0, mean.velocity_at(0))[1][0, : len(found), : len(found)]
    spread = np.sqrt(np.diag(expected).real)
    assert np.abs((found - expected) / np.outer(spread, spread)).max() < 1e-6


@pytest.mark.parametrize("name", CASES)
def test_a_run_agrees_with_theory(name):
    comparison = theory.compare(fhdpetsc.run(CASES[name].updated({"time.steps": 30})))
    assert comparison.verdict == "agrees", str(comparison)
