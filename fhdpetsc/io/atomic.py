"""Writing a file so that a reader, or a crash, sees all of the old one or all of the new one."""

import contextlib
import io
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py


@contextlib.contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a temporary path beside `target`. It replaces `target` only if the block ends well."""
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        yield temporary
        _flush_to_disk(temporary)
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    # Some file systems cannot sync a folder, and the file is already whole and in place.
    with contextlib.suppress(OSError):
        _flush_to_disk(target.parent)


@contextlib.contextmanager
def atomic_hdf5(target: Path) -> Iterator[h5py.File]:
    """Yield a new serial HDF5 file to replace `target`. A full disk is an OSError when the block ends."""
    with atomic_path(target) as temporary, _DeferredErrorFile(temporary) as stream:
        try:
            # From HDF5 1.8's format on, the file's own structure carries checksums.
            with h5py.File(stream, "w", libver=("v108", "latest")) as file:
                yield file
        finally:
            if stream.error is not None:
                raise stream.error


def _flush_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class _DeferredErrorFile(io.FileIO):
    """Hides write errors from HDF5 until the file is closed, as they can make HDF5 crash at exit."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and self.error is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0
