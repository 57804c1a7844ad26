import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from fhdpetsc.case.planning.decomposition import SHARING, deal_modes, most_ranks_sharing, process_grid, shares
from fhdpetsc.errors import InputError

grids = st.tuples(st.integers(1, 40), st.integers(1, 9), st.integers(1, 40))


@given(grids, st.integers(1, 200))
def test_every_rank_count_that_fits_is_accepted(cells, ranks):
    if any(ranks % px == 0 and ranks // px <= cells[2] for px in range(1, cells[0] + 1)):
        px, pz = process_grid(cells, ranks)
        assert px * pz == ranks and px <= cells[0] and pz <= cells[2]
    else:
        with pytest.raises(InputError, match="too many ranks"):
            process_grid(cells, ranks)


def test_gradflex_takes_slabs_then_pencils():
    assert process_grid((256, 64, 256), 128) == (1, 128)
    assert process_grid((256, 64, 256), 1024) == (32, 32)


@given(
    st.integers(24, 40), st.integers(8, 40), st.lists(st.sampled_from([2, 3, 4, 6]), min_size=1, max_size=4)
)
@example(40, 12, [6, 6, 6, 6])
def test_a_row_of_ranks_stays_on_one_node_where_it_can(nx, nz, node_sizes):
    nodes = np.repeat(range(len(node_sizes)), node_sizes)

    def keeps_rows(px):
        return nodes.size % px == 0 and nodes.size // px <= nz and not np.diff(nodes.reshape(-1, px)).any()

    px, pz = process_grid((nx, 1, nz), nodes.size, nodes.tolist())
    assert px * pz == nodes.size and px <= nx and pz <= nz
    assert keeps_rows(px) == any(map(keeps_rows, range(1, nx + 1)))


def test_ranks_placed_round_robin_still_get_pencils():
    assert process_grid((256, 64, 256), 1024, list(range(16)) * 64) == (32, 32)


@given(st.integers(0, 300), st.lists(st.integers(1, 64), min_size=1, max_size=9))
def test_shares_cover_the_range_in_proportion(count, weights):
    pieces = [range(count)[piece] for piece in shares(count, weights)]
    assert [index for piece in pieces for index in piece] == list(range(count))
    for piece, weight in zip(pieces, weights, strict=True):
        assert abs(len(piece) - count * weight / sum(weights)) < 1


@given(st.integers(0, 40), st.integers(1, 300), st.integers(1, 300), st.integers(1, 64), st.booleans())
@example(129, 64, 256, 2, False)
@example(129, 64, 256, 2, True)
@example(3, 101, 203, 64, False)
def test_a_team_takes_every_column_and_mode_once_and_evenly(slabs, ny, nz, ranks, whole):
    deals = [deal_modes(slabs, ny, nz, ranks, rank, whole) for rank in range(ranks)]
    (splits,) = {deal.has_leftovers for deal in deals}  # The ranks must agree on their barriers.
    assert not (whole and splits)
    for kind, length in (("columns", ny), ("modes", nz)):
        taken = np.zeros((ranks, slabs, length), int)
        for own, deal in zip(taken, deals, strict=True):
            own[deal.slabs] += 1
            for kx, piece in getattr(deal, kind):
                assert splits and 0 <= piece.start < piece.stop <= length
                own[kx, piece] += 1
        assert (taken.sum(axis=0) == 1).all()
        # The pieces are fours, and each slab's last may be short.
        assert np.ptp(taken.sum(axis=(1, 2))) <= (4 + 3 if splits else length)


def test_only_a_large_slab_is_worth_splitting():
    assert deal_modes(129, 64, 256, 2, 1) == (
        slice(64, 128),
        True,
        [(128, slice(32, 64))],
        [(128, slice(128, 256))],
    )
    assert deal_modes(9, 16, 16, 2, 1) == (slice(4, 9), False, [], [])


@pytest.mark.parametrize(("text", "limit"), [("", None), (" ", None), ("1", 1), (" 16\n", 16)])
def test_the_limit_on_sharing_is_read(monkeypatch, text, limit):
    monkeypatch.setenv(SHARING, text)
    assert most_ranks_sharing() == limit


@pytest.mark.parametrize("text", ["0", "-1", "2.5", "all", "²", pytest.param("9" * 5000, id="long")])
def test_a_bad_limit_on_sharing_is_refused_in_one_line(monkeypatch, text):
    monkeypatch.setenv(SHARING, text)
    with pytest.raises(InputError, match=f"^{SHARING} must be a whole number.{{,80}}$"):
        most_ranks_sharing()
