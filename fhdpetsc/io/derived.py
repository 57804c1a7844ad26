"""The figures and tables drawn from a folder's results, which must go when those results are replaced."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from fhdpetsc.io.atomic import atomic_path

# A checksum by file name. A name alone would not tell our profile.csv from the user's.
LIST_NAME = ".derived.json"


def note_derived(paths: Sequence[Path], sources: Iterable[Path]) -> None:
    """List those of the files just written that lie beside one of the results files they came from."""
    for home in {source.parent.resolve() for source in sources}:
        if ours := {path.name: _checksum(path) for path in paths if path.parent.resolve() == home}:
            with atomic_path(home / LIST_NAME) as temporary:
                temporary.write_text(json.dumps(_listed(home) | ours, indent=0))


def remove_derived(folder: Path) -> None:
    """Remove the listed files that nobody has changed since."""
    listed = _listed(folder)
    for path in folder.iterdir():
        if path.name in listed and path.is_file() and _checksum(path) == listed[path.name]:
            path.unlink()
    (folder / LIST_NAME).unlink(missing_ok=True)


def _listed(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(listed := json.loads((folder / LIST_NAME).read_bytes()), dict):
            return listed
    return {}


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
