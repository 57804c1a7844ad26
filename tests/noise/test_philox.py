import itertools

import numpy as np
import pytest
import scipy.stats

from tests.support import make_grid, small_case, started

MILLION = 2**20


def normals(count=MILLION, words=(1, 2, 3, 4, 5)):
    from fhdpetsc.noise.philox import fill_normals

    out = np.zeros((4, count))
    fill_normals(out, np.arange(count), np.array(words))
    return out


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([0] * 6, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 6, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_known_answers_of_philox4x32_10(words, expected):
    from fhdpetsc.noise.philox import philox

    # Given plain words, it does the same arithmetic as on eight.
    assert list(philox(*map(np.uint64, words))) == expected


def library_normals(first, second):
    radius = np.sqrt(-2 * np.log((first + 0.5) / 2**32))
    quarter, place = np.divmod(second, 2**30)
    angle = (place + 0.5) / 2**31 * np.pi - np.pi / 4
    angle = np.where(quarter % 2, np.pi / 2 - angle, angle) + np.pi * (quarter // 2)
    return radius * np.exp(1j * angle)


def test_polynomials_match_the_library_functions():
    import numba

    from fhdpetsc.lanes import load, store
    from fhdpetsc.noise.philox import box_muller

    @numba.njit
    def fill(out, words):
        for i in range(0, out.shape[1], 8):
            x, y = box_muller(load(words, (0, i)), load(words, (1, i)))
            store(out, (0, i), x)
            store(out, (1, i), y)

    edges = [0, 1, 2**29, 2**30 - 1, 2**30, 2**31 - 1, 2**31, 3 * 2**30, 2**32 - 2, 2**32 - 1]
    words = np.random.default_rng(0).integers(0, 2**32, (2, 100_000))
    words[:, : len(edges) ** 2] = np.transpose(list(itertools.product(edges, edges)))
    x, y = out = np.zeros(words.shape)
    fill(out, words)
    np.testing.assert_allclose(x + 1j * y, library_normals(*words), rtol=1e-14)


@pytest.mark.parametrize("rows", [2, 4, 12])
@pytest.mark.parametrize("count", [8, 9, 15, 16, 21])
def test_each_site_gets_the_normals_of_its_own_counter(count, rows):
    from fhdpetsc.noise.philox import fill_normals, philox

    sites = np.random.default_rng(count).integers(0, 2**32, count)
    frame, expected = np.full((2, rows + 2, count), np.nan)
    fill_normals(frame[1:-1], sites, np.array([1, 2, 3, 4, 5]))
    for row, (column, site) in itertools.product(range(0, rows, 2), enumerate(sites)):
        words = philox(*map(np.uint64, (site, 1 + row // 4 * 4, 2, 3, 4, 5)))
        pair = library_normals(*words[row % 4 :][:2])
        expected[row + 1 : row + 3, column] = pair.real, pair.imag
    np.testing.assert_allclose(frame, expected, rtol=0, atol=1e-14)


def test_moments_and_tails():
    values = normals().ravel()
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(values**power) - mean) < 4 * np.sqrt(variance / values.size)
    for threshold in (2, 3, 4, 4.5):
        expected = values.size * scipy.stats.norm.sf(threshold)
        for count in (np.sum(values > threshold), np.sum(values < -threshold)):
            assert abs(count - expected) < 4 * np.sqrt(expected)
    assert scipy.stats.kstest(values[:MILLION], "norm").pvalue > 1e-4


def assert_unrelated(rows):
    for values in (np.array(rows), np.array(rows) ** 2):
        correlation = np.corrcoef(values) - np.eye(len(values))
        assert abs(correlation).max() < 4.7 / np.sqrt(values.shape[1])


def test_cells_fields_steps_realisations_and_seeds_are_unrelated():
    from fhdpetsc.noise.streams import Draw, Stream

    grid = make_grid(small_case((400, 300, 3)))

    def plane(seed=0, realization=0, step=0, draw=Draw.STRESS, k=1, by_rank=False):
        stream = Stream(grid, seed, by_rank)
        stream.begin(realization)
        out = np.zeros((4, 302 * 402))
        stream.fill(out, step, draw, k)
        return out.reshape(4, 302, 402)

    base = plane()
    changes = [{"seed": 1}, {"seed": 2**32}, {"realization": 1}, {"step": 1}, {"step": 2**32}, {"k": 2}]
    changes += [{"by_rank": True}, *({"draw": draw} for draw in Draw if draw != Draw.STRESS)]
    fields = [
        *base,
        *(plane(**change)[0] for change in changes),
        np.roll(base[0], 1, 0),
        np.roll(base[0], 1, 1),
    ]
    assert_unrelated([field[2:-1, 2:-1].ravel() for field in fields])
    with pytest.raises(AssertionError):
        assert_unrelated([base[0].ravel(), (base[1] + 0.03 * base[0]).ravel()])


@pytest.mark.parametrize("by_rank", [False, True])
@pytest.mark.parametrize("entries", [2, 4])
def test_no_number_is_drawn_twice(entries, by_rank):
    """A correlation shows a repeat only at the distance that it tries. With walls, no ghost copies a site."""
    from fhdpetsc.noise.streams import Draw, Stream

    grid = make_grid(small_case((7, 4, 3), {axis: {} for axis in "xyz"}))
    stream, (planes, rows, row) = Stream(grid, 0, by_rank), grid.padded_shape
    places = list(itertools.product([0, 3, *(2**power for power in range(40))], Draw, range(planes)))
    drawn = np.zeros((len(places), entries, rows * row))
    for out, place in zip(drawn, places, strict=True):
        stream.fill(out, *place)
    assert np.unique(drawn).size == drawn.size


def test_a_run_takes_its_numbers_from_its_seed_realisation_and_kind_of_stream():
    flows = []
    for seed, streams in itertools.product([0, 1, 2**32], ["cell", "rank"]):
        run = started(small_case(noise__seed=seed, noise__streams=streams))
        for realization in (0, 1):
            run.start(realization)
            run.step()
            flows.append(run.state.arrays()["velocity/x"].copy())
    assert np.unique(flows).size == np.size(flows)


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [(90, 40, 7), (3, 900, 2), (301, 40)])
def test_rank_streams_are_independent_and_agree_on_shared_faces(cells):
    from mpi4py import MPI

    from fhdpetsc.noise.streams import Draw, Stream

    grid = make_grid(small_case(cells), MPI.COMM_WORLD)
    stream, drawn = Stream(grid, 7, by_rank=True), grid.scalar()
    for k, plane in enumerate(drawn):
        out = np.zeros((2, plane.size))
        stream.fill(out, 3, Draw.MASS, k)
        plane[...] = out[0].reshape(plane.shape)
    exchanged = drawn.copy()
    grid.fill_halo(exchanged)
    owned = grid.comm.allgather(drawn[grid.interior].ravel())
    np.testing.assert_array_equal(drawn[:, 1:-1], exchanged[:, 1:-1])
    assert_unrelated([values[: min(map(len, owned))] for values in owned])
