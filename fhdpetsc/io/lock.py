"""Keeps a second run out of a folder. The kernel frees the lock when the process ends or is killed."""

import fcntl
import os
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from io import BufferedWriter
from pathlib import Path
from weakref import WeakSet

from fhdpetsc.errors import InputError

LOCK_NAME = ".lock"
# Ranks outlive a killed launcher by a second or two, and a resume may follow the kill at once.
PATIENCE_SECONDS = 3.0

_MOUNTS = Path("/proc/self/mountinfo")
# With these options Lustre and NFS grant every lock without asking the other nodes.
_LOCAL_LOCKS = {"localflock", "local_lock=all"}
# Linux's number, which a Python built against old headers does not know.
_F_OFD_SETLK = getattr(fcntl, "F_OFD_SETLK", 37)
# A struct flock whose other fields are zero covers the whole file.
_WHOLE_FILE = struct.pack("h", fcntl.F_WRLCK).ljust(64, b"\0")

_held: WeakSet[BufferedWriter] = WeakSet()


class FolderLock:
    """Held from construction until `release`. `enforced` is False if it cannot keep another run out."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK_NAME
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self._acquire():
            if time.monotonic() >= deadline:
                raise InputError(f"{folder} is in use by another run; wait for it, or choose another folder")
            time.sleep(0.1)

    def _acquire(self) -> bool:
        if any(map(self._is_at_path, list(_held))):
            return False
        self._created = not self._path.exists()
        self._file = self._path.open("ab")
        granted = _lock(self._file)
        # The last holder may have removed the file between our opening and our locking it.
        if granted is False or not self._is_at_path(self._file):
            self._file.close()
            return False
        _held.add(self._file)
        self.enforced = bool(granted) and not _locks_are_local(self._path)
        return True

    def _is_at_path(self, file: BufferedWriter) -> bool:
        with suppress(OSError, ValueError):
            return os.path.samestat(os.fstat(file.fileno()), self._path.stat())
        return False

    def release(self) -> None:
        if self._created and not self._file.closed:
            with suppress(OSError):
                self._path.unlink()
        self._file.close()


def _lock(file: BufferedWriter) -> bool | None:
    """Take an fcntl lock, which reaches other nodes on GPFS too, and the flock that version 1.0 takes."""
    flock = fcntl.LOCK_EX | fcntl.LOCK_NB
    if _granted(fcntl.flock, file, flock) is False:
        return False
    # On NFS our own flock can block our fcntl lock, so release it first and take it again afterwards.
    _granted(fcntl.flock, file, fcntl.LOCK_UN)
    granted = _granted(fcntl.fcntl, file, _F_OFD_SETLK, _WHOLE_FILE)
    if granted is None:
        # A process loses a lockf lock if it closes any handle of the file, so `_acquire` checks `_held`.
        granted = _granted(fcntl.lockf, file, flock)
    if granted is False:
        return False
    flocked = _granted(fcntl.flock, file, flock)
    return granted or flocked


def _granted(request: Callable[..., object], *arguments: object) -> bool | None:
    """False if another holds the lock, and None if there is no such kind of lock here."""
    try:
        request(*arguments)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _locks_are_local(path: Path) -> bool:
    with suppress(OSError):
        device = path.stat().st_dev
        for fields in map(str.split, _MOUNTS.read_text(errors="replace").splitlines()):
            if fields[2:3] == [f"{os.major(device)}:{os.minor(device)}"]:
                return not _LOCAL_LOCKS.isdisjoint(fields[-1].split(","))
    return False
