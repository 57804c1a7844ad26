"""The starting fields, each from a snapshot or a .npy file. Each rank reads only its own block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from fhdpetsc.case import Case, StartFile
from fhdpetsc.case.sampling import start_files
from fhdpetsc.case.schema.fields import solutes_of
from fhdpetsc.case.wording import listed
from fhdpetsc.errors import InputError, refusing
from fhdpetsc.io.collective import together
from fhdpetsc.io.planes import read_block
from fhdpetsc.io.results import reading

if TYPE_CHECKING:
    from fhdpetsc.grid import Grid


def read_start_files(case: Case, grid: Grid) -> dict[str, np.ndarray]:
    """This rank's blocks, by field. Collective, so that a fault in any is an InputError on every rank."""
    blocks = {}
    with together(grid.comm):
        refuse_shared_array(case)
        for name, path in start_files(case).items():
            blocks[name] = block = np.empty(grid.shape)
            with _checked_field(path, case.grid.cells, name) as field:
                read_block(field, grid, block)
                _check_values(block, grid.start, grid.dim)
    return blocks


def refuse_shared_array(case: Case) -> None:
    """One file can start several solutes only if it holds each under its name."""
    start, solutes = case.initial.concentration, solutes_of(case)
    if isinstance(start, StartFile) and len(solutes) > 1:
        with _checked_field(start.file, case.grid.cells, solutes[0].name, is_shared=True):
            pass


def start_key(name: str) -> str:
    """The key that gives this field's start."""
    return f"initial.{name.partition('_')[0]}"


def start_planes(path: Path, cells: Sequence[int], name: str = "concentration") -> Iterator[np.ndarray]:
    """Each (ny, nx) plane of the field in turn, with the same checks and no MPI."""
    with _checked_field(path, cells, name) as field:
        for z in range(cells[2] if len(cells) == 3 else 1):
            plane = np.array(field[z if len(cells) == 3 else ...], dtype=float)
            _check_values(plane[None], (0, 0, z), len(cells))
            yield plane


def seeds_behind(path: Path) -> tuple[int, ...]:
    """The seeds whose random numbers have shaped the field in a snapshot. Any other file names none."""
    with suppress(InputError), reading(path) as file:
        if "noise_seeds" in file.attrs:
            return tuple(map(int, file.attrs["noise_seeds"]))
        # A snapshot of format 1 has its seed only in its case.
        noise = Case.from_toml(file.attrs["case"]).noise
        if noise.amplitude and file.attrs["step"]:
            return (noise.seed,)
    return ()


@contextmanager
def _checked_field(path: Path, cells: Sequence[int], name: str, is_shared: bool = False) -> Iterator[Any]:
    cannot_start = f"{start_key(name)}: cannot start from {path}"
    with refusing(cannot_start, OSError, ValueError, KeyError, RuntimeError), _stored(path, name) as field:
        if is_shared and isinstance(field, np.ndarray):
            raise ValueError(
                "a .npy file holds one field, and there are several solutes; give a snapshot, or a list "
                'with an entry for each, as in [{ file = "c1.npy" }, { file = "c2.npy" }]'
            )
        _check_layout(field, cells)
        yield field


@contextmanager
def _stored(path: Path, name: str) -> Iterator[Any]:
    """The field, not yet read. The content tells the format, whatever the file is called."""
    if path.exists() and not path.is_file():
        raise ValueError("it is not a file")
    with path.open("rb") as stream:
        if stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX:
            try:
                mapped = np.load(path, mmap_mode="r", allow_pickle=False)
            except Exception as error:  # NumPy's header parser lets out errors of many kinds.
                raise ValueError(f"it is damaged, or is not a plain array of numbers ({error})") from None
            yield mapped
        elif h5py.is_hdf5(path):
            with h5py.File(stream, "r") as file:
                field = file.get(name)
                if not isinstance(field, h5py.Dataset):
                    raise ValueError(f"it has no dataset {name!r}, {_what_it_holds(file)}")
                yield field
        else:
            raise ValueError("it is neither a snapshot (HDF5) nor a .npy file")


def _what_it_holds(file: h5py.File) -> str:
    if "cell_velocity" not in file:
        return "so it is not a snapshot"
    scalars = [name for name in file if "velocity" not in name]
    return f"as it is a snapshot of {listed(scalars) if scalars else 'a fluid alone'}"


def _check_layout(field: Any, cells: Sequence[int]) -> None:
    expected = tuple(reversed(cells))
    if field.shape != expected:
        order = "(nz, ny, nx)" if len(cells) == 3 else "(ny, nx)"
        hint = "; save its transpose" if field.shape == expected[::-1] else ""
        raise ValueError(f"its shape is {field.shape}, but grid.cells needs {order} = {expected}{hint}")
    if field.dtype.kind not in "fiub":
        raise ValueError(f"it holds {field.dtype}, not real numbers")


def _check_values(block: np.ndarray, corner: Sequence[int], dim: int) -> None:
    finite = np.isfinite(block)
    if not finite.all():
        local = np.unravel_index(np.argmin(finite), block.shape)
        index = [int(i + start) for i, start in zip(local, reversed(corner), strict=True)]
        raise ValueError(f"entry {index[-dim:]} is {block[local]}, and every value must be finite")
