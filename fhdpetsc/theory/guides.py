"""Which of the simple formulas apply to a case: the paper's closed forms, and the values at equilibrium."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fhdpetsc.analysis.box import BoxShells
from fhdpetsc.analysis.shells import heights
from fhdpetsc.case import Case
from fhdpetsc.case.advice.scales import typical
from fhdpetsc.case.sampling import given_start
from fhdpetsc.case.schema.fields import fields_of, has_barodiffusion, has_weight, imposed_gradient
from fhdpetsc.errors import InputError
from fhdpetsc.theory.coverage import has_mean_flow
from fhdpetsc.theory.forcing import varying_forcing
from fhdpetsc.theory.material import Material
from fhdpetsc.theory.paper import ClosedForms, closed_forms

# A wave counts as at equilibrium once its S is within this share of the equilibrium value.
_REMAINDER = 0.02


def keeps_a_gradient(case: Case) -> bool:
    """Whether a drift or two walls hold the layer away from a uniform state at t = 0."""
    return has_barodiffusion(case) or any(
        len(set(field.fixed_values(1))) == 2 or bool(field.soret_coefficient * imposed_gradient(case))
        for field in fields_of(case)
    )


def steady_forms(case: Case) -> ClosedForms | None:
    """The signal's closed forms with ϑ, given noise, a lasting gradient and no term that they omit."""
    fields = fields_of(case)
    has_more = (
        len(fields) != 1
        or has_mean_flow(case)
        or case.fluid.filter_width
        or varying_forcing(case)
        or fields[0].fixed_values(0)
        or fields[0].fixed_values(2)
    )
    if has_more or not (keeps_a_gradient(case) and case.noise.amplitude):
        return None
    try:
        forms, (material, means) = closed_forms(case), _mixed_state(case)
        theta = material.equilibrium_covariance(means.repeat(case.grid.cells[1], axis=1), heights(case), 0.0)
    except InputError:
        return None
    factor = material.contrasts.item()
    scaled = replace(forms, gradient=forms.gradient * factor, buoyancy=forms.buoyancy / factor)
    return replace(scaled, equilibrium_spectrum=theta.mean() * factor**2) if forms.gradient else None


def equilibrium_spectrum(
    case: Case, k: np.ndarray, steps: np.ndarray, field: str | None = None
) -> np.ndarray:
    """The signal's or a field's ϑ at each k̃ that is at equilibrium on average over these steps; else NaN."""
    fields = fields_of(case)
    if fields and _is_calm(case) and _is_uniform(case) and not keeps_a_gradient(case):
        with suppress(InputError):
            material, means = _mixed_state(case)
            diffusion, theta = (
                material.diffusion(means),
                material.equilibrium_covariance(means, np.zeros(1), 0.0),
            )
            factors = np.array([each.name == field for each in fields]) if field else material.contrasts[0]
            level = factors @ theta[..., 0] @ factors
            # A field with no random flux of its own is out of balance if another one drives it.
            driven = (diffusion + material.soret_transport(diffusion, means))[..., 0] @ theta[..., 0]
            if level > 0 and not driven[np.diag(theta[..., 0]) == 0].any():
                rates = np.linalg.eigvals(diffusion[..., 0]).real * case.time.step
                return np.where(
                    np.all([_has_relaxed(rate * k**2, steps) for rate in rates], axis=0), level, np.nan
                )
    return np.full(k.size, np.nan)


def equilibrium_factors(case: Case, steps: np.ndarray) -> np.ndarray:
    """The same for the shells of a box, with a row for each field and for each component of the velocity."""
    box, fluid, fields = BoxShells(case), case.fluid, fields_of(case)
    factors = np.full((len(fields) + case.grid.dim, len(box)), np.nan)
    # Each k̃ lies between these bounds. If the waves at both have relaxed, so have all in between.
    bounds = (box.k, 2 / np.pi * box.k)
    for field in fields:
        factors[field.number] = np.maximum(
            *(equilibrium_spectrum(case, k, steps, field.name) for k in bounds)
        )
    nu = typical(case, "fluid.kinematic_viscosity")
    if nu and case.time.traits.has_inertia and _is_calm(case) and not has_weight(case):
        relaxed = np.all([_has_relaxed(nu * case.time.step * k**2, steps) for k in bounds], axis=0)
        relaxed |= case.initial.velocity == "equilibrium"
        thermal = fluid.boltzmann * fluid.temperature / fluid.density  # type: ignore[operator]
        factors[len(fields) :, relaxed] = thermal * box.transverse_shares(case.grid.spacing)[:, relaxed]
    return factors


def _mixed_state(case: Case) -> tuple[Material, np.ndarray]:
    """The material, and a column with the mean that each field tends to. NaN if the case does not tell."""
    starts = [given_start(field) for field in fields_of(case)]
    given = np.array([np.nan if start is None else start.mean() for start in starts])
    means = [np.mean(field.fixed_values(1) or given[field.number]) for field in fields_of(case)]
    return Material(case, given), np.array(means)[:, None]


def _is_uniform(case: Case) -> bool:
    """Whether each field starts with one value, which is that of any wall that fixes it."""
    for field in fields_of(case):
        if (start := given_start(field)) is None:
            return False
        if len({*field.fixed_values(), *(() if case.initial.steady else (start.min(), start.max()))}) > 1:
            return False
    return True


def _is_calm(case: Case) -> bool:
    is_forced = has_mean_flow(case) or case.fluid.force or varying_forcing(case)
    return bool(case.noise.amplitude) and isinstance(case.fluid.temperature, float) and not is_forced


def _has_relaxed(decay: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Whether each wave is at equilibrium, after a start with no fluctuations. `decay` is its rate × Δt."""
    kept = ((1 - decay / 2) / (1 + decay / 2)) ** 2
    return (kept[:, None] ** steps).mean(axis=1) <= _REMAINDER
