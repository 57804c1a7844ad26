import statistics
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.simulation.schedule import Schedule, group_of
from fhdpetsc.simulation.timing import StepTimes


@given(st.lists(st.sampled_from([None, 3, 7, 10]), min_size=1, max_size=12), st.integers(1, 5))
def test_every_realisation_falls_to_one_group(steps, groups):
    reached = {number: step for number, step in enumerate(steps) if step}
    schedule = Schedule(len(steps), 10, groups, reached)
    assert sorted(number for part in schedule.queues + schedule.finished for number in part) == list(
        range(len(steps))
    )
    assert schedule.ticks == max(
        sum(10 - reached.get(number, 0) for number in queue) for queue in schedule.queues
    )
    assert schedule.steps_done(0) == sum(reached.values())
    assert schedule.steps_done(schedule.ticks) == 10 * len(steps)
    assert steps[0] == 10 or schedule.queues[0][0] == 0  # The group of rank 0 writes the snapshots.


@given(st.integers(1, 40), st.integers(0, 40))
def test_groups_are_runs_of_ranks_of_even_size(groups, spare):
    members = [group_of(rank, groups + spare, groups) for rank in range(groups + spare)]
    sizes = Counter(members)
    assert members == sorted(members) and list(sizes) == list(range(groups))
    assert max(sizes.values()) - min(sizes.values()) <= 1


@given(st.lists(st.floats(1e-6, 1e4), min_size=1))
def test_step_times_give_the_median(seconds):
    times = StepTimes()
    for value in seconds:
        times.add(value)
    assert times.median() == pytest.approx(statistics.median_low(seconds), rel=1.01e-3)
