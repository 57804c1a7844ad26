"""Courant numbers, the shortest time that gravity sets, and the onset of convection. All are estimates."""

import math

import numpy as np

from fhdpetsc.case.advice.scales import UniformLayer, starting_profile, typical
from fhdpetsc.case.model import Case
from fhdpetsc.case.sampling import given_concentration, sample_points, sampled
from fhdpetsc.case.schema.boundary import Wall

# Ra at the onset of convection in a wide layer, by the (slip, fixed value) of its two walls in sorted order.
CRITICAL_RAYLEIGH = {
    ((False, False), (False, False)): 720.0,
    ((False, False), (False, True)): 1295.8,
    ((False, False), (True, False)): 320.0,
    ((False, False), (True, True)): 816.7,
    ((False, True), (False, True)): 1707.76,
    ((False, True), (True, False)): 669.0,
    ((False, True), (True, True)): 1100.65,
    ((True, False), (True, False)): 120.0,
    ((True, False), (True, True)): 384.7,
    ((True, True), (True, True)): 657.5,
}


def critical_rayleigh(walls: tuple[Wall, Wall] | None) -> float:
    """With periodic y, half a wave's height acts as a layer between slip, fixed-value walls."""
    kinds = [(wall.slip, wall.fixed_value is not None) for wall in walls] if walls else [(True, True)] * 2
    return CRITICAL_RAYLEIGH[min(kinds), max(kinds)]


def inversion_rayleigh(case: Case, layer: UniformLayer) -> float:
    """The largest Ra of a top-heavy layer: the whole, or a part of the starting profile; else 0."""
    whole = layer.rayleigh if layer.stratification < 0 else 0.0
    profile = starting_profile(case)
    if profile is None or case.initial.steady:
        return whole
    heights = sample_points(case.grid)["y"].ravel()
    thickness = np.maximum(heights[:, None] - heights, 0.0)
    with np.errstate(all="ignore"):
        excess = layer.buoyancy * (profile[:, None] - profile) * thickness**3
    return max(whole, float(excess.max()) / layer.viscosity / layer.diffusivity)


def buoyant_time(case: Case, layer: UniformLayer) -> tuple[float, float] | None:
    """The overdamped |τ| of the wave that gravity drives fastest, and its k. None if diffusion is faster."""
    if not case.grid.lateral_axes:
        return None
    k = case.grid.shell_width
    if case.boundary.walls(1):
        # Walls slow the long waves: none is faster than a wave of k = 2π/H in an unbounded layer.
        k = max(k, 2 * math.pi / layer.height)
    return (abs(float(layer.relaxation_time(k))), k) if k < layer.rollover_wavenumber else None


def largest(case: Case, key: str) -> float | None:
    """A coefficient's largest value at the given concentrations, those of the walls included."""
    formula, start = case.formulas().get(key), given_concentration(case)
    if formula is None or start is None:
        return typical(case, key)
    values = sampled(key, formula, c=np.append(start, case.boundary.fixed_values(1)))
    return None if values is None else float(values.max())


def diffusive_courant(case: Case, key: str) -> float | None:
    """χΔt/Δx² or νΔt/Δx², on the finest spacing."""
    coefficient, grid = largest(case, key), case.grid
    spacings = [spacing for spacing, count in zip(grid.spacing, grid.cells, strict=True) if count > 1]
    return None if coefficient is None else coefficient * case.time.step / min(spacings or grid.spacing) ** 2


def advective_courant(case: Case) -> float:
    """|v|Δt/Δx of the moving walls and of the starting flow."""
    walls, flow = case.boundary.all_walls(), case.given_flow
    points, rates = sample_points(case.grid), [0.0]
    for axis, spacing in enumerate(case.grid.spacing):
        rates += [abs(wall.speed[axis]) / spacing for wall in walls]
        if flow and (speeds := sampled("initial.velocity", flow[axis], **points)) is not None:
            rates.append(float(np.abs(speeds[np.isfinite(speeds)]).max(initial=0.0)) / spacing)
    return max(rates) * case.time.step


def nonlinear_terms(case: Case) -> list[str]:
    """What can keep the uniform scheme's sweeps from converging."""
    terms = ["fluid.advection"] * case.fluid.advection
    terms += [f"the variable {key}" for key, formula in case.formulas().items() if "c" in formula.variables]
    if case.soret_strength and case.soret and case.soret.model == "nonlinear":
        terms.append("the nonlinear Soret flux")
    if case.fluid.gravity and case.solute.expansion:
        terms.append("waves that grow where heavy fluid has come to lie on top")
    return [*terms, "the flow that carries c"]
