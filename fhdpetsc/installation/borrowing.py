"""Using the petsc4py and mpi4py of another Python, through links that show none of its other packages."""

import importlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from fhdpetsc.doctor.diagnosis import judge_library, wants_another_numpy
from fhdpetsc.doctor.launcher import BINDINGS
from fhdpetsc.doctor.local import find_launcher
from fhdpetsc.doctor.probes import PATIENCE, probe
from fhdpetsc.errors import RunError
from fhdpetsc.installation import debian, pip
from fhdpetsc.installation.environment import BORROWED, PROGRAMS, SITE, Closed, Plan, has_own
from fhdpetsc.installation.requirements import has_numpy_2, installed, numpy_1_in_words

_PATH_FILE = SITE / "fhdpetsc-petsc.pth"
_LAUNCHER = PROGRAMS / "mpiexec"
_WHERE = f"""
import importlib.util, json, os, sys
specs = filter(None, map(importlib.util.find_spec, {(*BINDINGS, "petsc")}))
print(json.dumps([sys.prefix, [os.path.dirname(spec.origin) for spec in specs if spec.origin]]))
"""


class Lender(NamedTuple):
    prefix: Path
    packages: list[Path]

    @property
    def launcher(self) -> Path | None:
        """Conda and PyPI keep theirs beside Python, where it is on PATH only once activated."""
        launcher = self.prefix / "bin/mpiexec"
        return launcher if launcher.exists() and self.prefix != Path("/usr") else None

    @property
    def variables(self) -> dict[str, str]:
        """mpi4py's wheel looks for MPI in the running environment, and failing that takes the system's."""
        libraries = sorted(self.prefix.glob("lib/libmpi.so.*"))
        return {"MPI4PY_LIBMPI": str(libraries[0])} if libraries else {}

    def link_into(self, folder: Path) -> None:
        for package in self.packages:
            if not has_own(package.name):
                (folder / package.name).symlink_to(package)


def from_python(python: str) -> Plan:
    return _plan(_lender(python))


def from_debian() -> Plan:
    folders = sorted(Path(debian.PETSC_FOLDER).glob("*/*-real/lib/python3/dist-packages"), reverse=True)
    if not (folders := [folder for folder in folders if (folder / "petsc4py").is_dir()]):
        raise Closed("Debian's petsc4py is not installed")
    return _plan(_lender(debian.PYTHON, os.pathsep.join(map(str, folders))))


def after_installing_debians() -> Plan:
    if not debian.can_provide(debian.PETSC):
        raise Closed("Debian's packages need apt-get, and root or sudo")
    if not debian.suits_this_python():
        raise Closed(f"Debian's packages are for {debian.PYTHON}, and this Python is of another version")
    if not (lacking := debian.missing(debian.PETSC)):
        raise Closed("Debian's packages are installed already")

    def carry_out() -> None:
        debian.install(lacking)
        from_debian().carry_out()

    items = [f"Debian's {', '.join(lacking)}, with apt-get as root", "links to their petsc4py and mpi4py"]
    if has_numpy_2(packages := installed()):
        items.append(f"if they need it, as Debian 12's do, {numpy_1_in_words(packages)}")
    return Plan(items, carry_out)


def give_back() -> None:
    _PATH_FILE.unlink(missing_ok=True)
    if _LAUNCHER.is_symlink() and _LAUNCHER.readlink().parent == BORROWED:
        _LAUNCHER.unlink()
    shutil.rmtree(BORROWED, ignore_errors=True)


def _lender(python: str, path: str = "") -> Lender:
    variables = {**os.environ, "PYTHONPATH": path} if path else None
    try:
        answer = subprocess.check_output(
            [python, "-c", _WHERE], env=variables, stdin=subprocess.DEVNULL, timeout=PATIENCE, text=True
        )
        prefix, packages = json.loads(answer.splitlines()[-1])
    except (OSError, subprocess.SubprocessError, ValueError, IndexError):
        raise Closed(f"{python} does not run as a Python") from None
    lender = Lender(Path(prefix), [Path(package).resolve() for package in packages])
    lent = [package.name for package in lender.packages if prefix != sys.prefix]
    if lacking := [name for name in BINDINGS if name not in lent and not has_own(name)]:
        raise Closed(f"{python} has no {lacking[0]}")
    return lender


def _plan(lender: Lender) -> Plan:
    """The packages are tried in this Python first, from a temporary folder."""
    where = lender.packages[0].parent
    if not (lender.launcher or find_launcher() or shutil.which("srun")):
        raise Closed(f"there is no mpiexec or srun for the packages in {where}")
    with tempfile.TemporaryDirectory() as folder:
        lender.link_into(Path(folder))
        path = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
        outcome = probe("petsc", PATIENCE, variables={**lender.variables, "PYTHONPATH": path})
    packages = installed()
    needs_numpy_1 = wants_another_numpy(outcome) and has_numpy_2(packages)
    if not needs_numpy_1 and (finding := judge_library("petsc", outcome)).status == "problem":
        raise Closed(f"the packages in {where} do not suit: {finding.text}")

    def carry_out() -> None:
        replaced = pip.go_back_to_numpy_1() if needs_numpy_1 else []
        _link(lender)
        if (finding := judge_library("petsc", probe("petsc", PATIENCE))).status == "problem":
            give_back()
            if replaced:
                pip.install(replaced)
            raise RunError(f"the packages in {where} do not suit: {finding.text}")

    items = [f"a link to {package}" for package in lender.packages if not has_own(package.name)]
    return Plan([*items, numpy_1_in_words(packages)] if needs_numpy_1 else items, carry_out)


def _link(lender: Lender) -> None:
    BORROWED.mkdir(parents=True)
    lender.link_into(BORROWED)
    if lender.launcher and not os.path.lexists(_LAUNCHER):
        # A script, because a launcher finds its helpers by the name that it is called under.
        script = BORROWED / "mpiexec"
        script.write_text(f'#!/bin/sh\nexec {shlex.quote(str(lender.launcher))} "$@"\n')
        script.chmod(0o755)
        _LAUNCHER.symlink_to(script)
    lines = [
        f"import os; os.environ.setdefault({name!a}, {value!a})" for name, value in lender.variables.items()
    ]
    # Last, as this file is what puts the links to use.
    _PATH_FILE.write_text("\n".join([*lines, os.path.relpath(BORROWED, SITE), ""]))
    importlib.invalidate_caches()
