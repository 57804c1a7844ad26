"""How well the fitted model describes each file."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from fhdpetsc.case.wording import listed, percent
from fhdpetsc.fitting.curves import Curves
from fhdpetsc.fitting.weights import typical
from fhdpetsc.measured.data import Kind

FALSE_ALARM = 1e-3
# With many rows even a slight pattern is significant, so it must also be this strong.
_LEAST_LIKENESS = 0.3
_LEAST_SCATTER = 5e-4
_FAR_OUT = 5.0
_FEW = 20  # wavenumbers


@dataclass(frozen=True)
class Quality:
    scatter: float
    """The root mean square residual, as a share of its curve's largest value."""
    chi_squared: float | None
    """For each degree of freedom, if the data came with errors."""
    misfit: str
    """How it shows that the model does not describe the data; empty if it does not show."""
    doubts: list[str]


def quality(curves: Curves, fitted: np.ndarray, spread: np.ndarray, parameters: int) -> Quality:
    data = curves.data
    size = np.maximum(curves.largest(fitted), curves.largest(data.value))
    scatter = math.sqrt(np.mean(((data.value - fitted) / size) ** 2))
    residuals, free = (data.value - fitted) / spread, data.k.size - curves.eliminated - parameters
    chi_squared = None if data.error is None else float(residuals @ residuals / max(free, 1))
    # The lags of a curve share their noise, so only the curves are sure to be independent.
    independent = max(min(curves.k.size, free), 1)
    is_telling = scatter > _LEAST_SCATTER and (chi_squared is None or chi_squared > 0.1)
    misfit, doubts = "", []
    if chi_squared and chi_squared * independent > scipy.special.chdtri(independent, FALSE_ALARM):
        misfit = f"χ² is {chi_squared:.3g} for each degree of freedom, unless the given errors are too small"
    elif is_telling and (_neighbours_agree(curves, residuals) or _is_smooth(curves, residuals)):
        misfit = f"the residuals, of {percent(scatter)}, follow a pattern from one wavenumber to the next"
    elif chi_squared is None and scatter > 0.5:
        misfit = f"the residuals are {percent(scatter)} of the values"
    elif chi_squared is None:
        doubts += _outliers(curves, (data.value - fitted) / size)
    if data.kind is Kind.STRUCTURE:
        doubts += _doubts_of_curves(
            curves, fitted, spread, scatter if chi_squared is None and not misfit else 0
        )
    return Quality(scatter, chi_squared, misfit, doubts)


def _neighbours_agree(curves: Curves, residuals: np.ndarray) -> bool:
    """Noise is independent between wavenumbers, while a wrong model errs alike at those that are close."""
    own = residuals / np.sqrt(curves.sums(residuals**2) + np.finfo(float).tiny)[curves.of_row]
    has_next = np.append(np.diff(curves.span) == 0, False)
    place = np.arange(own.size) - curves.firsts[curves.of_row]
    paired = has_next[curves.of_row] & (place < np.roll(curves.rows, -1)[curves.of_row])
    partners = np.where(paired, own[(np.roll(curves.firsts, -1)[curves.of_row] + place) * paired], 0)
    likeness = curves.sums(own * partners)[has_next]
    # The ages of one wavenumber may share their noise, so they count as one.
    by_wave = np.bincount(np.unique(curves.k[has_next], return_inverse=True)[1], likeness)
    limit = scipy.special.ndtri(1 - FALSE_ALARM) * np.linalg.norm(by_wave)
    return bool(by_wave.sum() > max(limit, _LEAST_LIKENESS * likeness.size))


def _is_smooth(curves: Curves, residuals: np.ndarray) -> bool:
    """A few wavenumbers cannot show likeness beyond chance. But noise is not a low polynomial in log k."""
    ages = [
        rows
        for span in range(curves.span.max() + 1)
        if 3 < (rows := np.flatnonzero(curves.span == span)).size <= _FEW
    ]
    for rows in ages if curves.data.kind is not Kind.STRUCTURE else ():
        own, x = (curves.sums(residuals) / curves.rows)[rows], np.log(curves.k[rows])
        for terms in range(2, min(5, rows.size - 1)):
            basis = np.linalg.qr(np.vander(x - x.mean(), terms))[0]
            left = max(1 - np.square(own @ basis).sum() / (own @ own + np.finfo(float).tiny), 0)
            if scipy.special.betainc((rows.size - terms) / 2, terms / 2, left) < FALSE_ALARM / len(ages):
                return True
    return False


def _outliers(curves: Curves, shares: np.ndarray) -> list[str]:
    own = curves.sums(shares**2) / curves.rows
    far = np.unique(curves.k[own > np.maximum(_FAR_OUT**2 * typical(curves.k, own), 0.01**2)])
    if not far.size:
        return []
    named = listed([*(f"{k:.4g}" for k in far[:6]), *[f"{far.size - 6} more"] * (far.size > 6)])
    return [f"at k = {named} the data lie far from the model, and got less weight"]


def _doubts_of_curves(curves: Curves, fitted: np.ndarray, spread: np.ndarray, scatter: float) -> list[str]:
    """`scatter` is 0 if other tests have already judged the residuals."""
    residuals = (curves.data.value - fitted) / spread
    level = (curves.sums(fitted / spread**2) / curves.sums(spread**-2))[curves.of_row]
    if np.square((fitted - level) / spread).sum() < 4 * curves.k.size * np.square(residuals).mean():
        return ["the model finds no decay in these data above their noise, so they do not fix any value"]
    if (fitted - level) / spread @ ((curves.data.lag > np.median(curves.data.lag)) / spread) < 0:
        return ["the values fall with the lag, as a correlation does, so they were fitted with A < 0"]
    is_smooth = residuals[1:] @ residuals[:-1] > 0.5 * residuals @ residuals
    if is_smooth and scatter > 0.03 and np.unique(curves.k).size < 15:
        return [
            f"the residuals, of {percent(scatter)}, change smoothly with the lag. Either the measurement is "
            "short or the model misses the data: with no errors and so few wavenumbers, one cannot tell"
        ]
    return []
