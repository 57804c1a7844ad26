"""How a shell's estimate scatters from run to run, and how unlikely a given deviation is."""

from dataclasses import dataclass

import numpy as np
import scipy  # It loads scipy.special, which is slow to import, only on first use.


@dataclass(frozen=True)
class Scatter:
    """Estimates that are sums of independent gamma variables. `scale` is the largest scale among those."""

    mean: np.ndarray
    variance: np.ndarray
    scale: np.ndarray

    def __getitem__(self, index: object) -> "Scatter":
        return Scatter(*(values[index] for values in (self.mean, self.variance, self.scale)))  # type: ignore[index]

    def pooled(self, measured: np.ndarray) -> "Ratio":
        """The best estimate of measured/mean from these independent shells."""
        weights = self.mean / self.variance
        total = weights @ self.mean
        return Ratio(
            float(weights @ measured / total), float(1 / total), float((weights * self.scale).max() / total)
        )


@dataclass(frozen=True)
class Ratio:
    """A measured value over its expectation.

    Its tails are bounded by gamma distributions of the same variance: the upper one by the most skewed that
    `scale` allows, and the lower one by the least skewed that a sum of squares can be.
    """

    value: float
    variance: float
    scale: float

    def chance(self, allowance: float) -> float:
        """The one-sided chance of so large a deviation, if the expectation may be off by `allowance`."""
        if self.value >= 1:
            return self.chance_of_excess(self.value / (1 + allowance) - 1)
        if not self.value >= 0:
            return 0.0
        return float(scipy.special.gammainc(1 / self.variance, self.value / (1 - allowance) / self.variance))

    def chance_of_excess(self, excess: float) -> float:
        shape = self.variance / self.scale**2
        chance = scipy.special.gammaincc(shape, shape + max(excess, 0) / self.scale)
        return float(chance) if np.isfinite(excess) else 0.0

    def resolution(self, chance: float, allowance: float) -> float:
        """The relative excess in S that would be found that unlikely in 19 runs out of 20."""
        shape = self.variance / self.scale**2
        limit = (1 + allowance) * (1 + self.scale * (scipy.special.gammainccinv(shape, chance) - shape))
        return float(limit / (self.variance * scipy.special.gammaincinv(1 / self.variance, 0.05)) - 1)
