"""What one field-split Stokes solve costs: a steady no-slip channel under a random force."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np
from mpi4py import MPI

from fhdpetsc.bench.machine import seconds_of
from fhdpetsc.bench.memory import peak, reset_peak
from fhdpetsc.case import Case
from fhdpetsc.compiled import Array
from fhdpetsc.grid import Grid
from fhdpetsc.linalg.fieldsplit import FieldSplitStokes

TOLERANCE = 1e-9
_SPACING, _VISCOSITY = 1.5625e-3, 5e-3


@dataclass(frozen=True)
class StokesMeasurement:
    """Times are those of the slowest rank. The memory is the sum of the ranks' peaks."""

    iterations: int
    setup_seconds: float
    solve_seconds: float
    peak_bytes: int


def measure(comm: MPI.Comm, cells: tuple[int, ...], contrast: float) -> StokesMeasurement:
    """Solve from a zero guess until the true residual has fallen by TOLERANCE. Collective."""
    grid = Grid(_channel(cells), comm)
    eta, force, velocity = _drop(grid, contrast), grid.vector(), grid.vector()
    comm.Barrier()
    started = perf_counter()
    solver = FieldSplitStokes(grid, 0.0, TOLERANCE, "stokes_")
    solver.set_viscosity(eta)
    setup_seconds = perf_counter() - started
    reset_peak()  # not sooner: an earlier solver's memory is freed as this one is made

    # The first two solves of a run go on to round-off. Spend them on no force, to time an ordinary one.
    for _ in range(2):
        solver.solve(force, velocity)
    np.random.default_rng(comm.rank).standard_normal(out=force)
    comm.Barrier()
    solve_seconds = seconds_of(lambda: solver.solve(force, velocity))

    return StokesMeasurement(
        iterations=solver.iterations,
        setup_seconds=comm.allreduce(setup_seconds, MPI.MAX),
        solve_seconds=comm.allreduce(solve_seconds, MPI.MAX),
        peak_bytes=comm.allreduce(peak()),
    )


def _channel(cells: tuple[int, ...]) -> Case:
    depth = {"depth": _SPACING} if len(cells) == 2 else {}
    return Case(
        grid={"cells": list(cells), "size": [count * _SPACING for count in cells], **depth},
        boundary={"y": {"velocity": "no-slip", "concentration": "no-flux"}},
        fluid={"density": 1.0, "kinematic_viscosity": _VISCOSITY, "temperature": 300.0},
        solute={"diffusivity": 1e-6},
        initial={"concentration": 0.5},
        time={"scheme": "overdamped", "step": 1.0, "steps": 1},
    )


def _drop(grid: Grid, contrast: float) -> Array:
    """A ball `contrast` times as viscous as the rest, half as wide as the gap, its edge two cells thick."""
    centres = list(grid.coordinates().values())[: grid.dim]
    distance = np.sqrt(sum((x / _SPACING - n / 2) ** 2 for x, n in zip(centres, grid.cells, strict=False)))
    inside = 0.5 * (1 + np.tanh(grid.cells[1] / 4 - distance))
    eta = grid.scalar()
    eta[grid.interior] = _VISCOSITY * (1 + (contrast - 1) * inside)
    grid.fill_halo(eta)
    return eta
