import numpy as np
import pytest

from fhdpetsc.bench.scaling_model import (
    Network,
    Operations,
    RankPattern,
    operations_in,
    step_seconds,
    total_traffic,
)
from fhdpetsc.bench.scaling_worker import count_traffic
from fhdpetsc.case import load_case


def gradflex(cells, **keys):
    depth = {"grid.depth": 1.0} if len(cells) == 2 else {}
    return load_case("gradflex", {"grid.cells": cells, "grid.size": [0.1] * len(cells), **depth, **keys})


def test_slabs_by_hand():
    layout = RankPattern(gradflex([256, 64, 256]), 2)
    # Two planes with their corners, from the one neighbour.
    assert layout.halo[:, 0, 0].tolist() == [1, 2 * 258 * 64 * 8]
    # 128 planes of 64 of the 129 modes go out, and 65 come back.
    assert layout.transform[:, 0, 0].tolist() == [1, 128 * 64 * 64.5 * 16]
    assert layout.busiest_share == 65 / 129


def test_pencils_on_1024_ranks_by_hand():
    layout = RankPattern(gradflex([256, 64, 256]), 1024)
    assert (layout.along_x, layout.along_z, layout.transposes) == (32, 32, 3)
    assert np.all(layout.halo[0] == 8) and np.all(layout.halo[1] == (4 * 8 + 4) * 64 * 8)
    assert np.all(layout.transform[0] == 3 * 31)
    assert layout.busiest_share == 5 * 8 / (129 * 256)


def test_time_is_work_plus_latency_plus_volume():
    case = gradflex([4, 2, 4])
    one_halo = Operations(halo_updates=1, halo_fields=3, transforms=0)
    network = Network(latency=0.5, bandwidth=64, ranks_per_node=8)
    volume = 3 * 2 * 6 * 2 * 8
    assert step_seconds(case, 2, one_halo, 3.0, network) == pytest.approx((3 * 32 * 2 / 3, 0.5 + volume / 32))
    assert step_seconds(case, 1, one_halo, 3.0, network) == (96, 0)


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["overdamped", "inertial"])
def test_model_fitted_on_one_grid_gives_the_counts_on_others(scheme):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    for fitted, others in (([8, 4, 6], ([9, 5, 7], [7, 3, 2], [4, 5, 3])), ([8, 6], ([11, 5], [9, 3]))):
        case = gradflex(fitted, **{"time.scheme": scheme})
        operations = operations_in(case, count_traffic(case, world))
        assert operations.halo_fields == pytest.approx(round(operations.halo_fields))
        for cells in others:
            case = gradflex(cells, **{"time.scheme": scheme})
            counted = count_traffic(case, world)
            assert total_traffic(case, world.size, operations) == pytest.approx(
                (counted.messages, counted.bytes)
            )
