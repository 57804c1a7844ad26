"""One file's rows as curves, each of one wavenumber and age, and the factors that the theory leaves open."""

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.measured.data import Data, Kind

FEWEST_LAGS = 3  # A and B take up two.
# A theory that varies by less over a curve's lags is too flat to be scaled up to the data.
_FLAT = 1e-3


class Curves:
    """`of_row` numbers each row's curve. The curves are in order of age, and then of k."""

    def __init__(self, data: Data) -> None:
        self.data, span = data, data.spans()[1]
        is_first = np.append(True, (np.diff(data.k) != 0) | (np.diff(span) != 0))
        self.of_row, self.firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
        self.k, self.span, self.rows = data.k[self.firsts], span[self.firsts], np.bincount(self.of_row)

    @property
    def eliminated(self) -> int:
        """How many factors `scaled` fits."""
        return {Kind.STRUCTURE: 2 * self.k.size, Kind.STATIC: 1, Kind.DECAY: 0}[self.data.kind]

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.firsts)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each row, the largest size in its curve."""
        return np.maximum.reduceat(np.abs(values), self.firsts)[self.of_row]

    def factors(self, theory: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the A and B that bring A · theory + B closest to data with these errors."""
        value, weight, nothing = self.data.value, (spread.min() / spread) ** 2, np.zeros(theory.size)
        if self.data.kind is Kind.DECAY:
            return nothing + 1, nothing
        if self.data.kind is Kind.STATIC:
            return nothing + (weight * theory) @ value / ((weight * theory) @ theory), nothing

        def mean(values: np.ndarray) -> np.ndarray:
            return (self.sums(weight * values) / self.sums(weight))[self.of_row]

        level, middle = mean(value), mean(theory)
        variance, flat = mean((theory - middle) ** 2), (_FLAT * middle) ** 2
        amplitude = mean((theory - middle) * (value - level)) * variance / (variance**2 + flat**2)
        return amplitude, level - amplitude * middle

    def scaled(self, theory: np.ndarray, spread: np.ndarray) -> np.ndarray:
        amplitude, background = self.factors(theory, spread)
        return amplitude * theory + background


def curves_of(data: Data) -> Curves:
    """Without the curves of a structure function that can tell nothing of the decay."""
    if data.kind is Kind.STRUCTURE:
        curves = Curves(data)
        is_new = np.append(True, np.diff(data.lag) != 0)
        is_new[curves.firsts] = True
        is_short = curves.sums(is_new.astype(int)) < FEWEST_LAGS
        data = data.without(is_short[curves.of_row], f"at wavenumbers with under {FEWEST_LAGS} lags")
        curves = Curves(data)
        changes = curves.largest(data.value - data.value[curves.firsts][curves.of_row])
        data = data.without(changes == 0, "at wavenumbers whose values are all equal")
    if data.kind is Kind.STATIC and np.unique(Curves(data).of_row[data.value > 0]).size < 2:
        raise InputError("a spectrum has a free factor, so it needs two or more positive values")
    return Curves(data)


def evenly_in_log(values: np.ndarray, count: int) -> np.ndarray:
    """The places of up to `count` of these rising values, the first and the last among them."""
    return np.unique(
        values.searchsorted(np.geomspace(values[0], values[-1], count)).clip(max=values.size - 1)
    )
