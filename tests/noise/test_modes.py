"""Noise drawn by Fourier mode against noise drawn by cell, with no sampling error."""

from itertools import product

import numpy as np
import pytest

import fhdpetsc
from tests.support import WALLS, ChosenStream, Dense, advanced, order, own_part, small_case, started

SCHEMES = ["overdamped", "inertial", "inertial-unsplit", "uniform"]
# Each axis is odd once, even once (so that it has a Nyquist mode), and one cell wide once.
SHAPES = [(4, 3, 2), (3, 2, 3), (2, 5, 2), (4, 4), (5, 3), (1, 3, 4), (4, 2, 1), (1, 4)]
ALL_WALLS = WALLS | {"mixed, upside down": {"y_low": {"velocity": "no-slip"}, "y_high": {"velocity": "slip"}}}


class ChosenCells(ChosenStream):
    def fill(self, out, step, draw, plane):
        super().fill(out, step, draw, plane)
        self.used[2:] = False  # the mass flux and the start, which are drawn by cell in any case


class ChosenModes:
    """Serves `numbers[draw, row, site]`, so that two modes with one site would be seen to share it."""

    def __init__(self, grid):
        nx, ny, nz = grid.cells
        self.numbers = np.zeros((8, ny + 4, 2 * (nx + 2) * nz + 64))
        self.used = np.zeros(self.numbers.shape, dtype=bool)

    def begin(self, realization):
        pass

    def fill(self, out, step, draw, plane):
        assert draw >= 2, "the stress must not be drawn"
        out[...] = 0.0

    def fill_modes(self, out, step, draw, sites):
        where = (int(draw), np.arange(len(out))[:, None], sites)
        out[...], self.used[where] = self.numbers[where], True


def covariance(case, streams, observe):
    """Of what one step makes of a fluid at rest. Central differences drop the terms of second order."""
    kept = []
    kind = ChosenModes if streams == "mode" else ChosenCells
    integrator = started(
        case.updated({"noise.streams": streams}), stream=lambda grid: kept.append(kind(grid)) or kept[0]
    )
    (stream,), state, interior = kept, integrator.state, integrator.grid.interior
    start = state.concentration.copy()

    def response(index, value):
        state.velocity[...], state.concentration[...], stream.numbers[index] = 0.0, start, value
        state.velocity_at_step[...] = 0.0
        integrator.restore(0, 0, [0.4])
        integrator.step()
        stream.numbers[index] = 0.0
        return getattr(state, observe)[interior].ravel().copy()

    response(..., 0.0)
    is_linear = observe == "velocity" and not case.fluid.gravity
    columns = [
        response(index, 1.0) if is_linear else (response(index, 1.0) - response(index, -1.0)) / 2
        for index in map(tuple, np.argwhere(stream.used))
    ]
    return np.transpose(columns) @ columns


def mismatch(case, observe="velocity"):
    by_mode, by_cell = (covariance(case, streams, observe) for streams in ("mode", "cell"))
    return abs(by_mode - by_cell).max() / by_cell.max()


@pytest.mark.parametrize("walls", ALL_WALLS)
@pytest.mark.parametrize(
    ("scheme", "cells"),
    [*product(SCHEMES[:1], SHAPES), *product(SCHEMES[1:], SHAPES[3:5]), ("inertial", SHAPES[0])],
)
def test_every_entry_of_the_covariance_is_the_same(scheme, cells, walls):
    assert mismatch(small_case(cells, ALL_WALLS[walls], time__scheme=scheme)) < 1e-12


@pytest.mark.parametrize("scheme", ["overdamped", "inertial-unsplit"])
@pytest.mark.parametrize(
    "changes",
    [
        {"noise__amplitude": 0.3},
        {"fluid__temperature": "2 + sin(7*y)"},
        {"fluid__temperature": "(2 + sin(7*y))*(1 + 30*t)"},
        {"fluid__temperature": "2 + sin(7*y)", "walls": "slip", "cells": (5, 4)},
        {"fluid__temperature": "2 + 30*t", "walls": "periodic", "cells": (2, 3, 2)},
        {"solver__method": "fieldsplit", "solver__tolerance": 1e-12, "cells": (4, 3)},
    ],
    ids=str,
)
def test_it_is_the_same_with_any_temperature_in_y_and_any_solver(scheme, changes):
    case = small_case(**{"cells": (2, 3, 2), "walls": "mixed", "time__scheme": scheme} | changes)
    assert mismatch(case) < 1e-10


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_is_the_same_for_a_concentration_that_acts_back_on_the_flow(scheme):
    case = small_case(
        (4, 3),
        time__scheme=scheme,
        initial__concentration="0.4 + 0.3*y",
        fluid__gravity=50.0,
        solute__expansion=0.8,
        fluid__filter_width=0.1,
        fluid__advection=scheme != "overdamped",
        fluid__boltzmann=1e-9,
    )
    assert mismatch(case, "concentration") < 1e-7 and mismatch(case) < 1e-7


