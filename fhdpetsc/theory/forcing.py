"""What changes in time in a case, and over which spans it is smooth enough to take in one stride."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.analysis.shells import heights
from fhdpetsc.case import Case
from fhdpetsc.case.schema.formula import Formula, attempted

_LONGEST_CHECK = 2**14


def varying_forcing(case: Case) -> dict[str, Formula]:
    """By key, each formula in t."""
    return {key: formula for key, formula in case.formulas().items() if "t" in formula.variables}


class Forcing:
    """`fields` has a typical value for each field that a formula may name."""

    def __init__(self, case: Case, fields: dict[str, np.ndarray]) -> None:
        self.formulas, self._dt = varying_forcing(case), case.time.step
        self._at: dict[str, ArrayLike] = {"y": heights(case), **case.grid.first_centre, **fields}

    def is_smooth(self, first: int, last: int) -> bool:
        """Whether a polynomial follows every formula over these steps, so that a stride skips no pulse."""
        if not self.formulas:
            return True
        if last - first >= _LONGEST_CHECK:
            return False
        # The schemes take the forcing at whole and half steps.
        times = np.arange(2 * first, 2 * last + 1)[:, None] * self._dt / 2
        smooth, _ = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, times.size), 5))
        for key, formula in self.formulas.items():
            values = attempted(formula, f"{key}: ", t=times, **self._at)
            size = np.abs(values).max()
            # A wall's value acts through differences, which may be a tiny part of it.
            scale = np.ptp(values) + 1e-7 * size if key.startswith("boundary") else size
            if not np.abs(values - smooth @ (smooth.T @ values)).max() <= 1e-6 * scale:
                return False
        return True

    def allows_stride(self, n: int, share: float) -> bool:
        """For the stride of `marching` that ends at step n. It is 1 to 2.3 times as long as 1/share."""
        return self.is_smooth(max(n - int(2.5 / share) - 1, 0), n)

    def smooth_spans(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """These steps, cut into spans that are smooth or have only one step."""
        if last - first <= 1 or self.is_smooth(first, last):
            yield first, last
        else:
            yield from self.smooth_spans(first, middle := (first + last) // 2)
            yield from self.smooth_spans(middle, last)
