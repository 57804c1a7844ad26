"""Many steps of C′ = A C Aᵀ + Q with fixed A and Q, at the cost of their logarithm.

A is complex in a mean flow, and Aᵀ then stands for its adjoint.
"""

import numpy as np

from fhdpetsc.theory.discrete.flow import adjoint

# Once a power of A is this small, its square is below round-off and is taken as 0.
_DECAYED = 1e-9
# Products of entries below this would be denormal, and those are slow.
_FLUSH = 1e-150
_MOST_DOUBLINGS = 56
_COLUMNS_AT_ONCE = 512


def as_columns(probes: np.ndarray, modes: int, columns: int) -> np.ndarray:
    """Copies of the probes, as [probe, mode, entry, column]. A batch of matrices acts on each alike."""
    return np.tile(probes[:, None, :, None], (1, modes, 1, columns))


def probed(covariance: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """probe · C · probe, as [probe, mode]."""
    return ((probes @ covariance) * probes).sum(axis=-1).real.T


class Powers:
    """A, A², A⁴, ... for a batch of matrices, made as they are needed."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._squares, self.dtype = [matrix], matrix.dtype

    def __getitem__(self, level: int) -> np.ndarray:
        while len(self._squares) <= level:
            last = self._squares[-1]
            size = np.abs(last)
            if size.max() < _DECAYED:
                self._squares.append(np.zeros(last.shape))
            else:
                flushed = np.where(size < _FLUSH, 0, last)
                self._squares.append(flushed @ flushed)
        return self._squares[level]

    def carry(self, vectors: np.ndarray, counts: np.ndarray, backwards: bool = False) -> np.ndarray:
        """Column j of `vectors` times A, or Aᵀ, to the power counts[j]."""
        vectors = vectors.astype(np.result_type(vectors, self.dtype))
        for level in range(int(counts.max(initial=0)).bit_length()):
            if (chosen := np.flatnonzero(counts >> level & 1)).size:
                power = adjoint(self[level]) if backwards else self[level]
                vectors[..., chosen] = power @ vectors[..., chosen]
        return vectors


class Accumulation:
    """The sums of discountʲ Aʲ Q Aᵀʲ over j < 1, 2, 4, ..."""

    def __init__(self, powers: Powers, source: np.ndarray, discount: float = 1.0) -> None:
        self.powers, self._sums, self._discount = powers, [source], discount

    def __getitem__(self, level: int) -> np.ndarray:
        while (known := len(self._sums) - 1) < level:
            power, last = self.powers[known], self._sums[-1]
            added = self._discount ** (2**known) * power @ last @ adjoint(power) if power.any() else 0
            self._sums.append(last + added)
        return self._sums[level]

    def limit(self) -> np.ndarray:
        """The whole sum. It is NaN for each matrix of the batch for which it diverges."""
        for level in range(_MOST_DOUBLINGS):
            size = np.abs(self.powers[level]).max(axis=(1, 2)) * self._discount ** (2.0 ** (level - 1))
            converged = size < 100 * _DECAYED
            if (converged | ~np.isfinite(size)).all():
                break
        return np.where(converged[:, None, None], self[level], np.nan)

    def after(self, start: np.ndarray, counts: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """For each probe, column j is C @ probe, counts[j] steps after C = `start`."""
        chunks = np.array_split(counts, -(-counts.size // _COLUMNS_AT_ONCE))
        return np.concatenate([self._after(start, chunk, probes) for chunk in chunks], axis=-1)

    def _after(self, start: np.ndarray, counts: np.ndarray, probes: np.ndarray) -> np.ndarray:
        # C(m + n) p = Q(m) p + Aᵐ C(n) Aᵀᵐ p, applied to each binary digit m of a count, forms no new matrix.
        vectors = as_columns(probes.astype(self.powers.dtype), len(start), counts.size)
        digits = []
        for level in range(int(counts.max()).bit_length()):
            if (chosen := np.flatnonzero(counts >> level & 1)).size:
                picked = vectors[..., chosen]
                digits.append((level, chosen, self[level] @ picked))
                vectors[..., chosen] = adjoint(self.powers[level]) @ picked
        vectors = start @ vectors
        for level, chosen, accumulated in reversed(digits):
            vectors[..., chosen] = accumulated + self.powers[level] @ vectors[..., chosen]
        return vectors
