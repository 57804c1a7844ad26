"""An output folder: taking it for a run, and knowing which of its files are ours. For one process."""

import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from fhdpetsc.errors import InputError
from fhdpetsc.io import checkpoints, results, snapshots, xdmf
from fhdpetsc.io.derived import remove_derived
from fhdpetsc.io.lock import FolderLock

_RUN_FILES = {
    # Results go first: with them gone, a run that is killed while clearing cannot pass for a finished one.
    "": re.compile("|".join(map(re.escape, (results.FILE_NAME, xdmf.FILE_NAME)))),
    checkpoints.FOLDER_NAME: checkpoints.FILE_PATTERN,
    snapshots.FOLDER_NAME: snapshots.FILE_PATTERN,
}
_UNFINISHED = re.compile(r"\.+(.+?)(\.[0-9a-f]{8}\.partial)+")


class OutputFolder:
    """Makes the folder, proves that it is writable, and locks it. Raises InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._made = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
        try:
            path.mkdir(parents=True, exist_ok=True)
            for folder in self._subfolders():
                if folder.exists():
                    tempfile.TemporaryFile(dir=folder).close()
            self.lock = FolderLock(path)
        except (OSError, ValueError) as error:
            self._remove_empty_folders()
            not_folder = isinstance(error, FileExistsError | NotADirectoryError)
            reason = "a file is in the way" if not_folder else getattr(error, "strerror", None) or error
            raise InputError(f"cannot write to the output folder {path}: {reason}") from None

    def run_files(self) -> list[Path]:
        """The results, checkpoints and snapshots that are there."""
        return [path for path, pattern in self._entries() if pattern.fullmatch(path.name)]

    def refuse_to_overwrite(self, force: bool) -> None:
        files = self.run_files()
        if files and not force:
            raise InputError(
                f"{self.path} already holds results; carry on with --resume, overwrite them with --force, "
                "or choose another folder"
            )
        for path in files:
            if path.is_dir():
                raise InputError(f"cannot write to the output folder {self.path}: {path} is a folder")

    def protect(self, start_file: Path) -> None:
        """A run replaces and removes its own files, so it must not start from one of them."""
        for path in self.run_files():
            with suppress(OSError):
                if path.samefile(start_file) and start_file.resolve().parent == path.parent.resolve():
                    raise InputError(
                        f"initial.concentration: this run would remove its own start file, {path}; "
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
