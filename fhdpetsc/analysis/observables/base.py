"""What an observable is, and what it is shown of a step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fhdpetsc.analysis.pool import Pool
from fhdpetsc.analysis.record import RealizationRecord
from fhdpetsc.analysis.tally import Arrays

if TYPE_CHECKING:
    from fhdpetsc.integrators import State


@dataclass(slots=True)
class Moment:
    """A step that is a row of the time series, a sample of the time averages, or both."""

    state: "State"
    reference: "State | None"  # The noise-free twin, if there is one.
    row: int | None
    is_sample: bool
    measured: Arrays  # What the user's functions returned.
    # On the group's first rank, two observables leave these for those after them on the list.
    plane: np.ndarray = field(init=False)  # From Projections: δc⊥, the signal's mean over y less its mean.
    amplitudes: np.ndarray = field(init=False)  # From Spectra: the Fourier modes of that plane.


class Observable(ABC):
    """It keeps its numbers in the record, which saves and restores them, and makes the tally that is merged.

    It is built on the group's first rank only, unless it `is_collective`.
    """

    is_collective = False

    @abstractmethod
    def __init__(self, record: RealizationRecord) -> None:
        """Add series and averages to the record. Import MPI or PETSc only here: `merge` runs without."""

    @abstractmethod
    def observe(self, moment: Moment) -> None: ...

    @staticmethod
    @abstractmethod
    def datasets(pool: Pool) -> Arrays:
        """Its part of results.h5, from the tallies alone."""
