"""The distributed transform against NumPy's, however the ranks are placed and whatever they may share."""

import errno
import gc
import itertools
import mmap
import os
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from fhdpetsc.case.planning.decomposition import SHARING
from fhdpetsc.errors import InputError
from tests.support import make_grid, own_part, small_case

GRIDS = {
    "uneven slabs": (12, 9, 5),
    "prime lengths": (13, 3, 7),
    "fewer kx than ranks": (2, 6, 12),
    "pencils": (10, 17, 2),
    "pencils with one row": (5, 1, 2),
    "one plane": (7, 5, 1),
    "2D": (10, 33),
}
# Each rank's team, named by its lowest rank.
PLACEMENTS = {
    "one node": lambda rank: 0,
    "a node each": lambda rank: rank,
    "pairs": lambda rank: rank // 2 * 2,
    "round robin": lambda rank: rank % 2,
    "unequal": lambda rank: min(rank, 1),
}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares memory")


@pytest.fixture
def world(monkeypatch):
    """With tiles so small, and barriers so cheap, that a tiny grid takes the paths of a large one."""
    from mpi4py import MPI

    monkeypatch.delenv(SHARING, raising=False)
    monkeypatch.setattr("fhdpetsc.grid.fourier.transform._MODES_IN_CACHE", 100)
    monkeypatch.setattr("fhdpetsc.case.planning.decomposition._MODES_WORTH_A_BARRIER", 0)
    return MPI.COMM_WORLD


def place(monkeypatch, placement):
    leader = PLACEMENTS[placement]
    monkeypatch.setattr("fhdpetsc.grid.grid.node_leaders", lambda comm: list(map(leader, range(comm.size))))


class Trial:
    """It asserts only at the end, since a collective call between two transforms would hide a race."""

    def __init__(self, cells, comm, whole_slabs=False):
        from fhdpetsc.grid.fourier.transform import LateralTransform

        self.grid = make_grid(small_case(cells), comm)
        self.transform = LateralTransform(self.grid, slots=2, whole_slabs=whole_slabs)
        self._rng, self._pairs = np.random.default_rng(0), []

    def _field(self):
        whole = self._rng.standard_normal(self.grid.cells[::-1])
        return own_part(self.grid, whole), np.fft.rfftn(whole, axes=(0, 2)).transpose(1, 2, 0)

    def run(self, slots, forward=True, backward=True, together=False):
        """Each slot takes one field to its modes, and the modes of another back."""
        transform, (nx, _, nz) = self.transform, self.grid.cells
        halves = slice(0, 1), slice(1, None)
        fields = {slot: (*self._field(), *self._field()) for slot in slots}
        for slot, planes in itertools.product(slots if forward else (), halves):
            transform.put(slot, fields[slot][0][planes], planes)
        for visited in [slots] if together else [[slot] for slot in slots]:
            for number in transform.visit(*visited, blank=() if forward else visited, backward=backward):
                tile = transform.tiles[number]
                for layer, (_, modes, _, new_modes) in enumerate(map(fields.get, visited)):
                    if forward:
                        self._pairs.append((tile.modes[layer].copy(), modes[:, tile.kx, tile.kz]))
                    tile.modes[layer] = new_modes[:, tile.kx, tile.kz] / (nx * nz)
        for slot, planes in itertools.product(slots if backward else (), halves):
            out = np.full(self.grid.shape, np.nan)[planes]
            transform.take(slot, out, planes)
            self._pairs.append((out, fields[slot][2][planes]))
        return self

    def check(self):
        nx, _, nz = self.grid.cells
        held = np.zeros((nx // 2 + 1, nz), int)
        for tile in self.transform.tiles:
            held[tile.kx, tile.kz] += 1
        assert (self.grid.comm.allreduce(held) == 1).all()
        for actual, expected in self._pairs:
            np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-13)


def messages_of(trial):
    """Checks a transform, and counts what all ranks send for it."""
    from fhdpetsc.profiling import traffic

    before = traffic.messages
    trial.run([0, 1]).check()
    return trial.grid.comm.allreduce(traffic.messages - before)


@pytest.mark.parametrize("cells", [*GRIDS.values(), (1, 1, 4), (1, 4)])
def test_one_rank_matches_numpy(world, cells):
    from mpi4py import MPI

    Trial(cells, MPI.COMM_SELF).run([0, 1]).check()


@pytest.mark.mpi
@pytest.mark.parametrize("placement", PLACEMENTS)
def test_any_placement_matches_numpy(world, monkeypatch, placement):
    place(monkeypatch, placement)
    for cells in GRIDS.values():
        Trial(cells, world).run([0, 1]).run([1, 0], together=True).check()


@pytest.mark.mpi
def test_whole_slabs_hold_every_kz(world):
    trial = Trial(GRIDS["uneven slabs"], world, whole_slabs=True)
    trial.run([0], backward=False).check()
    assert all(tile.kz == slice(0, 5) for tile in trial.transform.tiles)


@pytest.mark.mpi
def test_groups_of_ranks_transform_apart(world):
    group = world.Split(world.rank % 2)
    Trial(list(GRIDS.values())[world.rank % 2], group).run([0, 1]).check()
    group.Free()


class Dawdling(nullcontext):
    def __enter__(self):
        time.sleep(0.002)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("grid", "placement"), [("uneven slabs", "one node"), ("pencils", "one node"), ("pencils", "pairs")]
)
def test_a_slow_rank_changes_nothing(world, monkeypatch, grid, placement):
    """The last rank pauses before each FFT and copy, so only a barrier keeps the others from passing it."""
    place(monkeypatch, placement)
    trial = Trial(GRIDS[grid], world)
    if world.rank == world.size - 1:
        monkeypatch.setattr("fhdpetsc.grid.fourier.transform._FFT", Dawdling())
    trial.run([0], backward=False).run([0]).run([0], forward=False).run([0]).check()


