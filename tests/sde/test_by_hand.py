"""The benchmark's hand-written loops are a second, independent transcription of the schemes."""

import numpy as np
import pytest

from fhdpetsc import sde
from fhdpetsc.bench import langevin


@pytest.mark.parametrize("name", langevin.contests())
def test_the_library_and_the_hand_written_loop_give_the_same_paths(name):
    contest = langevin.contests()[name]
    x0 = np.random.default_rng(0).normal(scale=0.5, size=(7, 2))
    solution = sde.integrate(contest.system, contest.scheme, x0, langevin.DT, 5, seed=3, delta=langevin.DELTA)
    # The loops shift C½ as the paper does, and the library by a unit vector: they differ by O(δ dt) a step.
    tolerance = 50 * langevin.DELTA * langevin.DT if "order 2" in name else 1e-10
    np.testing.assert_allclose(solution.x[-1], contest.by_hand(x0, 5, seed=3), rtol=0, atol=tolerance)


def test_measure_gives_two_times_for_each_scheme():
    rows = langevin.measure(paths=10)
    assert [name for name, _, _ in rows] == list(langevin.contests())
    assert all(library > 0 and by_hand > 0 for _, library, by_hand in rows)
