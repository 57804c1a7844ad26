import numpy as np
import pytest

from tests.support import make_grid, own_part, small_case, solute_rules

BOX = {
    "x_low": {"velocity": "slip", "concentration": 0.25},
    "x_high": {"velocity": "no-slip"},
    "y": {"velocity": "no-slip", "concentration": 0.75},
}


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
