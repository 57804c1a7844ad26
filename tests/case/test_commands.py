import re

import numpy as np
import pytest

from fhdpetsc.case import Case, load_case
from fhdpetsc.case.loading import bundled_cases
from fhdpetsc.cli.main import main


@pytest.fixture
def command(capsys):
    return lambda *words: (main(words), *capsys.readouterr())


def test_check_prints_the_derived_numbers(command):
    code, out, err = command("check", "earth")
    rows = dict(re.findall(r"^  (.+?)  +(\S+)", out, flags=re.MULTILINE))
    assert (code, err) == (0, "")
    assert rows.items() >= {
        ("Schmidt number", "2866"),
        ("Rayleigh number", "2.276e+08"),
        ("k_c", "122.8"),
        ("k_p", "23.74"),
        ("shortest relaxation time", "0.0279"),
        ("viscous Courant number", "1.46"),
        ("solver", "fourier"),
    }


def test_check_warns_and_succeeds(command):
    code, _, err = command("check", "earth", "--set", "time.scheme=overdamped")
    assert (code, err.count("warning:"), err.count("need inertia")) == (0, 1, 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["check", "earth", "--set", "fluid.density=-1"], "fluid.density"),
        (["check", "earth", "--set", "grid.cells=[1e7,1e7]"], "memory"),
        (["check", "earth", "--set", "initial.concentration.file=absent.npy"], "absent.npy"),
        (["check", "earth", "--ranks", "129"], "too many ranks"),
        (["check", "earth", "--ranks", "0"], "--ranks"),
        (["cases", "eart"], "did you mean earth"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(command, words, cause):
    code, out, err = command(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_check_judges_the_field_in_a_start_file(command, tmp_path):
    path = tmp_path / "c.npy"
    words = [
        "check",
        "mixture",
        "--set",
        f"initial.concentration.file={path}",
        "--set",
        "grid.cells=[40,300]",
    ]
    np.save(path, np.broadcast_to(np.linspace(0, 1, 300)[:, None], (300, 40)))
    code, out, err = command(*words, "--set", "fluid.gravity=10", "--set", "solute.expansion=0.1")
    assert (code, re.findall(r"gradient h +(\S+)", out)) == (0, ["10.03"])
    assert "convectively unstable" in err
    code, _, err = command(*words, "--set", "solute.diffusivity=0.9 - c")
    assert (code, "solute.diffusivity must be positive" in err) == (2, True)


def test_cases_lists_each_case_and_prints_it_whole(command):
    names = [line.split()[0] for line in command("cases")[1].splitlines()]
    assert names == list(bundled_cases())
    for name in names:
        assert Case.from_toml(command("cases", name)[1]) == load_case(name)


def test_check_imports_neither_mpi_nor_petsc_nor_numba(python):
    script = (
        "import sys; from fhdpetsc.cli.main import main; assert main(['check', 'mixture']) == 0;"
        "sys.exit(' '.join({'mpi4py', 'petsc4py', 'numba'} & set(sys.modules)) or 0)"
    )
    finished = python("-c", script)
    assert (finished.returncode, finished.stderr) == (0, "")
