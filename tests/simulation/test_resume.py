import shutil

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import CaseWarning, InputError, RunError, Simulation
from tests.simulation.small import VARIANTS, assert_same_results, contents, small_case, stop_after


def checkpoints(folder):
    return sorted(folder.glob("checkpoints/*"))


def resume(case, folder):
    return fhdpetsc.run(case, folder, resume=True)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_broken_and_extended_ensemble_is_bit_identical(tmp_path, variant):
    short = small_case(variant, time__steps=9, ensemble__realizations=2)
    for steps in (1, 6, 5):
        stop_after(short, tmp_path, steps, resume=True)
    assert_same_results(resume(short, tmp_path), fhdpetsc.run(short))
    longer = small_case(variant, ensemble__realizations=3)
    stop_after(longer, tmp_path, 7, resume=True)
    assert_same_results(resume(longer, tmp_path), fhdpetsc.run(longer))


@pytest.mark.parametrize("has_checkpoint", [True, False])
@pytest.mark.parametrize("streams", ["mode", "rank"])
def test_a_case_that_names_no_streams_keeps_those_of_the_run(tmp_path, streams, has_checkpoint):
    began = small_case(noise__streams=streams)
    stop_after(began, tmp_path, 5 if has_checkpoint else 0)
    if not has_checkpoint:
        shutil.rmtree(tmp_path / "checkpoints", ignore_errors=True)
    with pytest.raises(InputError, match=f"noise.streams was {streams} and is now cell"):
        resume(small_case(noise__streams="cell"), tmp_path)
    assert_same_results(resume(small_case(), tmp_path), fhdpetsc.run(began))
    assert fhdpetsc.read_results(tmp_path).case == began


def test_a_run_that_fell_back_to_cell_streams_resumes_with_them_named(tmp_path):
    case = small_case(fluid__temperature="2 + sin(x)", noise__streams="cell")
    with pytest.warns(fhdpetsc.CaseWarning, match="cannot apply"):
        stop_after(case.updated({"noise.streams": "mode"}), tmp_path, 5)
    assert_same_results(resume(case, tmp_path), fhdpetsc.run(case))


def test_resuming_a_finished_run_rebuilds_its_results(tmp_path):
    first = fhdpetsc.run(small_case(), tmp_path)
    (tmp_path / "results.h5").unlink()
    resume(small_case(), tmp_path)
    again = fhdpetsc.read_results(tmp_path)
    assert_same_results(again, first)
    assert (
        again.attributes["complete"] and again["timing/seconds_per_step"] == first["timing/seconds_per_step"]
    )


def test_rows_are_thinned_to_a_longer_interval_and_else_keep_theirs(tmp_path):
    fhdpetsc.run(small_case(analysis__record_every=None), tmp_path)
    longer = small_case(analysis__record_every=None, time__steps=420)
    assert longer.record_interval > 1
    assert_same_results(resume(longer, tmp_path), fhdpetsc.run(longer))
    resume(small_case(analysis__record_every=200, time__steps=425), tmp_path)
    results = resume(small_case(analysis__record_every=None, time__steps=430), tmp_path)
    assert list(results["step"]) == [0, 200, 400, 430]


def test_only_the_last_two_checkpoints_stay_and_results_are_always_readable(tmp_path):
    with Simulation(
        small_case(output__checkpoint_seconds=0, analysis__record_every=1), tmp_path
    ) as simulation:
        for step in range(6):
            assert fhdpetsc.read_results(tmp_path)["step"][-1] == step
            simulation.advance()
    assert [path.stem[-2:] for path in checkpoints(tmp_path)] == ["05", "06"]


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        (
            {"fluid__density": 2.0, "time__step": 0.01},
            ["fluid.density was 1.0 and is now 2.0", "time.step was"],
        ),
        ({"noise__seed": 1}, ["noise.seed"]),
        ({"grid__cells": [10, 8]}, ["grid.cells"]),
        ({"boundary__y_high": {"velocity": "slip"}}, ["boundary.y"]),
        ({"soret": None}, ["soret.coefficient"]),
        ({"initial__concentration": "0.5 - 0.3*y"}, ["initial.concentration"]),
        ({"analysis__skip": 3}, ["analysis.skip"]),
        ({"analysis__record_every": 6}, ["analysis.record_every"]),
        ({"time__steps": 12}, ["time.steps is 12"]),
        ({"ensemble__realizations": 1}, ["ensemble.realizations is 1"]),
    ],
)
def test_another_case_is_refused_by_key(tmp_path, changes, keys):
    stop_after(small_case(ensemble__realizations=2), tmp_path, 20)
    before = contents(tmp_path)
    with pytest.raises(InputError) as refusal:
        resume(small_case(**{"ensemble__realizations": 2, **changes}), tmp_path)
    assert all(key in str(refusal.value) for key in keys)
    assert contents(tmp_path) == before


