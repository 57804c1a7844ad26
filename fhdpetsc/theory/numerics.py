"""The setting in which the theory's matrices are multiplied."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

_SMALL = 256


@contextmanager
def matrix_work(rows: int) -> Iterator[None]:
    """Silence overflow, which is expected of an unstable wave. Use one thread if the matrices are small."""
    with np.errstate(all="ignore"), threadpool_limits(1 if rows <= _SMALL else None):
        yield
