"""A small matrix times a stack of fields, in one pass."""

import numpy as np

from fhdpetsc.compiled import Array, In2, Out2, aligned_zeros, inline, kernel
from fhdpetsc.lanes import Lanes, address, halves, load, prefetch, store

_RUN, _AHEAD = 32, 128  # the values of a field that are mixed at once, and how far ahead they are fetched
_NOTHING = np.zeros((0, 0))


@inline
def _start(out: Out2, less: In2, keep: float, n: int, i: int) -> Lanes:
    return keep * load(out, (n, i)) - load(less, (n, i)) if less.size else halves(0.0, 0.0)


@kernel
def _mix(
    out: Out2, first: int, last: int, matrix: In2, rows: In2, shift: int, keep: float, less: In2, work: Out2
) -> None:
    """The rows, which begin `shift` places after out, pass through `work`, as they may be out's own."""
    count, tail = len(out), last - (last - first) % _RUN
    for i in range(first, tail, _RUN):
        for m in range(count):
            for j in range(0, _RUN, 8):
                # The processor does not follow so many streams by itself.
                prefetch(address(out, (m, i + j + _AHEAD)))
                if less.size:
                    prefetch(address(less, (m, i + j + _AHEAD)))
                store(work, (m, j), load(rows, (m, i + j - shift)))
        for n in range(count):
            a, b = _start(out, less, keep, n, i), _start(out, less, keep, n, i + 8)
            c, d = _start(out, less, keep, n, i + 16), _start(out, less, keep, n, i + 24)
            for m in range(count):
                entry = matrix[n, m]
                a, b = a + entry * load(work, (m, 0)), b + entry * load(work, (m, 8))
                c, d = c + entry * load(work, (m, 16)), d + entry * load(work, (m, 24))
            store(out, (n, i), a)
            store(out, (n, i + 8), b)
            store(out, (n, i + 16), c)
            store(out, (n, i + 24), d)
    for i in range(tail, last):
        for m in range(count):
            work[m, 0] = rows[m, i - shift]
        for n in range(count):
            total = keep * out[n, i] - less[n, i] if less.size else 0.0
            for m in range(count):
                total += matrix[n, m] * work[m, 0]
            out[n, i] = total


class Mixer:
    """Stacks are contiguous, and are indexed [field, plane, ...]."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._work = np.ascontiguousarray(matrix), aligned_zeros((len(matrix), _RUN))

    def apply(self, fields: Array, planes: slice = slice(None)) -> None:
        rows, (first, last, _) = fields.reshape(len(fields), -1), planes.indices(fields.shape[1])
        size = fields[0, 0].size
        _mix(rows, first * size, last * size, self._matrix, rows, 0, 0.0, _NOTHING, self._work)

    def write(
        self, out: Array, fields: Array, planes: slice, keep: float = 0.0, less: Array | None = None
    ) -> None:
        """These planes of out = matrix·fields, from the first of theirs. With `less`, add keep·out − less."""
        rows, size = (len(out), -1), out[0, 0].size
        less = _NOTHING if less is None else less.reshape(rows)
        span = planes.start * size, planes.stop * size
        _mix(out.reshape(rows), *span, self._matrix, fields.reshape(rows), span[0], keep, less, self._work)
