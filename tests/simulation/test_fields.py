"""Runs with heat, several solutes or no scalar: their files, their starts, and what makes them the same."""

import h5py
import numpy as np
import pytest

import fhdpetsc
from fhdpetsc import InputError, RunError, Simulation
from fhdpetsc.io.identity import differences
from fhdpetsc.io.origin import read_origin, standalone_case
from tests.simulation.small import assert_same_results, contents, small_case, stop_after

pytestmark = pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")

NAMES = ["concentration_1", "concentration_2", "temperature"]
LAYERS = np.tile(np.linspace(0.1, 0.2, 6)[:, None], 10)


def ternary(**changes):
    return small_case("driven ternary", **changes)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its folder, its last snapshot, and its last fields."""
    folder = tmp_path_factory.mktemp("ternary")
    with Simulation(ternary(units="CGS", output__snapshot_every=14), folder) as simulation:
        simulation.run()
    return folder, folder / "snapshots/step_00000014.h5", simulation.fields


def test_every_field_reaches_every_file(run):
    folder, snapshot, fields = run
    results = fhdpetsc.read_results(folder)
    with h5py.File(snapshot) as file:
        for name in NAMES:
            np.testing.assert_array_equal(file[name], fields[name])
            np.testing.assert_allclose(results[f"profile/{name}"][-1], fields[name].mean(axis=1), 1e-14)
            assert f"{snapshot.name}:/{name}" in (folder / "snapshots.xdmf").read_text()
        assert [file[name].attrs["units"] for name in NAMES] == ["1", "1", "K"]


def test_units_follow_the_fields(run):
    fhdpetsc.run(small_case("heat", units="SI"), "heat")
    expected = {
        run[0]: {
            "spectrum/steady_error": "signal^2 cm^3",
            "picture/fluctuation": "signal",
            "profile/temperature": "K",
            "profile/concentration_2": "1",
            "fields/temperature/correlation/value": "K^2 cm^3",
            "fields/temperature/spectrum/k": "1/cm",
            "fields/temperature/spectrum/count": "1",
            "fields/concentration_1/spectrum/transient": "cm^3",
        },
        "heat": {"spectrum/steady": "K^2 m^3", "picture/fluctuation": "K", "picture/x": "m"},
    }
    for folder, units in expected.items():
        with h5py.File(f"{folder}/results.h5") as file:
            assert {name: file[name].attrs["units"] for name in units} == units


def test_the_concentration_is_the_first_solute():
    simulation = Simulation(ternary())
    np.testing.assert_array_equal(simulation.concentration, simulation.fields["concentration_1"])
    for variant, hint in (("heat", r'fields\["temperature"\]'), ("fluid", "a fluid alone")):
        simulation = Simulation(small_case(variant))
        with pytest.raises(AttributeError, match=f"no concentration.*{hint}"):
            _ = simulation.concentration


def test_each_field_starts_from_its_own_dataset_or_array(run):
    _, snapshot, fields = run
    started = Simulation(ternary(initial__concentration=snapshot, initial__temperature=snapshot)).fields
    np.testing.assert_equal(started, fields)
    np.save("layers.npy", LAYERS)
    case = ternary(
        initial__concentration=[{"file": "layers.npy"}, {"file": snapshot}], initial__temperature=2
    )
    np.testing.assert_array_equal(
        list(Simulation(case).fields.values()), [LAYERS, fields["concentration_2"], 2 + 0 * LAYERS]
    )


def test_a_start_that_does_not_fit_the_fields_is_refused(run):
    folder, snapshot, _ = run
    np.save("layers.npy", LAYERS)
    np.save("turned.npy", LAYERS.T)
    before = contents(folder)
    for case, cause in [
        (ternary(initial__concentration={"file": "layers.npy"}), "holds one field, and there are several"),
        (
            ternary(initial__temperature={"file": "turned.npy"}),
            "initial.temperature: cannot start.*transpose",
        ),
        (ternary(initial__temperature=snapshot), "initial.temperature: this run would remove its own start"),
    ]:
        with pytest.raises(InputError, match=cause):
            fhdpetsc.run(case, folder, force=True)
    assert contents(folder) == before
    with pytest.raises(
        InputError, match=r"no dataset 'concentration', as it is a snapshot of concentration_1"
    ):
        Simulation(small_case(initial__concentration=snapshot))


def test_results_and_checkpoints_need_no_start_file_of_any_field(tmp_path):
    np.save("heat.npy", 1 + LAYERS)
    case = ternary(initial__concentration=[0.4, lambda y: 0.1 + y], initial__temperature={"file": "heat.npy"})
    expected = fhdpetsc.run(case)
    stop_after(case, "out", 3)
    np.save("heat.npy", 2 + LAYERS)
    with pytest.raises(InputError, match=r"initial.temperature.file, .*heat.npy, is not the file"):
        fhdpetsc.run(case, "out", resume=True)
    (tmp_path / "heat.npy").unlink()
    assert_same_results(fhdpetsc.run(case, "out", resume=True), expected)
    assert_same_results(fhdpetsc.run(standalone_case(fhdpetsc.read_results("out"))), expected, 1e-9)


def test_a_temperature_that_varied_laterally_is_known_for_it():
    np.save("heat.npy", 1 + LAYERS + np.eye(6, 10))
    results = fhdpetsc.run(small_case("heat", initial__temperature={"file": "heat.npy"}, time__steps=1))
    with pytest.raises(InputError, match=r"laterally varying start: initial\.temperature"):
        standalone_case(results)


def differing(first, second):
    return list(differences((first, read_origin(first)), (second, read_origin(second)), ()))


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("analysis.signal.temperature", -0.2, None),
        ("analysis.signal.concentration_1", 1.0, None),
        ("fluid.force", ["0.1*cos(8*t)", 0], None),
        ("fluid.gravity", "2 + sin(8*t)", None),
        ("boundary.y_high.temperature", "1.5 + 2*t", None),
        ("boundary.y_high.velocity", ["0.1*sin(6*t)", 0], None),
        ("solute.diffusivity", [[0.05, 0.02], [0.01, 0.08]], None),
        ("heat.capacity", 90.0, None),
        ("initial.temperature", "1 - y", None),
        ("initial.concentration", ["0.5 - 0.2*y", 0.1], "initial.concentration[1]"),
    ],
)
def test_a_change_in_any_field_or_forcing_makes_another_case(key, value, named):
    stored = fhdpetsc.Case.from_toml(ternary().to_toml())
    assert differing(stored, ternary()) == []
    assert differing(stored, ternary().updated({key: value})) == [named or key]


def test_the_same_content_in_other_words_is_the_same_case(run):
    _, snapshot, fields = run
    np.save("second.npy", fields["concentration_2"])
    listed = ternary(initial__concentration=[{"file": snapshot}, {"file": "second.npy"}])
    assert differing(ternary(initial__concentration=snapshot), listed) == []
    assert differing(ternary(analysis__signal=None), ternary(analysis__signal={"concentration_1": 1})) == []
    assert differing(ternary(), ternary(fluid__gravity="sin(t*9) + 2")) == []


@pytest.mark.parametrize(("name", "symbol"), [("concentration_2", "c2"), ("temperature", "temperature")])
def test_the_blow_up_of_any_field_is_seen_and_named(name, symbol):
    passive = {"fluid__gravity": 0, "soret": None, "solute__diffusivity": [[0.05, 0], [0, 0.08]]}
    simulation = Simulation(ternary(**passive))
    simulation._state.arrays()[name][0, 3, 3] = 1e3
    with pytest.raises(RunError, match=f"at step 1: the run has blown up: {symbol} has reached"):
        simulation.advance()


def test_a_fluid_alone_that_overflows_fails():
    simulation = Simulation(small_case("fluid", fluid__advection=False, fluid__force=["1e60*sin(4*pi*y)", 0]))
    with pytest.raises(RunError, match="the velocity has reached"):
        simulation.advance()
