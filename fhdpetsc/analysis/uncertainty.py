"""The variance of one realisation's time average, and of an ensemble mean.

Each estimator has two steps. The first reduces one realisation to statistics that can be averaged over
realisations. The second turns that average into a variance. So runs can be merged exactly, in any order.
"""

import math

import numpy as np

# From this many realisations on, their scatter alone gives the error.
MANY_REALIZATIONS = 32
_LONGEST_WINDOW = 32
_DRIFT_DEGREE = 4


def variogram(blocks: np.ndarray) -> np.ndarray:
    """Squared differences between block means: row 0 sums all pairs, row l the pairs l blocks apart."""
    count = len(blocks)
    rows = np.zeros((1 + min(_LONGEST_WINDOW, count // 4), *blocks.shape[1:]))
    if count:
        rows[0] = count**2 * blocks.var(axis=0)
    for lag in range(1, len(rows)):
        rows[lag] = np.square(blocks[lag:] - blocks[:-lag]).sum(axis=0)
    return rows


def drift_of(blocks: np.ndarray) -> np.ndarray:
    """The blocks' smooth change, as amounts of a few polynomials that each have mean 0 and mean square 1."""
    return _drifts(len(blocks))[:, 1:].T @ blocks / max(len(blocks), 1)


def detrended(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Take a smooth drift out of the blocks, which hold it times their weights. It is no sampling error.

    That also takes some of the slowest fluctuations, but Bartlett's formula has those.
    """
    drifts = _drifts(len(deviations))
    normal = np.einsum("b...,bi,bj->...ij", weights, drifts, drifts, optimize=True)
    amounts = (
        np.linalg.pinv(normal, 1e-9, hermitian=True) @ np.tensordot(deviations, drifts, (0, 0))[..., None]
    )
    return deviations - weights * np.tensordot(drifts, amounts[..., 0], (1, -1))


def _drifts(count: int) -> np.ndarray:
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), min(_DRIFT_DEGREE, count // 8))
    return np.linalg.qr(polynomials)[0] * math.sqrt(count) if count else polynomials


def unsteadiness(drift: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """⟨S²⟩/⟨S⟩² over time: the factor by which a changing S raises the variance of its average.

    `variance` is that of `mean` if S were steady. By chance alone, each amount of `drift` has about as much.
    """
    excess = np.maximum(np.square(drift).sum(axis=0) - len(drift) * variance, 0)
    return 1 + np.divide(excess, mean**2, out=np.zeros(mean.shape), where=mean > 0)


def variance_from_blocks(variogram: np.ndarray, count: int) -> np.ndarray:
    """Variance of the mean of `count` blocks, whatever their distribution.

    If blocks more than W apart are independent, their squared differences give the variance of one block
    with no bias from the unknown mean, and the rest follows. W is the shortest that covers the correlation.
    """
    if count < 2:
        return np.zeros(variogram.shape[1:])
    window = np.arange(len(variogram)).reshape(-1, *[1] * (variogram.ndim - 1))
    far_apart = 2 * variogram[0] - np.cumsum(variogram, axis=0)
    one_block = far_apart / ((count - window) * (count - window - 1))
    variance = np.maximum.accumulate(one_block - variogram[0] / count**2, axis=0)
    # count·variance/one_block is twice the integrated correlation time, in blocks; 1 if independent.
    covered = (window + 1) * one_block >= 2 * count * variance
    covered[-1] = True
    return np.take_along_axis(variance, covered.argmax(axis=0)[None], axis=0)[0]


def autocovariance(amplitudes: np.ndarray) -> np.ndarray:
    """Re⟨a(i + l) a(i)*⟩ along the first axis, for every lag l, of amplitudes whose true mean is zero."""
    count = len(amplitudes)
    if not count:
        return amplitudes.real
    spectrum = np.abs(np.fft.fft(amplitudes, 2 * count, axis=0)) ** 2
    return np.fft.ifft(spectrum, axis=0).real[:count] / (count - np.arange(count))[:, None]


def variance_from_amplitudes(covariance: np.ndarray, shifts: np.ndarray, modes: int) -> np.ndarray:
    """Variance of the time average of S(k, t) at lags of `shifts` blocks, by Bartlett's formula.

    It holds for `modes` real Gaussian amplitudes whose block means have the autocovariance `covariance`.
    It misses what is faster than a block, but unlike the blocks' own scatter it stays good when the run is
    only a few correlation times long.
    """
    count = len(covariance)
    # Beyond its first zero the estimate is mostly noise.
    kept = covariance * np.logical_and.accumulate(covariance > 0)
    lags = np.arange(-count + 1, count)

    def at(lag: np.ndarray) -> np.ndarray:
        return np.interp(np.abs(lag), np.arange(count), kept, right=0.0)

    def variance(shift: float) -> float:
        span = max(count - shift, 1.0)
        pairs = np.maximum(span - np.abs(lags), 0)
        return pairs @ (at(lags) ** 2 + at(lags + shift) * at(lags - shift)) / (pairs.sum() * modes)

    # The result is smooth on the scale of a block, so many lags cost no more than a few.
    knots = np.arange(math.ceil(shifts.max()) + 1)
    return np.interp(shifts, knots, [variance(shift) for shift in knots])


def variance_of_time_average(from_blocks: np.ndarray, from_amplitudes: np.ndarray) -> np.ndarray:
    """Take the larger of two estimates, as each is too small where its assumptions fail.

    The first is noisier, so it must exceed the second by a margin. A plain maximum would be biased high.
    """
    return np.maximum(from_blocks - from_amplitudes / 4, from_amplitudes)


def variance_of_ensemble_mean(
    expected: np.ndarray, spread: np.ndarray, count: int | np.ndarray
) -> np.ndarray:
    """Weigh one realisation's `expected` variance against the scatter of `count` of them.

    `spread` is the sum of their squared deviations. The scatter needs no assumption, but is noisy for a few.
    """
    freedom = np.maximum(count - 1, 1)
    weight = np.minimum((count - 1) / (MANY_REALIZATIONS - 1), 1.0)
    # Realisations that agree far better than chance allows (odds of 1e-6 for χ²) share a deterministic part.
    log_gamma = np.vectorize(math.lgamma, otypes=[float])(freedom / 2 + 1)
    ceiling = spread / (2 * np.exp((math.log(1e-6) + log_gamma) * 2 / freedom))
    expected = np.where(count > 1, np.minimum(expected, ceiling), expected)
    return ((1 - weight) * expected + weight * spread / freedom) / count
