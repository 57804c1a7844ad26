import numpy as np
import pytest

from fhdpetsc.bench import counting
from fhdpetsc.bench.scaling_layout import Layout, leaders_of
from fhdpetsc.bench.scaling_model import (
    Cluster,
    Operations,
    Work,
    communication_seconds,
    computing_seconds,
    rank_traffic,
    work_in,
)
from fhdpetsc.case import load_case
from fhdpetsc.case.planning.decomposition import SHARING

GRADFLEX = 256, 64, 256
HALO, FORWARD = Operations(1, 1, 0, 0), Operations(0, 0, 1, 0)
SPECTRUM_BYTES = 129 * 64 * 256 * 16


def on_nodes(ranks, on_node=64, cells=GRADFLEX, sharing=None):
    return Layout(cells, leaders_of(ranks, on_node, sharing))


def test_slabs_by_hand():
    team, apart = on_nodes(2), on_nodes(2, on_node=1)
    assert rank_traffic(team, HALO).tolist() == [[1, 1], [2 * 256 * 64 * 8] * 2]
    assert not rank_traffic(team, FORWARD).any()
    # Each rank has 128 planes. The first keeps 64 of the 129 kx.
    assert rank_traffic(apart, FORWARD).tolist() == [[1, 1], [128 * 64 * kx * 16 for kx in (65, 64)]]
    assert (team.busiest[2], apart.busiest[2]) == (0.5, 65 / 129)


def test_pencils_on_1024_ranks_by_hand():
    layout = on_nodes(1024)
    assert (layout.along_x, layout.along_z) == (32, 32)
    assert np.all(rank_traffic(layout, HALO).T == (8, (4 * 8 + 4) * 64 * 8))
    assert np.all(rank_traffic(layout, FORWARD)[0] == 15)


@pytest.mark.parametrize("sharing", [None, 16, 1])
@pytest.mark.parametrize("nodes", [1, 2, 4, 16])
def test_an_fft_takes_a_field_across_the_network_once_at_most(nodes, sharing):
    leaving = rank_traffic(on_nodes(64 * nodes, sharing=sharing), FORWARD, 64)[1].sum()
    assert leaving == pytest.approx(SPECTRUM_BYTES * (1 - 1 / nodes))


def test_the_network_is_charged_only_for_what_leaves_a_node():
    def seconds(on_node, latency, bandwidth):
        cluster = Cluster(on_node, latency, bandwidth, node_latency=0.25, copy_bandwidth=32)
        layout = on_nodes(2, on_node, (4, 2, 4), sharing=1)
        return communication_seconds(layout, Operations(1, 3, 0, 0), Work(np.ones(3), False), cluster)

    volume = 3 * 2 * 4 * 2 * 8
    copying = 2 * volume / 32  # to pack and to unpack
    assert seconds(2, 5.0, 64) == seconds(2, 1e9, 1e-9) == 0.25 + copying
    assert seconds(1, 5.0, 64) == 5 + copying + volume / 64


def test_work_is_shared_out_as_its_phase_is():
    case, cells = load_case("gradflex"), np.prod(GRADFLEX)
    work = work_in(case, on_nodes(1), 10.0, {"FFT": 4.0, "Sweeps": 1.0, "Noise": 2.0})
    assert computing_seconds(on_nodes(1), cells, work) == pytest.approx(10)
    # Three lone ranks have at most 86 planes, for the stencils and the FFT along x, and 43 of the 129 kx.
    assert computing_seconds(on_nodes(3, on_node=1), cells, work) == pytest.approx(7 * 86 / 256 + 3 / 3)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["gradflex", "earth"])
def test_model_fitted_on_two_ranks_gives_each_rank_s_counts_on_other_grids(monkeypatch, name):
    from mpi4py import MPI

    world, case = MPI.COMM_WORLD, load_case(name)
    monkeypatch.setenv(SHARING, "")  # so that it is restored
    grids = ([9, 5, 7], [7, 3, 2], [4, 5, 3]) if case.grid.dim == 3 else ([11, 5], [9, 3])
    runs = [
        counting.Run(cells, world.size, sharing, streams)
        for cells in grids
        for sharing, streams in ((1, "cell"), (2, "mode"), (world.size, "cell"))
    ]
    fitting = world.bcast(counting.count_runs(case, world, counting.fitting_runs(case)))
    operations = counting.operations_by_streams(fitting)
    assert operations["mode"].forward_ffts <= operations["cell"].forward_ffts
    for run in counting.count_runs(case, world, runs):
        np.testing.assert_array_equal(run.sent, run.modelled(operations[run.streams]))