def test_the_solver_may_change(tmp_path):
    stop_after(small_case(), tmp_path, 10)
    other = small_case(solver__method="fieldsplit", solver__tolerance=1e-12)
    assert_same_results(resume(other, tmp_path), fhdpetsc.run(small_case()), 1e-7)


def flip_a_bit(path, place):
    data = bytearray(path.read_bytes())
    data[int(place * (len(data) - 1))] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: flip_a_bit(path, 0.0),
        lambda path: flip_a_bit(path, 0.5),
        lambda path: flip_a_bit(path, 1.0),
        lambda path: path.write_bytes(path.read_bytes()[:-100]),
        lambda path: path.write_bytes(b""),
        lambda path: shutil.copy(checkpoints(path.parents[1])[0], path),
    ],
)
def test_a_damaged_checkpoint_falls_back_to_the_previous_one(tmp_path, damage):
    case = small_case()
    for _ in range(2):
        stop_after(case, tmp_path, 5, resume=True)
    damage(checkpoints(tmp_path)[-1])
    with pytest.warns(CaseWarning, match="step_00000010.h5 is damaged; falling back to the one of step 5"):
        results = resume(case, tmp_path)
    assert_same_results(results, fhdpetsc.run(case))
    assert [path.stem[-2:] for path in checkpoints(tmp_path)] == ["05", "14"]


def test_a_lost_realisation_is_run_again_only_by_force(tmp_path):
    case = small_case(ensemble__realizations=3)
    expected = fhdpetsc.run(case, tmp_path)
    flip_a_bit(checkpoints(tmp_path)[1], 0.5)
    kept = [path.read_bytes() for path in checkpoints(tmp_path)[::2]]
    with pytest.raises(InputError, match=r"results of realisation 1, but no checkpoint.*add --force"):
        resume(case, tmp_path)
    with pytest.warns(CaseWarning, match="realisation 1 starts again"):
        assert_same_results(fhdpetsc.run(case, tmp_path, resume=True, force=True), expected, 1e-12)
    assert [path.read_bytes() for path in checkpoints(tmp_path)[::2]] == kept


def test_with_no_whole_checkpoint_nothing_is_touched(tmp_path):
    case = small_case(output__checkpoint_seconds=0, output__snapshot_every=2)
    stop_after(case, tmp_path, 5)
    for path in checkpoints(tmp_path):
        flip_a_bit(path, 0.3)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"every checkpoint .* is damaged"):
        resume(case, tmp_path)
    assert contents(tmp_path) == before


def test_results_with_no_checkpoint_are_not_overwritten(tmp_path):
    fhdpetsc.run(small_case(output__snapshot_every=7), tmp_path)
    shutil.rmtree(tmp_path / "checkpoints")
    for left in ("results.h5", "snapshots.xdmf"):
        with pytest.raises(InputError, match="no checkpoint to resume from"):
            resume(small_case(), tmp_path)
        (tmp_path / left).unlink()


def test_a_start_file_may_move_or_go_but_not_change(tmp_path):
    first, second, folder = tmp_path / "first.npy", tmp_path / "second.npy", tmp_path / "out"
    field = np.random.default_rng(1).uniform(0.4, 0.6, (6, 10))
    np.save(first, field)
    expected = fhdpetsc.run(small_case(initial__concentration=first))
    stop_after(small_case(initial__concentration=first), folder, 3)
    first.rename(second)
    case = small_case(initial__concentration=second)
    stop_after(case, folder, 3, resume=True)
    np.save(second, field[::-1])
    with pytest.raises(InputError, match="not the file that it started from"):
        resume(case, folder)
    second.unlink()
    assert_same_results(resume(case, folder), expected)


def test_a_python_callable_survives_a_resume(tmp_path):
    case = small_case(initial__concentration=lambda y: 0.5 - 0.2 * y)
    stop_after(case, tmp_path, 3)
    with pytest.warns(CaseWarning, match="initial.concentration is a Python callable"):
        assert_same_results(resume(case, tmp_path), fhdpetsc.run(small_case()))


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path):
    import resource

    case = small_case(grid__cells=[128, 64])
    with Simulation(case, tmp_path) as simulation:
        simulation.advance(3)
        simulation.checkpoint()
        (kept,) = checkpoints(tmp_path)
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (kept.stat().st_size // 2, limits[1]))
        try:
            with pytest.raises(RunError, match=f"at step 14: cannot write .*too large.*{kept.name}, is kept"):
                simulation.run()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert checkpoints(tmp_path) == [kept]
    assert_same_results(resume(case, tmp_path), fhdpetsc.run(case))
