"""Refuse keys that are each valid but do not go together."""

import math

import numpy as np

from fhdpetsc.case.planning.solvers import fourier_obstacles
from fhdpetsc.case.sampling import given_concentration, sample_points, sampled
from fhdpetsc.case.schema.boundary import PERIODIC, SIDES
from fhdpetsc.case.schema.formula import Formula, depends_on
from fhdpetsc.case.schema.schemes import scheme_with
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.schema.values import AXES
from fhdpetsc.case.wording import listed, shown
from fhdpetsc.errors import InputError

# Lengths in this range keep the products that a step forms from overflowing or underflowing float64.
SMALLEST_SPACING, LARGEST_SIZE = 1e-50, 1e50


def check_consistency(case: CaseTables) -> None:
    _check_grid(case)
    for axis in range(3):
        _check_walls(case, axis)
    _check_drift(case)
    _check_start(case)
    _check_methods(case)
    _check_analysis(case)
    _check_formulas(case)


def explicit_step_limit(case: CaseTables, diffusivity: float) -> float:
    """The longest stable step of explicit diffusion: χ Δt Σ 1/Δx² ≤ ½."""
    # Nothing diffuses along an axis of one cell, unless through a wall.
    stiffness = sum(
        spacing**-2
        for axis, spacing in enumerate(case.grid.spacing)
        if case.grid.cells[axis] > 1 or case.boundary.fixes_concentration(axis)
    )
    return 0.5 / diffusivity / stiffness if stiffness else math.inf


def _check_grid(case: CaseTables) -> None:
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


def _check_walls(case: CaseTables, axis: int) -> None:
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
        if wall.speed[axis]:
            raise InputError(
                f"{key} has a normal part, {wall.speed[axis]:g} along {name}; "
                "a wall can only move in its own plane"
            )


def _check_drift(case: CaseTables) -> None:
    if case.boundary.walls(1) is None and case.soret_strength:
        raise InputError(
            "a Soret flux needs walls in y, but boundary.y is periodic; "
            "add walls, or remove [soret] (--set soret=none)"
        )
    if case.boundary.walls(1) is None and case.buoyant_weight:
        raise InputError("barodiffusion (solute.molecular_mass) needs walls in y, but boundary.y is periodic")
    if not math.isfinite(case.soret_strength + case.buoyant_weight):
        raise InputError(
            "soret.coefficient or solute.molecular_mass is too large: the drift is not a finite number"
        )
    mean = case.initial.concentration
    is_fixed = case.initial.steady and case.boundary.fixes_concentration(1)
    if case.soret and case.soret_strength and isinstance(mean, float):
        if is_fixed and case.soret.model != "constant":
            return
        if mean < 0 or (mean > 1 and case.soret.model != "linear"):
            raise InputError(
                f"initial.concentration is {mean:g}, but with a Soret flux it is a mass fraction, from 0 to 1"
            )


def _check_start(case: CaseTables) -> None:
    velocity, dim = case.initial.velocity, case.grid.dim
    if isinstance(velocity, tuple) and len(velocity) != dim:
        raise InputError(f"initial.velocity needs {dim} entries, one an axis, not {len(velocity)}")
    if not case.initial.steady:
        return
    if case.boundary.walls(1) is None and not any(map(case.boundary.fixes_concentration, range(dim))):
        raise InputError(
            "initial.steady: there is no steady profile to start from, as boundary.y is periodic and no wall "
            "fixes the concentration; set initial.steady = false"
        )
    if case.buoyant_weight and depends_on(case.fluid.temperature, "t"):
        raise InputError(
            "initial.steady: no steady profile exists, as barodiffusion follows "
            "a fluid.temperature that changes in time"
        )


def _check_methods(case: CaseTables) -> None:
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


def _check_analysis(case: CaseTables) -> None:
    analysis, shells = case.analysis, case.grid.shell_count
    if absent := [mode for mode in analysis.modes if mode > shells]:
        present = f"its shells are 1 to {shells}" if shells else "it has no shells"
        raise InputError(f"analysis.modes asks for {shown(absent)}, which this grid does not have: {present}")
    walled = [name for axis, name in enumerate(AXES) if case.boundary.walls(axis)]
    if analysis.structure_factors and walled:
        raise InputError(
            f"analysis.structure_factors needs a periodic box, but there are walls in {listed(walled)}"
        )


def _check_formulas(case: CaseTables) -> None:
    """Try each formula at some cell centres. The run checks the whole starting field."""
    formulas, points = case.formulas(), sample_points(case.grid)
    if "initial.concentration" in formulas:
        _check_values("initial.concentration", formulas["initial.concentration"], points, "finite")
    if "fluid.temperature" in formulas:
        _check_values(
            "fluid.temperature", formulas["fluid.temperature"], points | {"t": np.zeros(())}, "positive"
        )
    # A steady start replaces the given values. Only their mean is sure to occur, and only if it is kept.
    keeps_mean = not any(map(case.boundary.fixes_concentration, range(3)))
    is_start = not case.initial.steady or (keeps_mean and isinstance(case.initial.concentration, float))
    if is_start and (start := given_concentration(case)) is not None:
        for key in ("fluid.kinematic_viscosity", "solute.diffusivity", "solute.equilibrium_spectrum"):
            if key in formulas:
                wanted = "non-negative" if key.endswith("spectrum") else "positive"
                _check_values(key, formulas[key], {"c": start}, wanted)
    if case.time.diffuses_explicitly:
        _check_explicit_diffusion(case)


def _check_values(key: str, formula: Formula, points: dict[str, np.ndarray], wanted: str) -> None:
    values = sampled(key, formula, **points)
    if values is None:
        return
    is_good = (
        np.isfinite(values) & {"finite": True, "positive": values > 0, "non-negative": values >= 0}[wanted]
    )
    if not is_good.all():
        first = int(np.argmin(is_good))
        place = ", ".join(
            f"{name} = {np.broadcast_to(points[name], values.shape).flat[first]:.6g}"
            for name in sorted(formula.variables)
        )
        raise InputError(
            f"{key} must be {wanted} on the starting field, but is {values.flat[first]:.6g} at {place}"
        )


def _check_explicit_diffusion(case: CaseTables) -> None:
    start = given_concentration(case)
    if start is None and isinstance(case.solute.diffusivity, Formula):
        return
    values = sampled("solute.diffusivity", case.solute.diffusivity, c=0.0 if start is None else start)
    if values is None or not values.max() > 0:
        return
    limit = explicit_step_limit(case, float(values.max()))
    if case.time.step > limit * (1 + 1e-12):
        raise InputError(
            f"time.step = {case.time.step:g} is past the stability limit of explicit diffusion, {limit:.4g}; "
            'shorten it, or use time.diffusion = "implicit"'
        )
