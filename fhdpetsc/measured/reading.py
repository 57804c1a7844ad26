"""Tells what kind of file holds the measurements, by its contents, and reads it."""

import os
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc.case import Case
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError, refusing, warn
from fhdpetsc.io.results import Results, read_results, reading
from fhdpetsc.measured.data import Data, check_rows, repeats, usable
from fhdpetsc.measured.ddm import read_fastddm, read_pyddm
from fhdpetsc.measured.header import Header
from fhdpetsc.measured.simulated import from_results
from fhdpetsc.measured.table import MAX_BYTES, read_table

DataLike = str | os.PathLike[str] | Results | Mapping[str, ArrayLike]

_HDF5, _CLASSIC_NETCDF = b"\x89HDF", (b"CDF\x01", b"CDF\x02")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x93NUMPY": "a NumPy array",
    b"\x1f\x8b": "compressed",
}


def read_all(sources: DataLike | Sequence[DataLike], case: Case) -> list[Data]:
    given: Sequence[DataLike] = sources if isinstance(sources, list | tuple) else [sources]  # type: ignore[list-item]
    if not given:
        raise InputError("there are no data")
    files = [read_data(source, case, f"data {number}") for number, source in enumerate(given, start=1)]
    for first, second in combinations(files, 2):
        if all(
            np.array_equal(getattr(first, name), getattr(second, name)) for name in ("k", "value", "ages")
        ):
            raise InputError(f"{first.name} and {second.name} are the same data, given twice")
    for each in files:
        if count := repeats(each):
            warn(f"{each.name}: {count} rows repeat others' k and lag. If ages differ, add the column time")
    return files


def read_data(source: DataLike, case: Case, name: str = "data") -> Data:
    """In the case's units, without the rows that tell nothing. A file goes by its own name."""
    if isinstance(source, str | os.PathLike):
        name = text if (text := os.fspath(source)).isprintable() else shown(text, limit=300)
        source = _results_in(Path(os.path.expanduser(text)), name) or source
    with refusing(name, InputError, OSError):
        if isinstance(source, Results):
            return usable(from_results(name, source, case))
        if isinstance(source, str | os.PathLike):
            return usable(_from_file(name, Path(os.path.expanduser(source)), case))
        return usable(_from_columns(name, source, case))


def _results_in(path: Path, name: str) -> Results | None:
    if not os.path.isdir(path):
        if not os.path.isfile(path):
            return None
        with refusing(name, OSError), path.open("rb") as file:
            if file.read(len(_HDF5)) != _HDF5:
                return None
        with refusing(f"{name}: the file is truncated or damaged", InputError), reading(path, "data") as hdf5:
            if "format_version" not in hdf5.attrs:
                return None
    return read_results(path, grid_sized=False)


def _from_file(name: str, path: Path, case: Case) -> Data:
    with path.open("rb") as file:
        start = file.peek(8)
        if start.startswith((_HDF5, *_CLASSIC_NETCDF)):
            return read_pyddm(name, file, case, "h5netcdf" if start.startswith(_HDF5) else "scipy")
        if path.suffix.lower() == ".ddm" or start.startswith((b"LL\x16\0", b"BB\0\x16")):
            return read_fastddm(name, file, case)
        for mark, what in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"it is {what}; save the table as CSV, with a header such as k,lag,value")
        return read_table(name, file.read(MAX_BYTES + 1), case)


def _from_columns(name: str, table: Mapping[str, ArrayLike], case: Case) -> Data:
    """Also takes what merely acts as a mapping, such as a pandas DataFrame."""
    if not hasattr(table, "keys"):
        raise InputError(
            f"data must be a file, Results or a mapping of columns, not a {type(table).__name__}"
        )
    titles = list(table.keys())
    header = Header.of([str(title) for title in titles])
    with refusing("its columns must be numbers, of shapes that broadcast", TypeError, ValueError):
        columns = np.broadcast_arrays(
            *(np.asarray(table[titles[at]], float) for at in header.places.values())
        )
    check_rows(columns[0].size)
    return header.data(name, dict(zip(header.places, map(np.ravel, columns), strict=True)), case)
