"""Changing the environment's packages with pip, so that it is never left half changed."""

import contextlib
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

import psutil
from packaging.utils import canonicalize_name

from fhdpetsc.errors import RunError
from fhdpetsc.installation.environment import SITE, held_locks, say
from fhdpetsc.installation.requirements import installed, keeping_all_sound

_PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-input")
_LINES_QUOTED = 25


def install(requirements: Sequence[str]) -> list[str]:
    """Install wheels that meet these. Returns the requirements that bring back what they replaced."""
    before = {name: package.version for name, package in installed().items()}
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        pip(["install", "--dry-run", "--only-binary=:all:", f"--report={report}", *requirements])
        chosen = [item["metadata"] for item in json.loads(report.read_bytes())["install"]]
        versions = {canonicalize_name(package["name"]): package["version"] for package in chosen}
        if versions:
            pins = [f"{name}=={version}" for name, version in versions.items()]
            pip(["download", "--no-deps", "--only-binary=:all:", f"--dest={folder}", *pins])
            install_wheels(Path(folder))
    return [f"{name}=={before[name]}" for name in versions if name in before]


def go_back_to_numpy_1() -> list[str]:
    """A module that was compiled for NumPy 1 cannot load NumPy 2."""
    return install(["numpy<2", *keeping_all_sound(installed())])


def install_wheels(folder: Path) -> None:
    """This takes seconds and no network. It runs to its end even if we are interrupted or killed."""
    wheels = sorted(folder.glob("*.whl"))
    say(f"installing {', '.join(' '.join(wheel.name.split('-')[:2]) for wheel in wheels)}")
    # A pip that was killed leaves the old files under such names, and later ones warn of them for ever.
    for leftover in SITE.glob("~*"):
        shutil.rmtree(leftover, ignore_errors=True)
    pip(["install", "--no-deps", "--no-index", *map(str, wheels)], to_the_end=True)
    importlib.invalidate_caches()


def pip(
    words: Sequence[str],
    variables: Mapping[str, str] = os.environ,
    log: Path | None = None,
    to_the_end: bool = False,
) -> None:
    """Raises RunError with the end of pip's output, all of which is added to `log`."""
    if find_spec("pip") is None:
        say("adding pip, which this environment lacks")
        subprocess.run([sys.executable, "-m", "ensurepip"], stdout=subprocess.DEVNULL)
        importlib.invalidate_caches()
    with log.open("a+b") if log else tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            [*_PIP, *words],
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=to_the_end,
            pass_fds=held_locks if to_the_end else (),
        )
        try:
            process.wait()
        except KeyboardInterrupt:
            if not to_the_end:
                _end_with_children(process.pid)
            while process.poll() is None:
                with contextlib.suppress(KeyboardInterrupt):
                    process.wait()
            raise
        if process.returncode:
            output.seek(0)
            # A failed build's cause comes before a long traceback.
            text = re.sub(r'(?m)^( +)File ".*\n(\1 .*\n)*', "", output.read().decode(errors="replace"))
            lines = [line for line in text.splitlines() if line.strip()][-_LINES_QUOTED:]
            where = f"; {log} has all its output" if log else ""
            raise RunError("\n    ".join([f"pip {words[0]} failed{where}:", *lines]))


def _end_with_children(pid: int) -> None:
    """A signal that was sent to us alone would leave make and the compilers running."""
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                process.terminate()
