"""Checkpoint files. Each holds all the state of one realisation, laid out alike on any rank count.

A file is HDF5 and then one line with the CRC-32 of all before it: damage is found before HDF5 reads a byte.
"""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import h5py
import numpy as np

from fhdpetsc._version import __version__
from fhdpetsc.errors import refusing
from fhdpetsc.io.atomic import atomic_hdf5, atomic_path
from fhdpetsc.io.collective import file_on_root, together
from fhdpetsc.io.origin import SOLUTE, FieldOrigin, Origin
from fhdpetsc.io.planes import read_block, write_field
from fhdpetsc.io.results import datasets_in, refuse_newer

if TYPE_CHECKING:
    from fhdpetsc.grid import Grid

FORMAT_VERSION = 4
FOLDER_NAME = "checkpoints"
FILE_PATTERN = re.compile(r"realization_([0-9]{4,})_step_([0-9]{8,})\.h5")
_SEAL = b"\nfhdpetsc checkpoint crc32 %08x\n"
_SEAL_SIZE = len(_SEAL % 0)
_READ_SIZE = 1 << 18
# For a lone scalar the file holds these as plain numbers.
_BY_SCALAR = ("starting_mean", "starting_low", "starting_high")


@dataclass(frozen=True)
class Header:
    """The root attributes of a checkpoint. A tuple has an entry for each scalar."""

    case: str
    realization: int
    step: int
    starting_mean: tuple[float, ...]
    ranks: int  # Of the group that ran this realisation.
    record_interval: int
    seconds_per_step: float
    origin: str  # An Origin's text.
    # Older files lack the rest. First come the extremes of the starting fields, which bound the later ones.
    starting_low: tuple[float, ...] = ()
    starting_high: tuple[float, ...] = ()
    starting_speed: float = math.nan
    warnings: str = ""  # Those that the steps have raised, one a line.
    observables: str = ""  # The names and shapes of the user's observables.


def checkpoint_path(folder: Path, realization: int, step: int) -> Path:
    return folder / FOLDER_NAME / f"realization_{realization:04d}_step_{step:08d}.h5"


def list_checkpoints(folder: Path) -> dict[int, list[Path]]:
    """Each realisation's files, newest first, whole or not."""
    with _reading(home := folder / FOLDER_NAME):
        names = [path.name for path in home.iterdir()] if home.exists() else []
    listing: dict[int, list[Path]] = {}
    for match in sorted(filter(None, map(FILE_PATTERN.fullmatch, names)), key=lambda match: -int(match[2])):
        listing.setdefault(int(match[1]), []).append(home / match[0])
    return dict(sorted(listing.items()))


def write_checkpoint(
    path: Path, grid: Grid, header: Header, blocks: Mapping[str, np.ndarray], arrays: Mapping[str, np.ndarray]
) -> None:
    """Collective. `blocks` are each rank's parts of fields; `arrays` are small, and only rank 0's count."""
    with file_on_root(grid.comm, path, _sealed_hdf5) as file:
        for name, block in blocks.items():
            write_field(file, f"fields/{name}", grid, block.__getitem__)
        if file is not None:
            stored = asdict(header) | {name: np.squeeze(getattr(header, name)) for name in _BY_SCALAR}
            file.attrs.update(stored, format_version=FORMAT_VERSION, fhdpetsc_version=__version__)
            group = file.create_group("analysis")
            for name, values in arrays.items():
                group[name] = values


def read_header(path: Path) -> Header | None:
    """Check the whole file against its checksum. None means that it is damaged."""
    with _reading(path), path.open("rb") as stream:
        size = path.stat().st_size - _SEAL_SIZE
        if size <= 0 or _SEAL % checksum(stream, size) != stream.read():
            return None
        with h5py.File(stream, "r") as file:
            refuse_newer(path, version := file.attrs["format_version"], FORMAT_VERSION)
            stored = {name: _plain(name, value) for name, value in file.attrs.items()}
        if version == 1:
            stored["origin"] = Origin({SOLUTE: _origin_of_checksum(stored["start_checksum"])}).to_text()
        header = Header(**{key.name: stored[key.name] for key in fields(Header) if key.name in stored})
    # A renamed copy counts as damaged, or its realisation would be counted twice.
    return header if path.name == checkpoint_path(Path(), header.realization, header.step).name else None


def _plain(name: str, value: Any) -> Any:
    return tuple(np.ravel(value).tolist()) if name in _BY_SCALAR else np.asarray(value).item()


def _origin_of_checksum(value: int) -> FieldOrigin:
    """Format 1 stores a negative value if there is no start file."""
    return FieldOrigin(f"crc32:{value:08x}" if value >= 0 else "")


def origin_by_bytes(start_file: Path) -> FieldOrigin:
    """A start file as format 1 knew it. Raises OSError."""
    with start_file.open("rb") as stream:
        return _origin_of_checksum(checksum(stream, start_file.stat().st_size))


def read_checkpoint(path: Path, grid: Grid, blocks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Collective. Fill `blocks`, each rank its own, and return the small arrays on rank 0."""
    with together(grid.comm), _reading(path), path.open("rb") as stream, h5py.File(stream, "r") as file:
        for name, block in blocks.items():
            read_block(file[f"fields/{name}"], grid, block)
        return datasets_in(file["analysis"]) if grid.comm.rank == 0 else {}


def checksum(stream: BinaryIO, size: int) -> int:
    """CRC-32 of the next `size` bytes."""
    value = 0
    while size > 0 and (piece := stream.read(min(size, _READ_SIZE))):
        value = zlib.crc32(piece, value)
        size -= len(piece)
    return value


@contextmanager
def _sealed_hdf5(path: Path) -> Iterator[h5py.File]:
    with atomic_path(path) as temporary:
        with atomic_hdf5(temporary) as file:
            yield file
        with temporary.open("r+b") as stream:
            stream.write(_SEAL % checksum(stream, temporary.stat().st_size))


def _reading(path: Path) -> AbstractContextManager[None]:
    """A read error may pass, so it stops the resume. Calling the file damaged would discard its work."""
    return refusing(f"cannot read {path}", OSError, KeyError)
