"""One file's measurements, in the case's units, and the rows that had to be left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from fhdpetsc.case.wording import listed
from fhdpetsc.errors import InputError

MOST_ROWS = 2_000_000
_SAME_K, _SAME_AGE = 1e-6, 0.01


class Kind(Enum):
    STRUCTURE = "structure function"
    DECAY = "decay times"
    STATIC = "static spectrum"


@dataclass(frozen=True, eq=False)
class Data:
    """Each array has an entry for each row. `left_out` counts the other rows, by the reason."""

    name: str
    kind: Kind
    k: np.ndarray
    lag: np.ndarray
    """0 but in a structure function."""
    value: np.ndarray
    error: np.ndarray | None = None
    ages: np.ndarray | None = None
    """The first and last age that each row averages over, as [row, 2]. None in a steady state."""
    left_out: Mapping[str, int] = field(default_factory=dict)

    def without(self, rows: np.ndarray, reason: str) -> "Data":
        """Raises InputError if no row is left."""
        if not rows.any():
            return self
        arrays = {name: each[~rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        counts = {**self.left_out, reason: self.left_out.get(reason, 0) + int(rows.sum())}
        rest = replace(self, left_out=counts, **arrays)  # type: ignore[arg-type]
        if rows.all():
            raise InputError(f"no row can be used; {omissions(counts)}")
        return rest

    def spans(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The distinct rows of `ages`, and the number of each row's among them."""
        if self.ages is None:
            return None, np.zeros(self.k.size, int)
        # As complex numbers the pairs sort far faster than as rows.
        distinct, numbers = np.unique(self.ages @ [1, 1j], return_inverse=True)
        return np.column_stack([distinct.real, distinct.imag]), numbers


def omissions(counts: Mapping[str, int]) -> str:
    """As in "3 rows left out: 2 at lag 0 and 1 at k = 0"."""
    total, reasons = sum(counts.values()), [f"{count} {reason}" for reason, count in counts.items()]
    return f"{total} row{'s' * (total > 1)} left out: {listed(reasons)}"


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"it is too large: it has {count:,} rows, and the limit is {MOST_ROWS:,}")


def on_grid(name: str, k: np.ndarray, lag: np.ndarray, values: np.ndarray) -> Data:
    """A structure function that is given as [wavenumber, lag]."""
    rows = [np.ravel(each).astype(float) for each in np.broadcast_arrays(k[:, None], lag, values)]
    return Data(name, Kind.STRUCTURE, *rows)  # type: ignore[arg-type]


def _merged(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Each value that is within a relative tolerance above the first of its run takes the run's mean."""
    distinct, numbers = np.unique(values, return_inverse=True)
    first = 0
    while first < distinct.size and np.isfinite(distinct[first]):
        last = max(distinct.searchsorted(distinct[first] * (1 + tolerance), "right"), first + 1)
        distinct[first:last], first = distinct[first:last].mean(), last
    return distinct[numbers]


def _in_series(data: Data) -> Data:
    """Rows whose k differ only in rounding share one k. Rows with a time stamp each share one age."""
    data = replace(data, k=_merged(data.k, _SAME_K))
    if data.ages is None or (np.diff(data.ages) > 0).any():
        return data
    merged = replace(data, ages=_merged(data.ages[:, 0], _SAME_AGE)[:, None].repeat(2, axis=1))
    # Whole series that follow each other closely stay apart.
    return merged if repeats(merged) == repeats(data) else data


def repeats(data: Data) -> int:
    """How many rows have the k, lag and age of another."""
    keys = np.array([data.spans()[1], data.k, data.lag])
    return int((np.diff(keys[:, np.lexsort(keys)]) == 0).all(axis=0).sum())


def usable(data: Data) -> Data:
    """Without the rows that tell nothing, and sorted, so that their order in the file does not matter."""
    if not data.k.size:
        raise InputError("it has no rows of numbers")
    if data.error is not None and not np.nan_to_num(data.error).any():
        data = replace(data, error=None)
    columns = {"k": data.k, "lag": data.lag, "error": data.error, "time": data.ages}
    given = {name: column for name, column in columns.items() if column is not None}
    for name, column in given.items():
        if (negative := column[np.isfinite(column) & (column < 0)]).size:
            raise InputError(f"{name} cannot be negative, but is {negative[0]:g} in one row")
    if data.ages is not None and (np.diff(data.ages) < 0).any():
        raise InputError("a row's end lies before its start")
    data = _in_series(data)
    order = np.lexsort([data.value, data.lag, data.k, data.spans()[1]])
    data = replace(data, **{n: each[order] for n, each in vars(data).items() if isinstance(each, np.ndarray)})  # type: ignore[arg-type]

    data = data.without(data.k == 0, "at k = 0")
    data = data.without((data.lag == 0) & (data.kind is Kind.STRUCTURE), "at lag 0")
    numbers = [each for each in vars(data).values() if isinstance(each, np.ndarray)]
    data = data.without(~np.isfinite(np.column_stack(numbers)).all(axis=1), "with a missing value")
    if data.ages is not None:
        data = data.without(data.ages[:, 1] == 0, "at time 0")
    if data.error is not None:
        data = data.without(data.error == 0, "with an error of 0")
    # A spectrum less its background may dip below 0, which only its errors can make sense of.
    if data.kind is Kind.DECAY or (data.kind is Kind.STATIC and data.error is None):
        data = data.without(data.value <= 0, "with a value that is not positive")
    return data
