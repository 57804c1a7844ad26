"""Standard errors that hold when the rows of one wavenumber share their noise, as its lags and ages do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from fhdpetsc.fitting.curves import Curves
from fhdpetsc.fitting.optimum import Optimum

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


def groups_of(files: Sequence[Curves], in_bands: bool = False) -> np.ndarray:
    """For each row of all files, a number that the rows of one wavenumber share, or of one band of them."""
    groups, count = [], 0
    for each in files:
        distinct, numbers = np.unique(each.data.k, return_inverse=True)
        groups.append(
            count + (numbers * _BANDS // distinct.size if in_bands and distinct.size > _BANDS else numbers)
        )
        count = groups[-1].max() + 1
    return np.concatenate(groups)


def uncertainty(best: Optimum, files: Sequence[Curves], is_misfit: bool) -> Uncertainty:
    """The largest of the errors from the rows' own errors and from the scatter between wavenumbers.

    If the model misses the data, close wavenumbers err together, so the scatter between bands counts too.
    """
    sizes = np.linalg.norm(best.jacobian, axis=0)
    signal = np.linalg.norm(np.concatenate(best.fitted) / np.concatenate(best.spreads))
    acts = sizes > _NO_EFFECT * signal
    errors, correlations, support = np.full(sizes.size, np.inf), np.eye(sizes.size), np.zeros(sizes.size)
    if not acts.any():
        return Uncertainty(errors, correlations, support)
    basis, strengths, mixes = np.linalg.svd(best.jacobian[:, acts] / sizes[acts], full_matrices=False)
    is_fixed = strengths > _NO_OWN_EFFECT
    # Each parameter's response to the residuals along each column of the basis.
    response = mixes.T / np.maximum(strengths, _NO_OWN_EFFECT / 10) / sizes[acts, None]
    covariance = response @ response.T
    basis, response = basis[:, is_fixed], response[:, is_fixed]

    free = best.residuals.size - sum(each.eliminated for each in files) - is_fixed.sum()
    variances = (response**2).sum(axis=1) * max(best.residuals @ best.residuals / max(free, 1), 1)
    scatters = [
        _from_scatter(basis, response, best.residuals, groups_of(files, each)) for each in {False, is_misfit}
    ]
    errors[acts] = np.sqrt(np.max([variances, *(each for each, _ in scatters)], axis=0))
    errors[np.flatnonzero(acts)[(mixes[~is_fixed] ** 2).sum(axis=0) > 1e-3]] = np.inf
    support[acts], scale = scatters[0][1], np.sqrt(np.diag(covariance))
    correlations[np.ix_(acts, acts)] = covariance / np.outer(scale, scale)
    return Uncertainty(errors, correlations, support)


def _from_scatter(
    basis: np.ndarray, response: np.ndarray, residuals: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's variance by Bell and McCaffrey's sandwich estimate, and the groups that carry it.

    From few groups the estimate is itself uncertain, so it is widened to cover as one standard error should.
    """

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
    return np.maximum((pulls**2).sum(axis=0) * widening**2, borrowed), support
