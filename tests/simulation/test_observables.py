"""Observables that users add from Python."""

import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import InputError, RunError, Simulation
from fhdpetsc.cli.main import main
from tests.integrators.test_scalars import add_dye  # noqa: F401
from tests.simulation.small import assert_same_results, contents, small_case, stop_after

# The small case has these rows, and takes a sample at each of these steps.
ROWS, SAMPLES = np.array([0, 4, 8, 12, 14]), np.arange(3, 15)


def counts(simulation):
    return [[simulation.step, simulation.realization, simulation.case.noise.seed]]


def mean_square(simulation):
    c = simulation.fields["concentration"]
    return simulation.comm.allreduce((c**2).sum()) / simulation.comm.allreduce(c.size)


BOTH = {"counts": counts, "square": mean_square}


def of_the_user(results):
    return {name: results[name] for name in results if name.startswith("observables/")}


def test_rows_and_samples_hold_what_a_callback_sees():
    simulation = Simulation(small_case(), observables={"square": mean_square})
    seen = [mean_square(simulation)]
    simulation.add_callback(lambda each: seen.append(mean_square(each)))
    found, seen = of_the_user(simulation.run()), np.array(seen)
    ends = ("transient", "transient_error", "steady", "steady_error")
    assert found.keys() == {f"observables/square/{end}" for end in ends}
    np.testing.assert_array_equal(found["observables/square/transient"], seen[ROWS])
    assert np.isnan(found["observables/square/transient_error"]).all()
    assert found["observables/square/steady"].shape == ()
    assert found["observables/square/steady"] == sum(seen[SAMPLES]) / SAMPLES.size


@pytest.mark.parametrize("variant", ["overdamped", "twin", "box"])
def test_observables_change_no_other_result(variant):
    assert_same_results(
        fhdpetsc.run(small_case(variant), observables=BOTH), fhdpetsc.run(small_case(variant))
    )


def test_realisations_are_pooled():
    results = fhdpetsc.run(small_case(ensemble__realizations=3), observables=BOTH)
    assert results["observables/counts/transient"].tolist() == [[[step, 1, 11]] for step in ROWS]
    assert results["observables/counts/transient_error"].tolist() == [[[0, np.sqrt(1 / 3), 0]]] * ROWS.size
    assert results["observables/counts/steady"].tolist() == [[8.5, 1, 11]]
    # Only the realisation's number differs between them, and its scatter is all of its error.
    np.testing.assert_allclose(results["observables/counts/steady_error"], [[0, np.sqrt(1 / 3), 0]], 1e-15)


def test_an_unfinished_realisation_counts_as_far_as_it_has_got():
    simulation = Simulation(small_case(ensemble__realizations=2), observables=BOTH)
    simulation.advance(14 + 6)
    results = simulation.results()
    assert results["observables/counts/transient"][:, 0, 1].tolist() == [0.5, 0.5, 0, 0, 0]
    assert results["observables/counts/steady"].tolist() == [[(12 * 8.5 + 4 * 4.5) / 16, 4 / 16, 11]]


def test_the_error_of_a_few_samples_is_their_standard_error():
    results = fhdpetsc.run(small_case(analysis__skip=11, analysis__max_lag=0.04), observables=BOTH)
    assert results["observables/counts/steady"].tolist() == [[13, 0, 11]]
    np.testing.assert_allclose(results["observables/counts/steady_error"], [[np.sqrt(1 / 3), 0, 0]], 1e-15)


def test_the_error_covers_correlation_in_time():
    """Each entry is an independent series with a correlation time of 10 steps, and a true mean of 0."""
    steps, size, keep = 3000, 400, np.exp(-0.1)
    series = np.random.default_rng(5).standard_normal((steps + 1, size))
    for step in range(1, steps + 1):
        series[step] = keep * series[step - 1] + np.sqrt(1 - keep**2) * series[step]
    results = fhdpetsc.run(small_case(time__steps=steps), observables={"x": lambda each: series[each.step]})
    within = np.abs(results["observables/x/steady"]) < results["observables/x/steady_error"]
    assert within.mean() == pytest.approx(0.683, abs=3 * np.sqrt(0.683 * 0.317 / size))


