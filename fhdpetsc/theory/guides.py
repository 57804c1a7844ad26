"""Which of the simple formulas apply to a case: the paper's closed forms, and the values at equilibrium."""

from dataclasses import replace

import numpy as np

from fhdpetsc.analysis.box import BoxShells
from fhdpetsc.case import Case
from fhdpetsc.case.advice.scales import typical
from fhdpetsc.case.sampling import given_concentration
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.errors import InputError
from fhdpetsc.theory.coverage import has_mean_flow
from fhdpetsc.theory.paper import ClosedForms, closed_forms

# A wave counts as at equilibrium once its S is within this share of the equilibrium value.
_REMAINDER = 0.02


def keeps_a_gradient(case: Case) -> bool:
    """Whether a drift or two walls hold the layer away from a uniform state."""
    return bool(case.soret_strength or case.buoyant_weight) or len(set(case.boundary.fixed_values(1))) == 2


def steady_forms(case: Case) -> ClosedForms | None:
    """The closed forms with ϑ, if the case has noise, a lasting gradient and no term that they omit."""
    has_more = (
        has_mean_flow(case)
        or case.fluid.filter_width
        or depends_on(case.fluid.temperature, "t")
        or any(map(case.boundary.fixes_concentration, (0, 2)))
    )
    if has_more or not (keeps_a_gradient(case) and case.noise.amplitude):
        return None
    try:
        forms = closed_forms(case)
    except InputError:
        return None
    theta = typical(case, "solute.equilibrium_spectrum")
    return (
        replace(forms, equilibrium_spectrum=max(theta, 0.0)) if forms.gradient and theta is not None else None
    )


def equilibrium_spectrum(case: Case, k: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """ϑ at each k̃ that is at equilibrium, on average over these steps; NaN at the others."""
    values = set(case.boundary.fixed_values())
    start = given_concentration(case)
    if start is not None and not case.initial.steady:
        values |= {start.min(), start.max()}
    theta, chi = typical(case, "solute.equilibrium_spectrum"), typical(case, "solute.diffusivity")
    if start is None or len(values) > 1 or keeps_a_gradient(case) or not (theta and chi and _is_calm(case)):
        return np.full(k.size, np.nan)
    return np.where(_has_relaxed(chi * case.time.step * k**2, steps), theta, np.nan)


def equilibrium_factors(case: Case, steps: np.ndarray) -> np.ndarray:
    """The same for the shells of a box, with a row for c and one for each component of the velocity."""
    box, fluid = BoxShells(case), case.fluid
    factors = np.full((1 + case.grid.dim, len(box)), np.nan)
    # Each k̃ lies between these bounds. If the waves at both have relaxed, so have all in between.
    bounds = (box.k, 2 / np.pi * box.k)
    factors[0] = np.maximum(*(equilibrium_spectrum(case, k, steps) for k in bounds))
    nu, is_forced = typical(case, "fluid.kinematic_viscosity"), fluid.gravity and case.solute.expansion
    if nu and case.time.traits.has_inertia and _is_calm(case) and not is_forced:
        relaxed = np.all([_has_relaxed(nu * case.time.step * k**2, steps) for k in bounds], axis=0)
        relaxed |= case.initial.velocity == "equilibrium"
        thermal = fluid.boltzmann * fluid.temperature / fluid.density  # type: ignore[operator]
        factors[1:, relaxed] = thermal * box.transverse_shares(case.grid.spacing)[:, relaxed]
    return factors


def _is_calm(case: Case) -> bool:
    return (
        bool(case.noise.amplitude) and isinstance(case.fluid.temperature, float) and not has_mean_flow(case)
    )


def _has_relaxed(decay: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Whether each wave is at equilibrium, after a start with no fluctuations. `decay` is its rate × Δt."""
    kept = ((1 - decay / 2) / (1 + decay / 2)) ** 2
    return (kept[:, None] ** steps).mean(axis=1) <= _REMAINDER
