"""Run on several ranks by `mpirun -n N python -m pytest --only-mpi`."""

import signal

import h5py
import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning, InputError, RunError, Simulation, Stopped
from tests.simulation.small import assert_same_results, small_case, stop_after
from tests.simulation.test_observables import BOTH, ROWS, mean_square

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


@pytest.mark.parametrize("variant", ["inertial", "twin", "box", "driven ternary", "fluid"])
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


@pytest.mark.parametrize("is_open", [False, True])
def test_a_failed_writer_hangs_nobody(mpi, folder, monkeypatch, is_open):
    """The other ranks send it the structure factors, whether it fails before the first plane or after."""

    def write_results(folder, results, planes):
        if is_open:
            next(planes)
        raise OSError("full")

    case = small_case("box", ensemble__realizations=2, ensemble__groups=2)
    with Simulation(case, folder) as simulation:
        simulation.advance(5)
        with monkeypatch.context() as patch, pytest.raises(RunError, match=r"results\.h5: full"):
            patch.setattr("fhdpetsc.io.results.write_results", write_results)
            simulation.checkpoint()
        simulation.run()
    assert_same_results(fhdpetsc.read_results(folder), serial(mpi, case), 1e-9)


def serial(mpi, case, **options):
    return fhdpetsc.run(case.updated({"ensemble.groups": 1}), comm=mpi.COMM_SELF, **options)


def test_observables_are_pooled_and_resumed_on_any_ranks_and_groups(mpi, folder):
    case, options = small_case(ensemble__realizations=3), {"resume": True, "observables": BOTH}
    stop_after(case, folder, 5, **options)
    stop_after(case.updated({"ensemble.groups": 2}), folder, 11, **options)
    on_rank_0(mpi, lambda: stop_after(case, folder, 2, comm=mpi.COMM_SELF, **options))
    results = fhdpetsc.run(case.updated({"ensemble.groups": 2}), folder, **options)
    assert results["observables/counts/transient"].tolist() == [[[step, 1, 11]] for step in ROWS]
    assert results["observables/counts/steady"].tolist() == [[8.5, 1, 11]]
    assert_same_results(results, serial(mpi, case, observables=BOTH), 1e-9)


@pytest.mark.parametrize("groups", [1, 2])
@pytest.mark.parametrize(("step", "kind"), [(0, InputError), (8, RunError), (14, RunError)])
def test_an_observable_that_raises_on_one_rank_raises_on_all(mpi, folder, step, kind, groups):
    world, case = mpi.COMM_WORLD, small_case(ensemble__realizations=2, ensemble__groups=groups)

    def failing(simulation):
        value = mean_square(simulation)
        if (world.rank, simulation.step) == (world.size - 1, step):
            raise KeyError("oops")
        return value

    with pytest.raises(kind, match="observable 'square' failed with KeyError: 'oops'"):
        fhdpetsc.run(case, folder, observables=BOTH | {"square": failing})
    resumed = fhdpetsc.run(case, folder, resume=True, observables=BOTH)
    assert_same_results(resumed, serial(mpi, case, observables=BOTH), 1e-9)


def test_a_value_that_is_not_combined_over_the_ranks_is_refused():
    # The start is the same on every rank, so this shows only at the first sample.
    with pytest.raises(RunError, match="at step 3: observable 'top' differs between ranks"):
        fhdpetsc.run(small_case(), observables={"top": lambda each: each.concentration.max()})


def test_ranks_and_groups_must_agree_on_the_observables(mpi):
    is_first = mpi.COMM_WORLD.rank == 0
    with pytest.raises(InputError, match="every rank must be given the same observables"):
        Simulation(small_case(), observables=BOTH if is_first else None)
    with pytest.raises(InputError, match="name is a letter"):
        Simulation(small_case(), observables={"a/b": mean_square} if is_first else BOTH)
    one_each = small_case(ensemble__realizations=mpi.COMM_WORLD.size, ensemble__groups=mpi.COMM_WORLD.size)
    with pytest.raises(InputError, match="differ between groups"):
        Simulation(one_each, observables={"x": lambda _: np.zeros(1 + is_first)})