@linux_only
@pytest.mark.mpi
@pytest.mark.parametrize("limit", [None, 1, 2])
def test_only_ranks_of_different_teams_send_messages(world, monkeypatch, limit):
    if limit and world.rank == world.size - 1:  # A launcher may pass the variable to some hosts only.
        monkeypatch.setenv(SHARING, str(limit))
    trial, most = Trial(GRIDS["uneven slabs"], world), limit or world.size
    assert trial.grid.leaders == [rank // most * most for rank in range(world.size)]
    other_teams = len(set(trial.grid.leaders)) - 1
    assert messages_of(trial) == 4 * world.size * other_teams  # two slots, both ways


@pytest.mark.mpi
@pytest.mark.parametrize("refusal", ["no memfd", "no /proc", "another process", "first map", "second map"])
def test_where_sharing_is_refused_all_ranks_send_messages(world, monkeypatch, refusal):
    with monkeypatch.context() as patch:
        patch.setenv(SHARING, "1")
        expected = {grid: messages_of(Trial(GRIDS[grid], world)) for grid in ("uneven slabs", "2D")}

    def map_or_refuse(descriptor, *arguments, real=mmap.mmap):
        if descriptor >= 0 and next(maps) == (refusal == "second map"):
            raise OSError(errno.ENOMEM, "Cannot allocate memory")
        return real(descriptor, *arguments)

    if refusal == "no memfd":
        monkeypatch.delattr(os, "memfd_create", raising=False)
    elif refusal == "no /proc":
        monkeypatch.setattr(os, "getpid", lambda: 0)
    elif refusal == "another process" and world.rank == 1:
        monkeypatch.setattr(os.path, "samestat", lambda one, other: False)
    elif world.rank == 1:
        monkeypatch.setattr(mmap, "mmap", map_or_refuse)
    for grid, messages in expected.items():
        maps = itertools.count()
        assert messages_of(Trial(GRIDS[grid], world)) == messages > 0


@pytest.mark.mpi
def test_a_row_of_ranks_that_is_refused_takes_the_other_rows_with_it(world, monkeypatch):
    from fhdpetsc.grid.teams import shared_zeros

    def refuse_real_arrays(team, shape, dtype):
        array = shared_zeros(team, shape, dtype)
        return None if dtype is float and team.size > 1 and world.rank == 0 else array

    monkeypatch.setattr("fhdpetsc.grid.fourier.transpose.shared_zeros", refuse_real_arrays)
    trial = Trial((3, 9, 2) if world.size > 2 else (3, 9, 1), world)
    assert messages_of(trial) > 0


@linux_only
@pytest.mark.mpi
def test_a_transform_leaves_no_memory_descriptor_or_communicator_behind(world):
    def held():
        gc.collect()
        return Path("/proc/self/maps").read_text().count("memfd:fhdpetsc"), len(os.listdir("/proc/self/fd"))

    comm = world.Dup()
    before, trials = held(), [Trial(GRIDS["2D"], comm) for _ in range(2)]
    assert held()[0] > before[0]
    team, again = (trial.transform._slabs[0].team for trial in trials)
    del trials
    assert held() == before and team is again
    comm.Free()
    assert not team


@pytest.mark.mpi
@pytest.mark.parametrize("seen_by", [0, 1])
def test_a_bad_limit_that_one_rank_sees_stops_them_all(world, monkeypatch, seen_by):
    if world.rank == seen_by % world.size:
        monkeypatch.setenv(SHARING, "all")
    with pytest.raises(InputError, match=f"{SHARING} must be a whole number"):
        make_grid(small_case(), world)


def test_a_run_refuses_a_bad_limit_once_and_writes_nothing(cli, tmp_path):
    case = Path(__file__).parents[1] / "faults/tiny.toml"
    done = cli("run", case, "-o", tmp_path / "out", ranks=2, env={SHARING: "0"})
    assert done.returncode == 2 and (done.stdout + done.stderr).count(SHARING) == 1
    assert not list(tmp_path.iterdir())
