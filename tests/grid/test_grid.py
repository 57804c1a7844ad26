import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.case.planning.decomposition import process_grid
from fhdpetsc.errors import InputError
from tests.support import make_grid, own_part, small_case, solute_rules

BOX = {
    "x_low": {"velocity": "slip", "concentration": 0.25},
    "x_high": {"velocity": "no-slip"},
    "y": {"velocity": "no-slip", "concentration": 0.75},
}


@given(st.tuples(st.integers(1, 40), st.integers(1, 9), st.integers(1, 40)), st.integers(1, 200))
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


@pytest.mark.mpi
@pytest.mark.parametrize("walls", ["periodic", "mixed", BOX])
@pytest.mark.parametrize("cells", [(5, 3, 2), (9, 2, 5), (4, 3)])
def test_ghosts_do_not_depend_on_the_rank_count(cells, walls):
    from mpi4py import MPI

    case, fields = small_case(cells, walls), []
    for grid in (make_grid(case), make_grid(case, MPI.COMM_WORLD)):
        whole = np.random.default_rng(0).random((grid.dim + 1, *grid.cells[::-1]))
        c, v = grid.scalar(), grid.vector()
        c[grid.interior], v[grid.interior] = own_part(grid, whole[0]), own_part(grid, whole[1:])
        grid.fill_halo(c, solute_rules(grid))
        grid.fill_velocity_halo(v)
        fields.append(np.concatenate([c[None], v]))
    window = tuple(slice(grid.start[a], grid.start[a] + grid.padded_shape[2 - a]) for a in (2, 1, 0))
    np.testing.assert_array_equal(fields[1], fields[0][(..., *window)])
