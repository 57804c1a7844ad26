"""Courant numbers, the shortest time that gravity sets, and what else limits a step. All are estimates."""

import math

import numpy as np

from fhdpetsc.case.advice.driven_flow import driven_speeds
from fhdpetsc.case.advice.forcing import Course
from fhdpetsc.case.advice.scales import UniformLayer, diffusivities, typical
from fhdpetsc.case.sampling import given_start, probed, sample_points, sampled
from fhdpetsc.case.schema.fields import Field, fields_of, has_weight
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.case.wording import listed


def buoyant_time(case: CaseTables, layer: UniformLayer) -> tuple[float, float] | None:
    """The overdamped |τ| of the wave that gravity drives fastest, and its k. None if diffusion is faster."""
    if not case.grid.lateral_axes:
        return None
    k = case.grid.shell_width
    if case.boundary.walls(1):
        # Walls slow the long waves: none is faster than a wave of k = 2π/H in an unbounded layer.
        k = max(k, 2 * math.pi / layer.height)
    return (abs(float(layer.relaxation_time(k))), k) if k < layer.rollover_wavenumber else None


def largest(case: CaseTables, key: str) -> float | None:
    """A coefficient's largest value on the starting fields, and at the values that the walls fix at t = 0."""
    formula = case.formulas().get(key, 0.0)
    fields = [field for field in fields_of(case) if depends_on(formula, field.symbol)]
    starts = {field.symbol: start for field in fields if (start := given_start(field)) is not None}
    if not fields or len(starts) < len(fields):
        return typical(case, key)
    if (inside := sampled(key, formula, **starts)) is None:
        return None
    found = [inside.max()]
    for field in fields:
        beside = {symbol: start.mean() for symbol, start in starts.items()}
        found += [
            probed(formula, **beside | {field.symbol: np.full(1, each)}).max()
            for each in field.fixed_values(1)
        ]
    return float(np.max(found))


def largest_diffusivity(field: Field) -> float | None:
    is_matrix = isinstance(getattr(field.case, field.table).diffusivity, tuple)
    return diffusivities(field)[1] if is_matrix else largest(field.case, f"{field.table}.diffusivity")


def diffusive_courant(case: CaseTables, coefficient: float | None) -> float | None:
    """χΔt/Δx² or νΔt/Δx², on the finest spacing."""
    grid = case.grid
    spacings = [spacing for spacing, count in zip(grid.spacing, grid.cells, strict=True) if count > 1]
    return None if coefficient is None else coefficient * case.time.step / min(spacings or grid.spacing) ** 2


def advective_courants(case: CaseTables) -> tuple[float, float]:
    """|v|Δt/Δx of the moving walls and the starting flow, and that of the flow that `fluid.force` drives."""
    walls, flow = case.boundary.all_walls(), case.given_flow
    points, rates = sample_points(case.grid), [0.0]
    for axis, spacing in enumerate(case.grid.spacing):
        rates += [Course(case, wall.speed[axis]).peak / spacing for wall in walls if wall.speed[axis]]
        if flow and (speeds := sampled("initial.velocity", flow[axis], **points)) is not None:
            rates.append(float(np.abs(speeds[np.isfinite(speeds)]).max(initial=0.0)) / spacing)
    driven = float(np.max(driven_speeds(case) / case.grid.spacing))
    return max(rates) * case.time.step, driven * case.time.step


def nonlinear_terms(case: CaseTables) -> list[str]:
    """What can keep the uniform scheme's sweeps from converging."""
    fields, soret = fields_of(case), case.soret
    symbols = [field.symbol for field in fields]
    terms = ["fluid.advection"] * case.fluid.advection
    terms += [f"the variable {key}" for key, each in case.formulas().items() if each.variables & {*symbols}]
    is_heated = soret and (case.heat or soret.temperature_difference)
    # With heat, even the linear model is a product of two fields.
    if is_heated and any(field.soret_factor(0.0)[1 if case.heat else 2] for field in fields):
        terms.append("the nonlinear Soret flux")
    if has_weight(case):
        terms.append("waves that grow where heavy fluid has come to lie on top")
    return [*terms, f"the flow that carries {listed(symbols)}"] if symbols else terms or ["the flow"]