def test_a_resume_and_an_extension_give_the_bits_of_an_unbroken_run(tmp_path):
    case = small_case(ensemble__realizations=2, time__steps=300)
    stop_after(case.updated({"time.steps": 14}), tmp_path, 1, observables=BOTH)
    stop_after(case.updated({"time.steps": 14}), tmp_path, 18, resume=True, observables=BOTH)
    stop_after(case, tmp_path, 270, resume=True, observables=dict(reversed(BOTH.items())))
    fhdpetsc.run(case, tmp_path, resume=True, observables=BOTH)
    assert_same_results(fhdpetsc.read_results(tmp_path), fhdpetsc.run(case, observables=BOTH))


def test_merge_and_export_need_no_user_code(tmp_path, cli):
    for seed in (1, 3):
        fhdpetsc.run(small_case(noise__seed=seed, units="SI"), tmp_path / str(seed), observables=BOTH)
    finished = cli("merge", "1", "3", "-o", "both", cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    merged = fhdpetsc.read_results(tmp_path / "both")
    assert merged["observables/counts/transient"].tolist() == [[[step, 0, 2]] for step in ROWS]
    assert merged["observables/counts/transient_error"].tolist() == [[[0, 0, 1]]] * ROWS.size
    assert merged["observables/counts/steady"].tolist() == [[8.5, 0, 2]]
    one, three = (fhdpetsc.read_results(tmp_path / seed)["observables/square/steady"] for seed in "13")
    assert merged["observables/square/steady"] == one + (three - one) / 2

    assert main(["export", str(tmp_path / "both")]) == 0
    rows = (tmp_path / "both/observables_counts_transient.csv").read_text().splitlines()
    assert (rows[0], rows[6]) == ("time,index_0,index_1,value,value_error", "0.08,0,2,2.0,1.0")
    value, error = (float(merged[f"observables/square/steady{end}"]) for end in ("", "_error"))
    assert (
        tmp_path / "both/observables_square_steady.csv"
    ).read_text() == f"value,value_error\n{value},{error}\n"


OTHERS = [
    None,
    {"counts": counts},
    {"counts": counts, "other": mean_square},
    {"counts": counts, "square": counts},
    {**BOTH, "more": counts},
]


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("others", OTHERS)
def test_a_resume_with_other_observables_is_refused(tmp_path, others, force):
    stop_after(small_case(), tmp_path, 5, observables=BOTH)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"stored run has counts of shape \(1, 3\), square of shape \(\)"):
        Simulation(small_case(), tmp_path, resume=True, force=force, observables=others)
    assert contents(tmp_path) == before


def test_a_resume_cannot_add_the_first_observable(tmp_path):
    stop_after(small_case(), tmp_path, 5)
    with pytest.raises(InputError, match="stored run has none, and this one counts"):
        Simulation(small_case(), tmp_path, resume=True, observables=BOTH)


@pytest.mark.parametrize("others", OTHERS)
def test_a_merge_of_other_observables_is_refused(tmp_path, others, capsys):
    fhdpetsc.run(small_case(), tmp_path / "a", observables=BOTH)
    fhdpetsc.run(small_case(noise__seed=1), tmp_path / "b", observables=others)
    assert main(["merge", str(tmp_path / "a"), str(tmp_path / "b"), "-o", str(tmp_path / "c")]) == 2
    assert "have different observables: counts of shape (1, 3)" in capsys.readouterr().err
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("observables", "message"),
    [
        ([counts], "must map names to functions"),
        (counts, "must map names to functions"),
        ({"x": 3.0}, "must map names to functions"),
        *(({name: counts}, "name is a letter") for name in ("", "a/b", "..", "a b", "x\n", "é", "x" * 65, 1)),
        ({"x": lambda: 1.0}, "'x' failed with TypeError"),
        ({"x": lambda each: each.advance()}, "'x' failed with AttributeError"),
        *(
            ({"x": lambda _, value=value: value}, "real number")
            for value in (None, "1", 1j, {"a": 1}, [1, None])
        ),
        ({"x": lambda _: []}, "gives 0 numbers"),
        ({"x": lambda _: np.zeros(4097)}, "gives 4097 numbers"),
    ],
)
def test_bad_observables_are_refused_before_any_file_changes(tmp_path, observables, message):
    stop_after(small_case(), tmp_path, 2)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        Simulation(small_case(), tmp_path, force=True, observables=observables)
    assert contents(tmp_path) == before


