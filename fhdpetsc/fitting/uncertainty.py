"""Standard errors that hold when the rows of one wavenumber share their noise, as its lags and ages do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from fhdpetsc.fitting.curves import Curves
from fhdpetsc.fitting.optimum import Optimum
from fhdpetsc.fitting.quality import FALSE_ALARM

_BANDS = 8
# A key, or a mix of keys, that moves the residuals by under these shares is lost in the differences' errors.
_NO_EFFECT, _NO_OWN_EFFECT = 1e-6, 1e-3


@dataclass(frozen=True)
class Uncertainty:
    """Of the parameters' coordinates. An error is infinite if the data do not bound it."""

    errors: np.ndarray
    correlations: np.ndarray
    support: np.ndarray
    """For each parameter, in effect how many wavenumbers fix it."""
    disputed: np.ndarray
    """For each, whether the files or ages want values further apart than the errors allow."""


class _Scatter(NamedTuple):
    """For each parameter. `variances` are the `measured` ones, widened for how few groups they come from."""

    measured: np.ndarray
    variances: np.ndarray
    support: np.ndarray


def _groups(files: Sequence[Curves]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of all files: the number of its wavenumber, of its band, and of its file and age."""
    distinct, waves = np.unique(
        np.concatenate([np.log(each.data.k).round(6) for each in files]), return_inverse=True
    )
    firsts = np.cumsum([0, *(each.span.max() + 1 for each in files)])
    series = np.concatenate(
        [first + each.span[each.of_row] for first, each in zip(firsts, files, strict=False)]
    )
    return waves, waves * min(_BANDS, distinct.size) // distinct.size, series


def uncertainty(best: Optimum, files: Sequence[Curves], is_misfit: bool) -> Uncertainty:
    """The largest of the errors from the rows' own errors and from the scatter between wavenumbers.

    If the model misses the data, close wavenumbers err together, and so does all of one file and age. The
    scatter between those counts too then.
    """
    sizes = np.linalg.norm(best.jacobian, axis=0)
    signal = np.linalg.norm(np.concatenate(best.fitted) / np.concatenate(best.spreads))
    acts = sizes > _NO_EFFECT * signal
    errors, correlations, support = np.full(sizes.size, np.inf), np.eye(sizes.size), np.zeros(sizes.size)
    disputed = np.zeros(sizes.size, bool)
    if not acts.any():
        return Uncertainty(errors, correlations, support, disputed)
    basis, strengths, mixes = np.linalg.svd(best.jacobian[:, acts] / sizes[acts], full_matrices=False)
    is_fixed = strengths > _NO_OWN_EFFECT
    # Each parameter's response to the residuals along each column of the basis.
    response = mixes.T / np.maximum(strengths, _NO_OWN_EFFECT / 10) / sizes[acts, None]
    covariance = response @ response.T
    basis, response = basis[:, is_fixed], response[:, is_fixed]

    free = best.residuals.size - sum(each.eliminated for each in files) - is_fixed.sum()
    variances = (response**2).sum(axis=1) * max(best.residuals @ best.residuals / max(free, 1), 1)
    by_wave, by_band, by_series = (
        _from_scatter(basis, response, best.residuals, each) for each in _groups(files)
    )
    variances = np.maximum(variances, by_wave.variances)
    others = np.maximum(by_series.support - 1, 1)
    disputed[acts] = others * by_series.measured > variances * scipy.special.chdtri(others, FALSE_ALARM)
    if is_misfit or disputed.any():
        variances = np.max([variances, by_band.variances, by_series.variances], axis=0)
    errors[acts] = np.sqrt(variances)
    errors[np.flatnonzero(acts)[(mixes[~is_fixed] ** 2).sum(axis=0) > 1e-3]] = np.inf
    support[acts], scale = by_wave.support, np.sqrt(np.diag(covariance))
    correlations[np.ix_(acts, acts)] = covariance / np.outer(scale, scale)
    return Uncertainty(errors, correlations, support, disputed)


def _from_scatter(
    basis: np.ndarray, response: np.ndarray, residuals: np.ndarray, groups: np.ndarray
) -> _Scatter:
    """Bell and McCaffrey's sandwich estimate, which takes only the groups to be independent."""

    def sums(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(groups, column) for column in rows.T])

    leverage = np.stack([sums(basis * column[:, None]) for column in basis.T], axis=-1)
    # The fit has bent towards each group by its leverage, which hides that share of its residuals.
    shares, axes = np.linalg.eigh(leverage)
    scores = np.einsum("gij,gi->gj", axes, sums(basis * residuals[:, None])) / np.sqrt(
        np.maximum(1 - shares, 0.01)
    )
    pulls = np.einsum("pi,gij,gj->gp", response, axes, scores)
    weights = np.einsum("pi,gij,pj->gp", response, leverage, response)
    support = weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)
    widening = scipy.special.stdtrit(np.maximum(support - 1, 1), scipy.special.ndtr(1))
    # A group that fixes a parameter nearly alone has no residual to show, so the others speak for it.
    telling = (shares[:, -1] < 0.9) & (shares[:, -1] > 1e-9)
    excess = np.sum((scores[telling] ** 2).sum(axis=1) / shares[telling].sum(axis=1)) / max(telling.sum(), 1)
    borrowed = (support < 3) * excess * weights.sum(axis=0)
    measured = (pulls**2).sum(axis=0)
    return _Scatter(measured, np.maximum(measured * widening**2, borrowed), support)
