"""An output folder: taking it for a run, and knowing which of its files are ours. For one process."""

import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

from fhdpetsc.errors import InputError
from fhdpetsc.io import checkpoints, frames, results, snapshots, xdmf
from fhdpetsc.io.collective import writing
from fhdpetsc.io.derived import remove_derived
from fhdpetsc.io.lock import FolderLock
from fhdpetsc.io.results import Results
from fhdpetsc.io.start import start_key

_RUN_FILES = {
    # Results are removed first, so that a half-cleared folder does not look like a finished run.
    "": re.compile("|".join(map(re.escape, (results.FILE_NAME, xdmf.FILE_NAME)))),
    checkpoints.FOLDER_NAME: checkpoints.FILE_PATTERN,
    snapshots.FOLDER_NAME: snapshots.FILE_PATTERN,
    frames.FOLDER_NAME: frames.FILE_PATTERN,
}
_UNFINISHED = re.compile(r"\.+(.+?)(\.[0-9a-f]{8}\.partial)+")


class OutputFolder:
    """Makes the folder, proves that it and `subfolders` are writable, and locks it. Raises InputError."""

    def __init__(self, path: Path, subfolders: Sequence[str] = ()) -> None:
        self.path = path
        self._made = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
        try:
            _check_places(path, subfolders)
            path.mkdir(parents=True, exist_ok=True)
            for folder in self._subfolders():
                if folder.is_dir():
                    tempfile.TemporaryFile(dir=folder).close()
            for file in self.run_files():
                if file.is_dir():
                    raise ValueError(f"{file} is a folder")
            self.lock = FolderLock(path)
        except (OSError, ValueError) as error:
            self._remove_empty_folders()
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot write to the output folder {path}: {reason}") from None

    def run_files(self) -> list[Path]:
        """The results, checkpoints, snapshots and frames that are there."""
        return [path for path, pattern in self._entries() if pattern.fullmatch(path.name)]

    def refuse_to_overwrite(self, remedies: str) -> None:
        if self.run_files():
            raise InputError(f"{self.path} already holds results; {remedies}, or choose another folder")

    def protect(self, starts: Mapping[str, Path]) -> None:
        """A run replaces and removes its own files, so no field may start from one of them."""
        for path, (name, start) in product(self.run_files(), starts.items()):
            with suppress(OSError):
                if path.samefile(start) and start.resolve().parent == path.parent.resolve():
                    raise InputError(
                        f"{start_key(name)}: this run would remove its own start file, {path}; "
                        "copy that file elsewhere, or choose another output folder"
                    )

    def clear(self) -> None:
        for path in self.run_files():
            path.unlink()
        remove_derived(self.path)
        for folder in self._subfolders()[1:]:
            with suppress(OSError):
                folder.rmdir()

    def remove_unfinished(self) -> None:
        """Remove the temporary files of a run that was killed as it wrote."""
        for path, pattern in self._entries():
            if (match := _UNFINISHED.fullmatch(path.name)) and pattern.fullmatch(match[1]):
                path.unlink(missing_ok=True)

    def release(self) -> None:
        self.lock.release()
        self._remove_empty_folders()

    def _subfolders(self) -> list[Path]:
        return [self.path / name for name in _RUN_FILES]

    def _entries(self) -> list[tuple[Path, re.Pattern[str]]]:
        """Each entry of the folders that we write to, with the pattern of our names there."""
        folders = zip(self._subfolders(), _RUN_FILES.values(), strict=True)
        return [(path, pattern) for folder, pattern in folders for path in sorted(folder.glob("*"))]

    def _remove_empty_folders(self) -> None:
        for folder in self._made:
            with suppress(OSError, ValueError):
                folder.rmdir()


def _check_places(path: Path, subfolders: Sequence[str]) -> None:
    """Raise ValueError if something that is not a folder stands where one must be."""
    for place in (*reversed(path.parents), path, *(path / name for name in subfolders)):
        if os.path.islink(place) and not os.path.exists(place):
            raise ValueError(f"{place} is a link to {os.readlink(place)}, which does not exist")
        if os.path.exists(place) and not os.path.isdir(place):
            raise ValueError(f"a file is in the way at {place}")


def check_visible(path: Path, subfolders: Sequence[str], rank: int) -> None:
    """Raise InputError if this rank, which may be on another node, cannot see the folder."""
    for place in (path, *filter(os.path.islink, (path / name for name in subfolders))):
        if not place.is_dir():
            raise InputError(
                f"rank {rank} cannot see the output folder {place}; "
                "choose one on a file system that all nodes share"
            )


def write_computed(
    path: Path, compute: Callable[[], Results], force: bool, starts: Mapping[str, Path] | None = None
) -> tuple[Results, Path]:
    """Write the results of merge or theory. The folder is locked before the work, and changed after it."""
    folder = OutputFolder(path)
    try:
        if not force:
            folder.refuse_to_overwrite("overwrite them with --force")
        folder.protect(starts or {})
        computed = compute()
        with writing(path / results.FILE_NAME):
            if force:
                folder.clear()
            return computed, results.write_results(path, computed)
    finally:
        folder.release()
