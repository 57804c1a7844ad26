"""Simulation.dm and Simulation.vec(), read by PETSc's own means."""

import copy
import gc

import numpy as np
import pytest

from fhdpetsc import Simulation, load_case
from tests.grid.test_grid import BOX
from tests.simulation import small
from tests.support import small_case

pytestmark = pytest.mark.filterwarnings("ignore:the Schmidt number")


@pytest.mark.parametrize("launch", ["serial", pytest.param("mpi", marks=pytest.mark.mpi)])
@pytest.mark.parametrize(
    ("cells", "walls"), [((5, 3, 4), "no-slip"), ((4, 3, 6), "periodic"), ((7, 3), "no-slip"), ((7, 3), BOX)]
)
def test_the_vector_holds_the_present_fields(cells, walls, launch):
    from petsc4py import PETSc

    case, where = small_case(cells, walls, time__steps=2), PETSc.DMStag.StencilLocation
    with Simulation(case) as simulation:
        at_start = simulation.vec()
        simulation.advance(2)
        dm, vec, dim = simulation.dm, simulation.vec(), len(cells)
        assert dm.getDof() == (0,) * (dim - 1) + (1, 1) and dm.getGlobalSizes() == cells
        references = dm.getRefCount()
        vec.getDM().destroy()
        assert dm.getRefCount() == references and vec.getDM() == dm

        local = dm.createLocalVec()
        dm.globalToLocal(vec, local)
        padded = local.array.reshape(*dm.getGhostCorners()[1][::-1], dim + 1)
        places = (*(where.LEFT, where.DOWN, where.BACK)[:dim], where.ELEMENT)
        fields = np.array([*simulation.velocity, simulation.fields["concentration"]])
        for place, field in zip(places, fields, strict=True):
            assert field.any()
            np.testing.assert_array_equal(
                padded[(slice(1, -1),) * dim][..., dm.getLocationSlot(place, 0)], field
            )
        # The norms agree only if the faces on the high walls are zero.
        assert vec.norm() ** 2 == pytest.approx(simulation.comm.allreduce(np.sum(fields**2)), rel=1e-13)
        assert not at_start.equal(vec)
        simulation.dm.destroy()
        assert simulation.vec().equal(vec)
        vec.set(0.0)
        np.testing.assert_array_equal(simulation.concentration, fields[-1])


@pytest.mark.parametrize("launch", ["serial", pytest.param("mpi", marks=pytest.mark.mpi)])
@pytest.mark.parametrize(
    ("variant", "names"),
    [("driven ternary", ["concentration_1", "concentration_2", "temperature"]), ("fluid", [])],
)
def test_the_cells_hold_the_solutes_in_order_and_then_the_temperature(variant, names, launch):
    with Simulation(small.small_case(variant)) as simulation:
        simulation.advance()
        dm, fields = simulation.dm, simulation.fields
        assert list(fields) == names and dm.getDof() == (0, 1, len(names))
        local = dm.createLocalVec()
        dm.globalToLocal(simulation.vec(), local)
        slots = local.array.reshape(*dm.getGhostCorners()[1][::-1], -1)[1:-1, 1:-1]
        np.testing.assert_array_equal(
            np.moveaxis(slots, -1, 0), [*simulation.velocity[::-1], *fields.values()]
        )


def test_the_stokes_ksp_of_the_field_split_has_the_same_dm():
    with Simulation(small_case(solver__method="fieldsplit")) as simulation:
        ksp = simulation._loop.member._integrators["state"].fluid.stokes._sequence.krylov.ksp
        assert ksp.getDM() == simulation.dm
        assert ksp.getOperators()[0].getLocalSize()[0] == simulation.vec().local_size


@pytest.mark.parametrize("groups", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_later_simulations_free_the_dms_of_an_earlier_one(groups):
    case = small_case(solver__method="fieldsplit", ensemble__groups=groups, ensemble__realizations=groups)
    dms = []
    for _ in range(3):
        with Simulation(case) as simulation:
            simulation.advance()
            dms = dms or [simulation.dm, copy.copy(simulation._grid.dm)]
        del simulation
        gc.collect()
    assert [dm.getRefCount() for dm in dms] == [1, 1]


@pytest.mark.mpi
def test_one_rank_may_run_alone_between_the_runs_of_all():
    from mpi4py import MPI

    from fhdpetsc.bench.step import measure

    comm = MPI.COMM_WORLD.Dup()  # on which PETSc has no other object
    case, sent = load_case("gradflex", {"grid.cells": [8, 4, 6]}), []
    for _ in range(3):
        if comm.rank == 0:
            measure(case, MPI.COMM_SELF, 1)
        sent.append(measure(case, comm, 1).bytes)
    assert sent[0] == sent[2] > 0
