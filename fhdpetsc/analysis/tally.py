"""Means and scatter over realisations that have reached the same step. Tallies add up, in any order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

Arrays = dict[str, np.ndarray]
# A piece of a dataset: its name, its whole shape, an index along its first axis, and the values there.
Plane = tuple[str, tuple[int, ...], int, np.ndarray]
# Of some realisations: their count, their mean, and the sum of their squared deviations from it.
Moments = tuple[int, np.ndarray, np.ndarray]


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    return {f"{prefix}/{name}": values for name, values in arrays.items()}


def within(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Undo `prefixed`, leaving out all other names."""
    start = f"{prefix}/"
    return {name.removeprefix(start): values for name, values in arrays.items() if name.startswith(start)}


def pooled(first: Moments, second: Moments) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sum of squared deviations of both together."""
    (count, mean, spread), (other_count, other_mean, other_spread) = first, second
    share, difference = other_count / (count + other_count), other_mean - mean
    return mean + share * difference, spread + other_spread + count * share * difference**2


@dataclass(frozen=True)
class Tally:
    """`members` has a row (seed, realisation) for each, and `first` holds arrays of the first alone.

    `mean` holds every statistic. `spread` holds the sum of squared deviations of those named ".../value".
    """

    step: int
    members: np.ndarray
    mean: Arrays
    spread: Arrays
    first: Arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tally":
        first = {name: each for name, each in arrays.items() if not name.startswith(("mean/", "spread/"))}
        step, members = int(first.pop("step")), first.pop("members")
        return cls(step, members, within("mean", arrays), within("spread", arrays), first)

    def arrays(self) -> Arrays:
        own = {"step": np.array(self.step), "members": self.members, **self.first}
        return own | prefixed("mean", self.mean) | prefixed("spread", self.spread)

    @property
    def count(self) -> int:
        return len(self.members)

    def moments(self, name: str) -> Moments:
        return self.count, self.mean[name], self.spread.get(name, np.zeros(()))

    def __add__(self, other: "Tally") -> "Tally":
        mean, spread = {}, {}
        for name in self.mean:
            mean[name], spread[name] = pooled(self.moments(name), other.moments(name))
        members = np.concatenate([self.members, other.members])
        members = members[np.lexsort(members.T[::-1])]
        first = (self if tuple(self.members[0]) <= tuple(other.members[0]) else other).first
        return Tally(self.step, members, mean, {name: spread[name] for name in self.spread}, first)


def joined(tallies: Iterable[Tally]) -> list[Tally]:
    """One tally for each step that was reached, the furthest first."""
    by_step: dict[int, Tally] = {}
    with np.errstate(all="ignore"):
        for tally in tallies:
            by_step[tally.step] = by_step[tally.step] + tally if tally.step in by_step else tally
    return [by_step[step] for step in sorted(by_step, reverse=True)]
