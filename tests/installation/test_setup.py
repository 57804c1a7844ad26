"""`fhdpetsc setup` in small plain environments, with no network. `make test-install` uses real ones."""

import os
import pty
import subprocess
import sys
import venv
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from fhdpetsc.installation import compiling
from fhdpetsc.installation.environment import Closed
from tests.conftest import LAUNCH_ENVIRONMENT

TINY = ("gradflex", "--set", "grid.cells=[8,4,8]", "--set", "time.steps=2")


class Plain:
    """A new environment, which has links to these of our packages."""

    def __init__(self, folder, packages):
        self.folder, self.prefix = folder, folder / "it's my env"
        venv.create(self.prefix, symlinks=True)
        self.site = next(self.prefix.glob("lib/*/site-packages"))
        for package in [Path(find_spec("fhdpetsc").origin).parent, *packages]:
            if not (self.site / package.name).exists():
                (self.site / package.name).symlink_to(package)

    def python(self, *words, stdin=subprocess.DEVNULL):
        variables = {name: value for name, value in LAUNCH_ENVIRONMENT.items() if name != "PYTHONPATH"}
        variables |= {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(self.folder), "PIP_CONFIG_FILE": os.devnull}
        command = [self.prefix / "bin/python", *words]
        return subprocess.run(
            command, cwd=self.folder, env=variables, stdin=stdin, capture_output=True, text=True, timeout=600
        )

    def files(self):
        return sorted([*self.prefix.iterdir(), *self.site.iterdir()])


@pytest.fixture
def without_petsc(tmp_path):
    sites = [Path(folder) for folder in sys.path if folder.endswith("-packages") and os.path.isdir(folder)]
    left_out = ("petsc", "mpi4py", "mpich", "fhdpetsc", "__")
    found = [each for site in sites for each in site.iterdir() if not each.name.startswith(left_out)]
    return Plain(tmp_path, [each for each in found if each.suffix != ".pth"])


def test_without_petsc_only_simulations_are_refused(without_petsc):
    done = without_petsc.python(
        "-c",
        f"""
import os, fhdpetsc
from fhdpetsc.cli.main import COMMANDS, main
tiny = {TINY}
assert [main(["run", *tiny]), main(["bench"]), main(["bench", "--scaling"])] == [2, 2, 2]
assert main(["doctor", "--quick"]) == 1
try:
    fhdpetsc.run("gradflex", "out")
except fhdpetsc.InputError as error:
    print(error)
assert os.listdir() == ["it's my env"]
for words in ["check", *tiny], ["theory", *tiny, "-o", "expected"], ["export", "expected"]:
    assert main(words) == 0
assert not any(main([name, "--help"]) for name in COMMANDS)
fhdpetsc.sde.integrate
""",
    )
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("has no petsc4py. Run 'fhdpetsc setup'") == 4
    assert "to do     Run 'fhdpetsc setup'" in done.stdout


def test_setup_borrows_a_petsc_once_that_is_agreed(without_petsc):
    setup = ("-m", "fhdpetsc", "setup", "--route", "existing", "--python", sys.executable)
    before = without_petsc.files()
    done = without_petsc.python(*setup)
    assert done.returncode == 2 and "a link to" in done.stdout and "--yes" in done.stderr
    assert without_petsc.files() == before

    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"y\n")
    done = without_petsc.python(*setup, stdin=terminal)
    os.close(keyboard), os.close(terminal)
    assert done.returncode == 0 and "2 ranks see each other" in done.stdout, done.stdout + done.stderr

    done = without_petsc.python("-m", "fhdpetsc", "setup", "--route", "source", "--yes")
    assert done.returncode == 2 and "by the route 'existing'" in done.stderr


def test_setup_does_not_import_the_numpy_that_it_may_replace(python):
    done = python("-c", "import sys, fhdpetsc.cli.main, fhdpetsc.cli.setup; sys.exit('numpy' in sys.modules)")
    assert done.returncode == 0, done.stderr


