"""Whether the grid, its walls, the methods and the analysis fit each other."""

import math

from fhdpetsc.case.planning.solvers import fourier_obstacles
from fhdpetsc.case.schema.boundary import PERIODIC, SIDES
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.case.wording import listed, shown
from fhdpetsc.errors import InputError

# Lengths in this range keep the products that a step forms from overflowing or underflowing float64.
SMALLEST_SPACING, LARGEST_SIZE = 1e-50, 1e50


def check_grid(case: CaseTables) -> None:
    grid = case.grid
    if len(grid.size) != grid.dim:
        raise InputError(
            f"grid.cells has {grid.dim} entries and grid.size has {len(grid.size)}; "
            "both need the same length, one entry an axis"
        )
    if grid.dim == 2 and grid.depth is None:
        raise InputError("grid.depth is missing: a 2D case needs its thickness along z, which sets the noise")
    lengths = (*grid.spacing, *grid.size, *([grid.depth] if grid.dim == 2 and grid.depth else []))
    if min(lengths) < SMALLEST_SPACING or max(lengths) > LARGEST_SIZE:
        raise InputError(
            f"grid.size, grid.depth and the spacing must lie between {SMALLEST_SPACING:g} and "
            f"{LARGEST_SIZE:g}; use other units"
        )
    if not math.isfinite(case.time.step * case.time.steps):
        raise InputError("time.step is too large: the run's length is not a finite number")


def check_walls(case: CaseTables, axis: int) -> None:
    boundary, name, dim = case.boundary, AXES[axis], case.grid.dim
    walls = {f"{name}_{side}": wall for side in SIDES if (wall := boundary.side(axis, side))}
    if walls and axis >= dim:
        raise InputError("boundary.z has a wall, but a 2D grid has no z axis")
    if len(walls) == 1:
        raise InputError(
            f"boundary.{next(iter(walls))} is a wall on one side of a periodic axis; "
            f"give both boundary.{name}_low and boundary.{name}_high, or boundary.{name}"
        )
    if walls and boundary.given().get(name) == PERIODIC:
        raise InputError(f'boundary.{name} is "periodic", but boundary.{name}_low and _high are walls')
    for side, wall in walls.items():
        key = f"boundary.{side if getattr(boundary, side) else name}.velocity"
        if isinstance(wall.velocity, tuple) and len(wall.velocity) != dim:
            raise InputError(f"{key} needs {dim} entries, one an axis, not {len(wall.velocity)}")
        if normal := wall.speed[axis]:
            part = shown(normal.text) if isinstance(normal, Formula) else f"{normal:g}"
            raise InputError(
                f"{key} has a normal part, {part} along {name}; a wall can only move in its own plane"
            )


def check_methods(case: CaseTables) -> None:
    coefficients, traits = case.variable_coefficients, case.time.traits
    if coefficients and not traits.allows_variable_coefficients:
        better = scheme_with(inertia=traits.has_inertia, variable_coefficients=True)
        raise InputError(
            f'time.scheme = "{case.time.scheme}" needs constant coefficients, but {listed(coefficients)} '
            f'{"varies" if len(coefficients) == 1 else "vary"}; use "{better}"'
        )
    if case.solver.method == "fourier" and (obstacles := fourier_obstacles(case)):
        raise InputError(
            'solver.method = "fourier" needs constant coefficients and periodic x and z, but this case has '
            f'{listed(obstacles)}; use "auto" or "fieldsplit"'
        )


def check_analysis(case: CaseTables) -> None:
    analysis, shells = case.analysis, case.grid.shell_count
    if absent := [mode for mode in analysis.modes if mode > shells]:
        present = f"its shells are 1 to {shells}" if shells else "it has no shells"
        raise InputError(f"analysis.modes asks for {shown(absent)}, which this grid does not have: {present}")
    for averaging, (start, end) in zip(case.averagings[1:], analysis.windows, strict=True):
        if not averaging.most:
            raise InputError(
                f"analysis.windows: window {averaging.window}, ({start:g}, {end:g}], holds no sample of any "
                f"run. Windows are in time units, and samples come every {averaging.every * case.time.step:g}"
            )
    walled = [name for axis, name in enumerate(AXES) if case.boundary.walls(axis)]
    if analysis.structure_factors and walled:
        raise InputError(
            f"analysis.structure_factors needs a periodic box, but there are walls in {listed(walled)}"
        )
