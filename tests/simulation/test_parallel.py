"""Run on several ranks by `mpirun -n N python -m pytest --only-mpi`."""

import signal

import h5py
import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning, InputError, RunError, Simulation, Stopped
from tests.simulation.small import assert_same_results, small_case, stop_after

pytestmark = pytest.mark.mpi


@pytest.fixture
def mpi():
    from mpi4py import MPI

    return MPI


@pytest.fixture
def folder(mpi, tmp_path):
    yield mpi.COMM_WORLD.bcast(tmp_path)
    mpi.COMM_WORLD.Barrier()


def on_rank_0(mpi, action):
    from fhdpetsc.io.collective import on_root

    return on_root(mpi.COMM_WORLD, action)


@pytest.mark.parametrize("variant", ["inertial", "twin", "box"])
def test_ranks_and_groups_may_change_at_every_resume(mpi, folder, variant):
    case = small_case(variant, ensemble__realizations=3)
    stop_after(case, folder, 5)
    stop_after(case.updated({"ensemble.groups": 2}), folder, 11, resume=True)
    on_rank_0(mpi, lambda: stop_after(case, folder, 2, resume=True, comm=mpi.COMM_SELF))
    fhdpetsc.run(case.updated({"ensemble.groups": min(3, mpi.COMM_WORLD.size)}), folder, resume=True)
    assert_same_results(fhdpetsc.read_results(folder), fhdpetsc.run(case, comm=mpi.COMM_SELF), 1e-9)


@pytest.mark.parametrize("realizations", [2, 5])
def test_groups_give_every_rank_the_same_results(mpi, realizations):
    case = small_case(ensemble__realizations=realizations)
    side_by_side = fhdpetsc.run(case.updated({"ensemble.groups": 2}))
    assert_same_results(side_by_side, fhdpetsc.run(case, comm=mpi.COMM_SELF), 1e-9)


def test_a_group_with_nothing_to_do_adds_nothing(mpi, folder):
    case = small_case(ensemble__realizations=2)
    stop_after(case, folder, 20)
    results = fhdpetsc.run(case.updated({"ensemble.groups": 2}), folder, resume=True)
    assert_same_results(results, fhdpetsc.run(case, comm=mpi.COMM_SELF), 1e-9)


def test_a_signal_to_the_last_rank_stops_all(mpi, folder):
    world = mpi.COMM_WORLD
    case = small_case(ensemble__realizations=2, ensemble__groups=2)
    with pytest.raises(Stopped, match="SIGUSR1 at step 4"), Simulation(case, folder) as simulation:
        simulation.add_callback(
            lambda _: world.rank == world.size - 1 and signal.raise_signal(signal.SIGUSR1), 4
        )
        simulation.run()
    assert len(list(folder.glob("checkpoints/*step_00000004.h5"))) == 2


def test_an_error_in_one_ranks_callback_is_raised_on_all(mpi):
    rank, simulation = mpi.COMM_WORLD.rank, Simulation(small_case())
    simulation.add_callback(lambda _: 1 / (rank - 1))
    with pytest.raises(ZeroDivisionError if rank == 1 else RunError, match="division by zero"):
        simulation.run()


def test_one_group_that_cannot_write_stops_all(mpi, folder):
    case = small_case(ensemble__realizations=4, ensemble__groups=2)
    with Simulation(case, folder) as simulation:
        on_rank_0(mpi, lambda: (folder / "checkpoints/realization_0001_step_00000014.h5").mkdir(parents=True))
        with pytest.raises(RunError, match="at step 14 of realisation 1: cannot write"):
            simulation.run()


def test_rank_streams_warn_of_a_new_rank_count(mpi, folder):
    case = small_case(noise__streams="rank")
    on_rank_0(mpi, lambda: stop_after(case, folder, 5, comm=mpi.COMM_SELF))
    with pytest.warns(CaseWarning, match=f"changed from 1 to {mpi.COMM_WORLD.size}"):
        fhdpetsc.run(case, folder, resume=True)


@pytest.mark.parametrize("cells", [[10, 5, 7], [10, 5, 1]])
def test_snapshots_and_start_files_do_not_depend_on_the_ranks(mpi, folder, cells):
    field = np.random.default_rng(2).uniform(0.4, 0.6, cells[::-1])
    on_rank_0(mpi, lambda: np.save(folder / "start.npy", field))
    case = small_case(
        "inertial", grid__cells=cells, initial__concentration=folder / "start.npy", output__snapshot_every=14
    )
    fhdpetsc.run(case, folder / "all")
    on_rank_0(mpi, lambda: fhdpetsc.run(case, folder / "one", comm=mpi.COMM_SELF).attributes)
    name = "snapshots/step_00000014.h5"
    with h5py.File(folder / "all" / name) as many, h5py.File(folder / "one" / name) as one:
        for dataset in ("concentration", "velocity/x", "velocity/y", "velocity/z", "cell_velocity"):
            np.testing.assert_allclose(many[dataset], one[dataset], rtol=0, atol=1e-12)

    field[-1, -1, -1] = np.nan
    on_rank_0(mpi, lambda: np.save(folder / "start.npy", field))
    with pytest.raises(InputError, match=rf"entry \[{cells[2] - 1}, 4, 9\] is nan"):
        Simulation(case)
