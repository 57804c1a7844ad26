"""Tries the coefficients on a sample of the starting fields. The run checks them on the whole grid."""

import math

import numpy as np

from fhdpetsc.case.sampling import given_start, sample_points, sampled
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.mixture import NEGLIGIBLE_EIGENVALUE, correlations, mixture_of
from fhdpetsc.case.schema.tables import CaseTables
from fhdpetsc.errors import InputError

NEGATIVE_NOISE = (
    "the noise covariance of the heat and the solutes has a negative eigenvalue: soret.coefficient is too "
    "large for this heat.capacity and solute.equilibrium_spectrum"
)
_MOST_COVARIANCES = 257

Points = dict[str, np.ndarray]


def explicit_step_limit(case: CaseTables, diffusivity: float) -> float:
    """The longest stable step of explicit diffusion: χ Δt Σ 1/Δx² ≤ ½."""
    # Nothing diffuses along an axis of one cell, unless through a wall.
    stiffness = sum(
        spacing**-2
        for axis, spacing in enumerate(case.grid.spacing)
        if case.grid.cells[axis] > 1 or any(field.fixed_values(axis) for field in fields_of(case))
    )
    return 0.5 / diffusivity / stiffness if stiffness else math.inf


def check_formulas(case: CaseTables) -> None:
    formulas, fields = case.formulas(), fields_of(case)
    given = sample_points(case.grid) | {"t": np.zeros(())}
    certain = dict(given)
    if "fluid.temperature" in formulas:
        _check_values("fluid.temperature", formulas["fluid.temperature"], given, "positive")
    for field in fields:
        _check_values(field.initial_key, formulas.get(field.initial_key), given, "finite")
        if (start := given_start(field)) is not None:
            given[field.symbol] = start
            # A steady start replaces the given values. Only their mean is sure to occur, if it is kept.
            if not case.initial.steady or (isinstance(field.initial, float) and not field.fixed_values()):
                certain[field.symbol] = start
    for key in case.variable_coefficients:
        _check_values(key, formulas[key], certain, "non-negative" if key.endswith("spectrum") else "positive")
    if case.time.diffuses_explicitly:
        _check_explicit_diffusion(case, given)
    if case.soret and case.heat and case.heat.capacity:
        _check_noise(case, given)


def _values(key: str, quantity: float | Formula, points: Points) -> np.ndarray | None:
    """None if it needs a field that is not known."""
    if isinstance(quantity, Formula) and not quantity.variables <= points.keys():
        return None
    return sampled(key, quantity, **points)


def _check_values(key: str, formula: Formula | None, points: Points, wanted: str) -> None:
    if formula is None or (values := _values(key, formula, points)) is None:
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


def _check_explicit_diffusion(case: CaseTables, points: Points) -> None:
    mixture = mixture_of(case)
    found = [_values(f"{field.table}.diffusivity", field.diffusivity, points) for field in fields_of(case)]
    if mixture:
        found[: len(mixture.rates)] = [mixture.rates]
    fastest = max((float(values.max()) for values in found if values is not None), default=0.0)
    if fastest > 0 and case.time.step > (limit := explicit_step_limit(case, fastest)) * (1 + 1e-12):
        raise InputError(
            f"time.step = {case.time.step:g} is past the stability limit of explicit diffusion, {limit:.4g}; "
            'shorten it, or use time.diffusion = "implicit"'
        )


def _check_noise(case: CaseTables, points: Points) -> None:
    """MΘ + ΘMᵀ, where the Soret flux ties the solutes' random fluxes to that of heat."""
    *solutes, heat = fields = fields_of(case)
    if any(field.symbol not in points for field in fields):
        return
    shape, mixture = points[heat.symbol].shape, mixture_of(case)
    chosen = np.linspace(0, math.prod(shape) - 1, _MOST_COVARIANCES).astype(int)
    at = {name: np.broadcast_to(values, shape).flat[chosen] for name, values in points.items()}
    rates, spectra = np.zeros((2, chosen.size, len(fields), len(fields)))
    for n, field in enumerate(fields):
        for matrix, key in ((rates, "diffusivity"), (spectra, "equilibrium_spectrum")):
            if (values := _values(f"{field.table}.{key}", getattr(field, key), at)) is None:
                return
            matrix[:, n, n] = np.maximum(values, 0.0)
    if (temperature := _values("fluid.temperature", case.fluid.temperature, at)) is None:
        return
    spectra[:, -1, -1] *= temperature**2
    if mixture:
        rates[:, :-1, :-1], spectra[:, :-1, :-1] = mixture.diffusion, mixture.spectrum
    for n, solute in enumerate(solutes):
        factor = np.polyval(solute.soret_factor(points[solute.symbol].mean())[::-1], at[solute.symbol])
        rates[:, :-1, -1] += rates[:, :-1, n] * factor[:, None]
    product, is_noisy = rates @ spectra, np.diagonal(spectra, axis1=1, axis2=2) > 0
    scaled = correlations((product + product.swapaxes(1, 2)) * is_noisy[:, :, None] * is_noisy[:, None])
    if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled).min() < -NEGLIGIBLE_EIGENVALUE:
        raise InputError(NEGATIVE_NOISE)
