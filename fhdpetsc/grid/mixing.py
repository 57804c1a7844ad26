"""A small matrix times a stack of fields, in one pass."""

import numpy as np

from fhdpetsc.compiled import Array, In2, Out2, aligned_zeros, inline, kernel
from fhdpetsc.lanes import Lanes, halves, load, store


@inline
def _start(out: Out2, less: In2, keep: float, n: int, i: int) -> Lanes:
    return keep * load(out, (n, i)) - load(less, (n, i)) if less.size else halves(0.0, 0.0)


@kernel
def _mix(
    out: Out2, first: int, last: int, matrix: In2, rows: In2, keep: float, less: In2, work: Out2
) -> None:
    """The rows pass through `work`, as they may be out's own."""
    count, tail = len(out), last - (last - first) % 16
    for i in range(first, tail, 16):
        for m in range(count):
            store(work, (m, 0), load(rows, (m, i - first)))
            store(work, (m, 8), load(rows, (m, i - first + 8)))
        for n in range(count):
            low, high = _start(out, less, keep, n, i), _start(out, less, keep, n, i + 8)
            for m in range(count):
                low = low + matrix[n, m] * load(work, (m, 0))
                high = high + matrix[n, m] * load(work, (m, 8))
            store(out, (n, i), low)
            store(out, (n, i + 8), high)
    for i in range(tail, last):
        for m in range(count):
            work[m, 0] = rows[m, i - first]
        for n in range(count):
            total = keep * out[n, i] - less[n, i] if less.size else 0.0
            for m in range(count):
                total += matrix[n, m] * work[m, 0]
            out[n, i] = total


class Mixer:
    """Stacks are contiguous, and are indexed [field, plane, ...]."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._work = np.ascontiguousarray(matrix), aligned_zeros((len(matrix), 16))

    def apply(self, fields: Array) -> None:
        self.write(fields, fields, slice(0, fields.shape[1]))

    def write(
        self, out: Array, fields: Array, planes: slice, keep: float = 0.0, less: Array | None = None
    ) -> None:
        """These planes of out = matrix·fields, from the first of theirs. With `less`, add keep·out − less."""
        rows, size = (len(out), -1), out[0, 0].size
        less = np.zeros((0, 0)) if less is None else less.reshape(rows)
        span = planes.start * size, planes.stop * size
        _mix(out.reshape(rows), *span, self._matrix, fields.reshape(rows), keep, less, self._work)