def write_package(write, name, version, *requirements):
    metadata = [f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}", *requirements]
    texts = {
        "METADATA": "\nRequires-Dist: ".join(metadata),
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any",
        "RECORD": "\n".join(
            f"{name}-{version}.dist-info/{file},," for file in ("METADATA", "WHEEL", "RECORD")
        ),
    }
    for file, text in texts.items():
        write(f"{name}-{version}.dist-info/{file}", f"{text}\n")


def test_going_back_to_numpy_1_takes_along_what_needs_numpy_2(tmp_path):
    plain = Plain(tmp_path, [Path(find_spec(name).origin).parent for name in ("packaging", "pip", "psutil")])

    def put(name, text):
        (plain.site / name).parent.mkdir(exist_ok=True)
        (plain.site / name).write_text(text)

    write_package(put, "fhdpetsc", "1", "xarray", "numpy", "vtk; extra == 'test'")
    write_package(put, "xarray", "1", "pandas>=2")
    write_package(put, "pandas", "3", "numpy>=2")
    write_package(put, "numpy", "2.4")
    write_package(put, "mine", "2", "pandas>=3")  # Nothing of fhdpetsc's leads pip to it.
    write_package(put, "antique", "1", "six>=1.*.*.")
    put("~umpy-9.dist-info/METADATA", "Name: numpy\nVersion: 9\n")
    for package in ("numpy", "1.26.4"), ("pandas", "2", "numpy"), ("mine", "1", "pandas"):
        with zipfile.ZipFile(tmp_path / f"{package[0]}-{package[1]}-py3-none-any.whl", "w") as wheel:
            write_package(wheel.writestr, *package)
    done = plain.python(
        "-c",
        """
import shutil
from fhdpetsc.installation.pip import SITE, go_back_to_numpy_1
from fhdpetsc.installation.requirements import *
assert unmet(installed()) == []
assert numpy_1_in_words(installed()) == "NumPy 1 in place of 2.4, and with it an older pandas"
assert "fhdpetsc" not in keeping_all_sound(installed())
assert sorted(go_back_to_numpy_1()) == ["mine==2", "numpy==2.4", "pandas==3"]
shutil.rmtree(SITE / "pandas-2.dist-info")
assert unmet(installed()) == ["pandas"]
""",
    )
    assert done.returncode == 0, done.stderr
    left = sorted(path.stem for path in plain.site.glob("*.dist-info"))
    assert left == ["antique-1", "fhdpetsc-1", "mine-1", "numpy-1.26.4", "xarray-1"]


@pytest.mark.parametrize(
    ("minor", "settings", "cause"),
    [
        (22, [], "no configured PETSc"),
        (17, ["ARCH", "USE_REAL_DOUBLE"], "too old"),
        (22, ["ARCH", "USE_REAL_DOUBLE", "USE_COMPLEX"], "complex"),
        (22, ["ARCH", "USE_REAL_SINGLE"], "not in double precision"),
        (22, ["ARCH", "USE_REAL_DOUBLE", "HAVE_MPIUNI"], "without MPI"),
    ],
)
def test_a_sites_petsc_that_would_not_serve_is_refused_before_compiling(
    monkeypatch, tmp_path, minor, settings, cause
):
    for folder in ("include", "linux/include"):
        (tmp_path / folder).mkdir(parents=True)
    version = f"#define PETSC_VERSION_MAJOR   3\n#define PETSC_VERSION_MINOR   {minor}\n"
    (tmp_path / "include/petscversion.h").write_text(version)
    (tmp_path / "linux/include/petscconf.h").write_text("".join(f"#define PETSC_{s} 1\n" for s in settings))
    monkeypatch.setenv("PETSC_DIR", str(tmp_path))
    monkeypatch.setenv("PETSC_ARCH", "linux")
    with pytest.raises(Closed, match=cause):
        compiling.bindings_for_site()
