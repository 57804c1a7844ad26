import h5py
import pytest

import fhdpetsc
from fhdpetsc import Case, InputError, load_case
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.cli.main import main
from tests.simulation.small import FAULTS, fault_case, small_case

SI, CGS = 1.380649e-23, 1.380649e-16
HEATED = fault_case("heated-si", fluid__boltzmann=None)
GAS = HEATED.updated({"fluid": {"density": 1.2, "kinematic_viscosity": 1.5e-5, "gravity": 0}})


@pytest.mark.parametrize(
    ("keys", "boltzmann"),
    [({}, CGS), ({"units": "cgs"}, CGS), ({"units": " si"}, SI), ({"units": "SI", "fluid.boltzmann": 2}, 2)],
)
def test_units_set_the_default_of_boltzmann(keys, boltzmann):
    case = HEATED.updated(keys)
    assert case.fluid.boltzmann == boltzmann
    assert Case.from_toml(case.to_toml()) == case


def test_a_stored_default_goes_on_following_the_units():
    stored = Case.from_toml(HEATED.updated({"units": "SI"}).to_toml())
    assert [stored.updated([f"units={name}"]).fluid.boltzmann for name in ("SI", "CGS", "none")] == [
        SI,
        CGS,
        CGS,
    ]


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ('units = "MKS"\n', "", 'units must be "CGS" or "SI"'),
        ("", 'units = "SI"\n', r"above the first \[table\]"),
    ],
)
def test_bad_units_are_refused(before, after, words, tmp_path):
    (tmp_path / "case.toml").write_text(before + (FAULTS / "tiny.toml").read_text() + after)
    with pytest.raises(InputError, match=words):
        load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("settings", "row"),
    [
        (["units=SI"], "1.380649e-23 J/K"),
        (["units=none"], "1.380649e-16 (the CGS value"),
        (["fluid.boltzmann=2"], "2 erg/K (from"),
    ],
)
def test_check_prints_the_boltzmann_in_use(settings, row, capsys):
    assert main(["check", "gradflex", *(f"--set={each}" for each in settings)]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("  k_B"))
    assert row in line


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (HEATED, "look like SI"),
        (HEATED.updated({"units": "CGS"}), "look like SI"),
        (GAS, "fluid.kinematic_viscosity looks like SI"),
        (load_case("earth", {"units": "SI"}), "look like CGS"),
        (load_case("gradflex", {"fluid.boltzmann": 1.38e-23, "units": None}), "look like CGS"),
        (HEATED.updated({"units": "SI", "fluid.boltzmann": CGS}), 'but units is "SI"'),
    ],
)
def test_values_in_other_units_than_boltzmann_get_a_warning(case, words):
    assert words in advice(case)[0]


@pytest.mark.parametrize(
    "case",
    [
        HEATED.updated({"units": "SI"}),
        HEATED.updated({"fluid.boltzmann": SI}),
        HEATED.updated({"noise.amplitude": 0}),
        GAS.updated({"units": "SI"}),
        GAS.updated({"units": "CGS"}),
        load_case("earth", {"fluid.gravity": 9.81}),
    ],
)
def test_values_that_fit_boltzmann_get_none(case):
    assert advice(case) == []


def units_in(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name].attrs["units"] for name in names if "units" in file[name].attrs}


@pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")
@pytest.mark.parametrize(("units", "length"), [("SI", "m"), ("CGS", "cm")])
def test_datasets_carry_their_units(units, length, tmp_path):
    fhdpetsc.run(small_case("box", units=units, output__snapshot_every=14), tmp_path)
    found = units_in(tmp_path / "results.h5")
    expected = {
        "s": {
            "time",
            "correlation/lag",
            "timing/seconds_per_step",
            "correlation/decay_time",
            "correlation/decay_time_error",
        }
        | {f"{group}/time" for group in ("picture", "profile", "spectrum")},
        length: {"profile/y", "picture/x", "picture/z"},
        f"1/{length}": {
            *("spectrum/k", "spectrum/k_modified", "correlation/k", "correlation/k_modified"),
            *(f"structure_factor/{name}" for name in ("kx", "ky", "kz", "shells/k")),
        },
        f"{length}^3": {
            "structure_factor/concentration",
            *(
                name + end
                for name in (
                    "spectrum/steady",
                    "spectrum/transient",
                    "correlation/value",
                    "correlation/structure_function",
                    "structure_factor/shells/concentration",
                )
                for end in ("", "_error")
            ),
        },
        f"{length}^5/s^2": {name for name in found if "velocity" in name},
    }
    assert {unit: {name for name in found if found[name] == unit} for unit in expected} == expected
    assert found["profile/concentration"] == found["spectrum/count"] == "1"
    snapshot = units_in(tmp_path / "snapshots/step_00000014.h5")
    assert (snapshot["velocity/y"], snapshot["cell_velocity"]) == (f"{length}/s",) * 2


def test_no_units_give_no_labels(tmp_path):
    fhdpetsc.run(small_case(), tmp_path)
    assert units_in(tmp_path / "results.h5") == {}


def test_theory_warns_of_the_units_too():
    with pytest.warns(fhdpetsc.CaseWarning, match="look like SI"):
        assert (
            "look like SI" in fhdpetsc.theory.continuum(HEATED, 1e3, transient=False).attributes["warnings"]
        )


def test_a_merge_keeps_the_units_that_any_run_names(tmp_path):
    for seed, units in enumerate((None, "CGS")):
        fhdpetsc.run(fault_case("tiny", units=units, noise__seed=seed), tmp_path / str(seed))
    assert main(["merge", str(tmp_path / "0"), str(tmp_path / "1"), "-o", str(tmp_path / "both")]) == 0
    assert units_in(tmp_path / "both/results.h5")["time"] == "s"
