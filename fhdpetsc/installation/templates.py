"""Copies of the job scripts and solver option files, which a wheel installs under share/fhdpetsc."""

import os
import shutil
from pathlib import Path

from fhdpetsc.errors import InputError, RunError, refusing, warn
from fhdpetsc.installation.environment import PROGRAMS
from fhdpetsc.io.atomic import atomic_path

# pyproject.toml names the same files.
PATTERNS = ("jobs/*.sbatch", "jobs/common.sh", "jobs/paper/*.sh", "solvers/*.opts")

_PACKAGE = Path(__file__).parents[1]
# jobs/common.sh looks for the command here, so that a job needs no activated environment.
_LINK = Path("jobs/fhdpetsc")


def write_templates(folder: Path, force: bool) -> list[Path]:
    """Returns the files that were written. Those that are there already, unchanged, are left alone."""
    root = _root()
    copies = {folder / file.relative_to(root): file for each in PATTERNS for file in sorted(root.glob(each))}
    with refusing(f"cannot write to {folder}", OSError):
        copies = {copy: file for copy, file in copies.items() if not _is_same(copy, file)}
        if blocked := [
            str(copy) for copy in copies if os.path.lexists(copy) and (copy.is_dir() or not force)
        ]:
            remedy = "move it away" if force else "choose another folder, or pass --force to replace them"
            raise InputError(f"these differ from fhdpetsc's own: {', '.join(blocked)}; {remedy}")
        for copy in copies:
            copy.parent.mkdir(parents=True, exist_ok=True)
        for copy, file in copies.items():
            with atomic_path(copy) as temporary:
                shutil.copy(file, temporary)
        return [*copies, *_link_the_command(folder / _LINK, force)]


def _root() -> Path:
    """A checkout comes first, as an editable install's own copies go stale."""
    for root in (_PACKAGE.parent, *(parent / "share/fhdpetsc" for parent in _PACKAGE.parents)):
        if all(any(root.glob(pattern)) for pattern in PATTERNS):
            return root
    raise RunError("this installation lacks its folder share/fhdpetsc; install it again with pip")


def _is_same(copy: Path, file: Path) -> bool:
    return copy.is_file() and copy.read_bytes() == file.read_bytes()


def _link_the_command(link: Path, force: bool) -> list[Path]:
    command = PROGRAMS / "fhdpetsc"
    if not command.exists() or link.resolve() == command.resolve():
        return []
    if link.is_symlink() and (force or not link.exists()):
        link.unlink()
    try:
        link.symlink_to(command)
    except OSError as error:
        warn(f"jobs will not find {command} through {link} ({error.strerror}); name it in FHDPETSC")
        return []
    return [link]
