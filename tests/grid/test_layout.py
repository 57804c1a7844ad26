"""Our reading of a DMStag's global vectors, against PETSc's own."""

import numpy as np
import pytest

from tests.grid.test_grid import BOX
from tests.support import make_grid, own_part, small_case


@pytest.mark.parametrize("launch", ["serial", pytest.param("mpi", marks=pytest.mark.mpi)])
@pytest.mark.parametrize("scalars", [1, 3])
@pytest.mark.parametrize(
    ("cells", "walls"),
    [
        ((5, 3, 4), "periodic"),
        ((9, 2, 1), BOX),
        ((3, 2, 5), BOX | {"z": {"velocity": "slip"}}),
        ((7, 3), BOX),
    ],
)
def test_each_value_is_where_the_dmstag_looks_for_it(cells, walls, scalars, launch):
    from mpi4py import MPI
    from petsc4py import PETSc

    from fhdpetsc.grid.layout import Layout

    grid = make_grid(small_case(cells, walls), MPI.COMM_WORLD)
    dm, layout, dim = grid.staggered_dm(scalars), Layout(grid, faces=True, scalars=scalars), grid.dim
    whole = 1 + np.random.default_rng(0).random((dim + scalars, *grid.cells[::-1]))
    fields, back = np.zeros((2, dim + scalars, *grid.padded_shape))
    fields[grid.interior] = own_part(grid, whole)
    vec, local = dm.createGlobalVec(), dm.createLocalVec()
    assert vec.local_size == layout.size
    vec.set(np.nan)
    layout.pack(fields, vec.array)
    dm.globalToLocal(vec, local)

    for axis in range(dim):
        if grid.walls[axis]:
            np.moveaxis(whole[axis], 2 - axis, 0)[0] = 0.0
    where = PETSc.DMStag.StencilLocation
    places = [*((face, 0) for face in (where.LEFT, where.DOWN, where.BACK)[:dim])]
    places += [(where.ELEMENT, number) for number in range(scalars)]
    slots = [dm.getLocationSlot(*place) for place in places]
    seen = np.moveaxis(local.array.reshape(*grid.padded_shape, -1)[..., slots], -1, 0)
    np.testing.assert_array_equal(seen[grid.interior], own_part(grid, whole))
    assert vec.sum() == pytest.approx(whole.sum())  # so the faces on the high walls are zero
    layout.unpack(vec.array, back)
    np.testing.assert_array_equal(back[grid.interior], own_part(grid, whole))
