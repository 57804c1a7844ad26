"""Which group of ranks runs which realisation. Every rank works out the same answer."""

from collections.abc import Mapping


def group_of(rank: int, ranks: int, groups: int) -> int:
    """Neighbouring ranks stay together, so a group spans as few nodes as it can."""
    return rank * groups // ranks


class Schedule:
    """`reached` gives the step of each realisation that has a checkpoint.

    All groups take their steps in time with each other, one a tick, until the busiest is done.
    """

    def __init__(self, realizations: int, steps: int, groups: int, reached: Mapping[int, int]) -> None:
        done = [number for number in sorted(reached) if reached[number] == steps]
        self.finished = [done[group::groups] for group in range(groups)]
        self.queues: list[list[int]] = [[] for _ in range(groups)]
        self._loads = [0] * groups
        for number in range(realizations):
            if left := steps - reached.get(number, 0):
                group = self._loads.index(min(self._loads))
                self.queues[group].append(number)
                self._loads[group] += left
        self.ticks = max(self._loads)
        self.total_steps = realizations * steps

    def steps_done(self, ticks: int) -> int:
        """Over all realisations and all submissions."""
        return self.total_steps - sum(max(0, load - ticks) for load in self._loads)