def test_values_are_copied_and_masked_ones_are_missing():
    buffer = np.zeros(2)

    def refilled(simulation):
        buffer[:] += 1
        return buffer

    masked = np.ma.masked_array([1, 2], [False, True])
    simulation = Simulation(small_case(), observables={"a": refilled, "b": refilled, "c": lambda _: masked})
    results = simulation.results()
    assert (results["observables/b/transient"] - results["observables/a/transient"]).tolist() == [[1, 1]]
    np.testing.assert_array_equal(results["observables/c/transient"], [[1, np.nan]])


@pytest.mark.parametrize("checkpointed", [0, 5])
@pytest.mark.parametrize(
    ("late", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: [1.0], r"ValueError: its shape has changed from \(\) to \(1,\)"),
        (lambda: None, "TypeError: it must return a real number"),
    ],
)
def test_a_late_failure_keeps_the_results_so_far_and_can_be_resumed(tmp_path, late, message, checkpointed):
    failing = BOTH | {"square": lambda each: mean_square(each) if each.step < 8 else late()}
    stop_after(small_case(), tmp_path, checkpointed, observables=failing)
    with pytest.raises(RunError, match=f"at step 8: observable 'square' failed with {message}"):
        fhdpetsc.run(small_case(), tmp_path, resume=True, observables=failing)
    so_far = fhdpetsc.read_results(tmp_path)
    assert so_far.attributes["failed"] and so_far["step"].tolist() == [0, 4]
    assert so_far["observables/counts/steady"].tolist() == [[5, 0, 11]]
    resumed = fhdpetsc.run(small_case(), tmp_path, resume=True, observables=BOTH)
    assert_same_results(resumed, fhdpetsc.run(small_case(), observables=BOTH))


@pytest.mark.parametrize("method", ["advance", "checkpoint"])
def test_an_observable_cannot_drive_its_simulation(tmp_path, method):
    simulation = Simulation(
        small_case(), tmp_path, observables={"x": lambda each: each.step and getattr(simulation, method)()}
    )
    with pytest.raises(RunError, match=f"at step 3: .* cannot {method}"):
        simulation.run()
    assert not list(tmp_path.glob("checkpoints/*"))


def test_fields_are_copies_of_the_scalars():
    simulation = Simulation(small_case())
    assert list(simulation.fields) == ["concentration"]
    simulation.fields["concentration"][:] = 0
    y = simulation.coordinates[1]
    np.testing.assert_array_equal(simulation.fields["concentration"], np.tile(0.5 - 0.2 * y[:, None], 10))


def test_a_second_scalar_reaches_every_file(tmp_path, add_dye):  # noqa: F811
    import h5py

    add_dye()
    case = small_case("box", output__snapshot_every=14)
    stop_after(case, tmp_path, 5)
    with Simulation(case, tmp_path, resume=True) as simulation:
        results, dye = simulation.run(), simulation.fields["dye"]
    assert_same_results(fhdpetsc.read_results(tmp_path), fhdpetsc.run(case))
    np.testing.assert_allclose(results["profile/dye"][-1], dye.mean(axis=(0, 2)), 1e-14)
    assert results["structure_factor/dye"].shape == (7, 5, 6)
    with h5py.File(tmp_path / "snapshots/step_00000014.h5") as snapshot:
        np.testing.assert_array_equal(snapshot["dye"], dye)
    assert "step_00000014.h5:/dye" in (tmp_path / "snapshots.xdmf").read_text()


def test_a_rank_that_fails_while_others_wait_for_it_ends_the_job(tmp_path, python):
    (tmp_path / "script.py").write_text(
        "import fhdpetsc\n"
        "from fhdpetsc.simulation import measuring\n"
        "measuring.PATIENCE_SECONDS = 0.5\n"
        "case = fhdpetsc.load_case('gradflex', {'grid.cells': [8, 8, 8], 'time.steps': 4})\n"
        "fhdpetsc.run(case, observables={'x': lambda s: s.comm.allreduce(1 / (s.comm.rank + s.step - 3))})\n"
    )
    finished = python("script.py", ranks=2, cwd=tmp_path, timeout=120)
    assert finished.returncode == 1
    assert finished.stderr.count("observable 'x' failed with ZeroDivisionError") == 1
