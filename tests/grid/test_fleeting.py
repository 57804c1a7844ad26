"""A field that passes through the ring looks, to a stencil, like one that is stored whole."""

import numpy as np
import pytest

from tests.support import (
    in_short_batches_and_in_one,
    make_grid,
    own_part,
    set_depth,
    small_case,
    solute_rules,
)

SIDES = {"x_low": {"velocity": "slip", "concentration": 0.25}, "x_high": {}, "y": {"concentration": 0.75}}


def passes_through_a_ring(grid, is_velocity):
    """Checks that each owned plane comes once, with the neighbours and ghosts that a halo update gives."""
    from fhdpetsc.grid.fleeting import FleetingField

    rules, count = (grid.velocity_rules, 3) if is_velocity else (solute_rules(grid), 1)
    field, rng, stack_sizes = FleetingField(grid, count, rules.table), np.random.default_rng(0), set()

    def write(stack, planes):
        for k in range(planes.start, planes.stop):
            written.append(k)
            stack[:, (k + 1) % stack.shape[1], 1:-1, 1:-1] = owned[:, k]

    for _ in range(2):  # The second pass would show what the first left behind.
        owned = own_part(grid, rng.random((count, *grid.cells[::-1])))
        expected, written, read = np.zeros((count, *grid.padded_shape)), [], []
        expected[grid.interior] = owned
        grid.fill_halo(expected, rules)
        for stack, planes in field.batches(write):
            around = np.arange(planes.start, planes.stop + 2)
            np.testing.assert_array_equal(stack[:, around % stack.shape[1]], expected[:, around])
            assert 0 < planes.stop - planes.start <= grid.batches[0].stop
            read += range(planes.start, planes.stop)
            stack_sizes.add(stack.shape[1])
        assert sorted(written) == sorted(read) == list(range(grid.count[2]))
    return len(stack_sizes) > 1


@pytest.mark.parametrize("walls", ["periodic", "mixed", SIDES])
@pytest.mark.parametrize("depth", [2, 3, 5])
def test_every_length_of_block(monkeypatch, depth, walls):
    set_depth(monkeypatch, (3, 2), depth)
    for nz in range(3 * depth - 1, 5 * depth + 1):
        grid = make_grid(small_case((3, 2, nz), walls))
        for is_velocity in (False, True):
            assert passes_through_a_ring(grid, is_velocity) == (nz >= 3 * depth)


def test_walls_along_z_keep_the_field_whole(monkeypatch):
    set_depth(monkeypatch, (3, 2), 2)
    assert not passes_through_a_ring(make_grid(small_case((3, 2, 9), {"z": {}})), True)


@pytest.mark.mpi
@pytest.mark.parametrize("walls", ["periodic", SIDES])
def test_a_rank_with_a_ring_may_have_neighbours_without(monkeypatch, walls):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    set_depth(monkeypatch, (8, 2), 2)
    grid = make_grid(small_case((8, 2, 6 * world.size - 1), walls), world)
    assert passes_through_a_ring(grid, True) == (world.rank < world.size - 1)


def assert_the_ring_changes_no_step(monkeypatch, comm, planes, **changes):
    cells = 8, 5, planes
    case = small_case(
        cells, time__steps=2, initial__concentration="0.4 + 0.1 * sin(5 * x + 6 * z)", **changes
    )
    for field, whole in in_short_batches_and_in_one(monkeypatch, case, comm):
        np.testing.assert_allclose(field, whole, rtol=0, atol=1e-13 * abs(whole).max())


@pytest.mark.parametrize("walls", ["periodic", "mixed"])
@pytest.mark.parametrize("streams", ["cell", "mode"])
@pytest.mark.parametrize("scheme", ["overdamped", "inertial"])
def test_the_ring_changes_no_step(monkeypatch, scheme, streams, walls):
    assert_the_ring_changes_no_step(
        monkeypatch, None, 11, walls=walls, time__scheme=scheme, noise__streams=streams
    )


@pytest.mark.mpi
def test_the_ring_changes_no_step_on_several_ranks(monkeypatch):
    from mpi4py import MPI

    assert_the_ring_changes_no_step(monkeypatch, MPI.COMM_WORLD, 7 * MPI.COMM_WORLD.size + 1)
