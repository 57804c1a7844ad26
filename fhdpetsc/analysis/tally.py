"""Means and scatter over realisations that have reached the same step. Tallies add up, in any order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

Arrays = dict[str, np.ndarray]


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    return {f"{prefix}/{name}": values for name, values in arrays.items()}


def within(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Undo `prefixed`, leaving out all other names."""
    start = f"{prefix}/"
    return {name.removeprefix(start): values for name, values in arrays.items() if name.startswith(start)}


def pooled(
    first: tuple[int | np.ndarray, np.ndarray, np.ndarray], second: tuple[int, np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sum of squared deviations of two samples, each given as (count, mean, that sum)."""
    (count, mean, spread), (other_count, other_mean, other_spread) = first, second
    share, difference = other_count / (count + other_count), other_mean - mean
    return mean + share * difference, spread + other_spread + count * share * difference**2


@dataclass(frozen=True)
class Tally:
    """`members` has a row (seed, realisation) for each, and `picture` is the last δc⊥ of the first of them.

    `mean` holds every statistic. `spread` holds the sum of squared deviations of those named ".../value".
    """

    step: int
    members: np.ndarray
    mean: Arrays
    spread: Arrays
    picture: np.ndarray

    @classmethod
    def of_one(cls, step: int, member: tuple[int, int], statistics: Arrays, picture: np.ndarray) -> "Tally":
        spread = {name: np.zeros_like(each) for name, each in statistics.items() if name.endswith("/value")}
        return cls(step, np.array([member], np.int64), statistics, spread, picture)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tally":
        mean, spread = within("mean", arrays), within("spread", arrays)
        return cls(int(arrays["step"]), arrays["members"], mean, spread, arrays["picture"])

    def arrays(self) -> Arrays:
        own = {"step": np.array(self.step), "members": self.members, "picture": self.picture}
        return own | prefixed("mean", self.mean) | prefixed("spread", self.spread)

    @property
    def count(self) -> int:
        return len(self.members)

    def __add__(self, other: "Tally") -> "Tally":
        mean, spread, none = {}, {}, np.zeros(())
        for name in self.mean:
            mean[name], spread[name] = pooled(
                (self.count, self.mean[name], self.spread.get(name, none)),
                (other.count, other.mean[name], other.spread.get(name, none)),
            )
        members = np.concatenate([self.members, other.members])
        members = members[np.lexsort(members.T[::-1])]
        picture = (self if tuple(self.members[0]) <= tuple(other.members[0]) else other).picture
        return Tally(self.step, members, mean, {name: spread[name] for name in self.spread}, picture)


def joined(tallies: Iterable[Tally]) -> list[Tally]:
    """One tally for each step that was reached, the furthest first."""
    by_step: dict[int, Tally] = {}
    with np.errstate(all="ignore"):
        for tally in tallies:
            by_step[tally.step] = by_step[tally.step] + tally if tally.step in by_step else tally
    return [by_step[step] for step in sorted(by_step, reverse=True)]
