"""One run a folder. The kernel holds the lock, so it goes with its process, however that ends."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from fhdpetsc.errors import InputError

LOCK_NAME = ".lock"
# Ranks outlive a killed launcher by a second or two, and a resume may follow the kill at once.
PATIENCE_SECONDS = 3.0


class FolderLock:
    """Held from construction until `release`. `enforced` is False on a file system that has no locks."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK_NAME
        self.enforced = True
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self._acquire():
            if time.monotonic() >= deadline:
                raise InputError(f"{folder} is in use by another run; wait for it, or choose another folder")
            time.sleep(0.1)

    def _acquire(self) -> bool:
        self._created = not self._path.exists()
        self._file = self._path.open("ab")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            self._file.close()
            return False
        except OSError:
            self.enforced = False
        # The last holder may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                return True
        self._file.close()
        return False

    def release(self) -> None:
        if self._created and not self._file.closed:
            with suppress(OSError):
                self._path.unlink()
        self._file.close()
