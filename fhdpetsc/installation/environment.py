"""The running Python environment: where it is, what it has, and who may change it."""

import fcntl
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from fhdpetsc.errors import InputError

PREFIX = Path(sys.prefix)
SITE = Path(sysconfig.get_path("purelib"))
PROGRAMS = Path(sysconfig.get_path("scripts"))
STATE = PREFIX / "fhdpetsc-setup"
BORROWED = STATE / "borrowed"

# Child processes that must not be cut short inherit these, so that the lock outlives a killed set-up.
held_locks: list[int] = []


class Plan(NamedTuple):
    """`items` says what `carry_out` will install. That raises RunError if it fails."""

    items: list[str]
    carry_out: Callable[[], object]


class Closed(Exception):
    """A route cannot be taken here, for the reason given. Nothing has changed."""


def say(text: str) -> None:
    print(f"setup: {text}", flush=True)


def has_own(package: str) -> bool:
    """Whether this Python finds the package, other than by borrowing it."""
    spec = find_spec(package)
    return spec is not None and spec.origin is not None and not Path(spec.origin).is_relative_to(BORROWED)


def require_changeable() -> None:
    is_the_systems = (
        sys.prefix == sys.base_prefix and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    )
    if is_the_systems or not all(os.access(folder, os.W_OK) for folder in (PREFIX, SITE, PROGRAMS)):
        raise InputError(
            f"{PREFIX} {'belongs to the system' if is_the_systems else 'cannot be written'}. Make an "
            "environment of your own with 'python3 -m venv', and install fhdpetsc there"
        )


@contextmanager
def locked() -> Iterator[None]:
    """Two set-ups take turns, where the file system has locks."""
    held_locks.append(descriptor := os.open(PREFIX, os.O_RDONLY))
    try:
        for mode in (fcntl.LOCK_EX | fcntl.LOCK_NB, fcntl.LOCK_EX):
            try:
                fcntl.flock(descriptor, mode)
            except BlockingIOError:
                say(f"waiting for another set-up of {PREFIX} to end")
            except OSError:
                break
        yield
    finally:
        os.close(held_locks.pop())