def test_a_temperature_that_changes_shape_differs_only_at_the_schemes_order():
    """Two stages share the noise through other square roots of its covariance."""
    case = small_case((4, 3), time__scheme="inertial-unsplit", fluid__temperature="2 + sin(7*y + 300*t)")
    errors = [mismatch(case.updated({"time.step": dt})) for dt in (4e-5, 2e-5)]
    assert order(errors) == pytest.approx(2, abs=0.1)


def test_the_steady_flow_has_the_greens_function_as_covariance():
    case = small_case((4, 3, 2))
    dense, fluid = Dense(case), case.fluid
    green = dense.stokes_inverse(0.0, fluid.density * fluid.kinematic_viscosity)
    expected = 2 * fluid.boltzmann * fluid.temperature / (case.time.step * case.grid.cell_volume) * green
    found = covariance(case, "mode", "velocity")[np.ix_(dense.free, dense.free)]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * expected.max())


@pytest.mark.parametrize("cells", [(32, 18, 16), (512, 18)])
def test_the_real_streams_give_each_mode_its_own_numbers(cells):
    """The rate of dissipation of a steady flow is χ² distributed, with a degree for each free unknown."""
    from fhdpetsc.operators.viscous import add_viscous_force

    case = small_case(cells, noise__streams="mode")
    integrator, fluid, flows = started(case), case.fluid, []
    grid, eta = integrator.grid, fluid.density * fluid.kinematic_viscosity
    for _ in range(2):
        integrator.step()
        force = grid.vector()
        add_viscous_force(grid, force, -1.0, np.full(grid.padded_shape, eta), integrator.state.velocity)
        flows.append((integrator.state.velocity[grid.interior].copy(), force[grid.interior]))
    unit = 2 * fluid.boltzmann * fluid.temperature / (case.time.step * case.grid.cell_volume)
    degrees = (len(cells) - 1) * np.prod(cells) - np.prod(cells) // cells[1] + 1
    products = np.array([[np.vdot(v, force) for v, _ in flows] for _, force in flows]) / unit
    np.testing.assert_allclose(products, degrees * np.eye(2), rtol=0, atol=4 * np.sqrt(2 * degrees))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"boundary__x": {"velocity": "no-slip"}}, "walls in x"),
        ({"fluid__kinematic_viscosity": "0.5 + c"}, "a variable fluid.kinematic_viscosity"),
        ({"fluid__temperature": "2 + sin(2*pi*x/1.3)"}, "varies along the periodic x"),
        ({"fluid__temperature": "2 + sin(2*pi*y/0.7)", "walls": "periodic"}, "varies along the periodic y"),
    ],
)
def test_where_modes_couple_a_run_says_so_and_draws_by_cell(changes, cause):
    case = small_case((4, 4), time__steps=2, initial__concentration="0.4 + 0.1*y", **changes)
    case = case.updated({"solute.diffusivity": 1e-4})
    with pytest.warns(fhdpetsc.CaseWarning, match=cause):
        results = fhdpetsc.run(case.updated({"noise.streams": "mode"}))
    assert cause in str(results.attributes["warnings"])
    spectrum = fhdpetsc.run(case)["spectrum/transient"]
    assert spectrum[-1].min() > 0
    np.testing.assert_array_equal(results["spectrum/transient"], spectrum)


@pytest.mark.mpi
@pytest.mark.parametrize("sharing", ["", "1", "2"])
@pytest.mark.parametrize(
    ("cells", "walls", "scheme"),
    [
        ((10, 5, 7), "mixed", "overdamped"),
        ((4, 3, 2), "slip", "inertial"),
        ((3, 6, 19), "periodic", "inertial-unsplit"),
        ((13, 5), "no-slip", "overdamped"),
    ],
)
def test_any_rank_count_draws_the_same_noise(monkeypatch, cells, walls, scheme, sharing):
    from mpi4py import MPI

    case = small_case(cells, walls, time__scheme=scheme, time__steps=2, noise__streams="mode")
    alone = advanced(case)
    monkeypatch.setenv("FHDPETSC_RANKS_SHARING", sharing)
    monkeypatch.setattr("fhdpetsc.case.planning.decomposition._MODES_WORTH_A_BARRIER", 0)
    shared = advanced(case, MPI.COMM_WORLD)
    whole = alone.state.velocity[alone.grid.interior]
    np.testing.assert_allclose(
        shared.state.velocity[shared.grid.interior],
        own_part(shared.grid, whole),
        atol=1e-12 * whole.max(),
        rtol=0,
    )
