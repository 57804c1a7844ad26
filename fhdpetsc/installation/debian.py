"""Debian's packages. `python -m fhdpetsc.installation.debian NAME...` installs those that are missing.

It needs only the standard library, as `make setup` asks it before there is an environment.
"""

import grp
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress

from fhdpetsc.errors import RunError

PYTHON = "/usr/bin/python3"
PETSC_FOLDER = "/usr/lib/petscdir"
PETSC = ("python3-petsc4py-real", "python3-mpi4py", "openmpi-bin")


def missing(names: Sequence[str]) -> list[str]:
    status = ("dpkg-query", "--show", "--showformat=${db:Status-Status}")
    return [name for name in names if _output(*status, name) != "installed"]


def can_provide(names: Sequence[str]) -> bool:
    """Whether these are installed, or this user may install them."""
    if not shutil.which("apt-get"):
        return False
    if os.geteuid() == 0 or not missing(names):
        return True
    # A failed sudo is reported to the administrators, so only those who have it are asked for a password.
    for group in ("sudo", "admin", "wheel"):
        with suppress(KeyError):
            if grp.getgrnam(group).gr_gid in os.getgroups() and os.isatty(0) and shutil.which("sudo"):
                return True
    return bool(_output("sudo", "--non-interactive", "--list", "apt-get"))


def suits_this_python() -> bool:
    """Whether the modules that Debian compiles are for this version of Python. Any will do if it has none."""
    tag = _output(PYTHON, "-c", "import sys; print(sys.implementation.cache_tag)")
    return tag in ("", sys.implementation.cache_tag)


def install(names: Sequence[str]) -> None:
    if not (lacking := missing(names)):
        return
    print(f"setup: installing Debian's {', '.join(lacking)}", flush=True)
    # An interrupted installation blocks the next one.
    if _output("dpkg", "--audit"):
        _as_root("dpkg", "--configure", "--pending")
    apt = ("apt-get", "-qq", "--yes", "-o", "DPkg::Lock::Timeout=300")
    # One unreachable source fails the update, but the others may serve.
    _as_root(*apt, "update")
    if not _as_root(*apt, "install", "--no-install-recommends", *lacking):
        raise RunError(f"apt-get could not install {', '.join(lacking)}")


def _as_root(*command: str) -> bool:
    sudo = [] if os.geteuid() == 0 else ["sudo"] if os.isatty(0) else ["sudo", "--non-interactive"]
    words = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", *command]
    return subprocess.run(words, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL).returncode == 0


def _output(*command: str) -> str:
    """Empty if the command fails, or does not exist."""
    with suppress(OSError):
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode == 0:
            return done.stdout.strip()
    return ""


if __name__ == "__main__":
    try:
        if not can_provide(sys.argv[1:]):
            raise RunError(f"installing {', '.join(sys.argv[1:])} needs apt-get, and root or sudo")
        install(sys.argv[1:])
    except RunError as error:
        sys.exit(f"error: {error}")
