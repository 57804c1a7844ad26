"""The structure functions that fastDDM and PyDDM store. Both are in µm and s."""

import os
import struct
from typing import BinaryIO

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.measured.data import Data, check_rows, on_grid
from fhdpetsc.measured.units import factor

_WAVENUMBER, _TIME = "1/µm", "s"
_FASTDDM_HEADER, _RING_AVERAGE = 64, 22


def read_fastddm(name: str, file: BinaryIO, case: Case) -> Data:
    """Its errors are left out: they are the spread within a ring, and not the error of the ring's mean."""
    size, head = os.fstat(file.fileno()).st_size, file.read(_FASTDDM_HEADER)
    damaged = InputError("the fastDDM file is truncated or damaged")
    if size < _FASTDDM_HEADER + 5 * 8:
        raise damaged
    if (order := {b"LL": "<", b"BB": ">"}.get(head[:2])) is None:
        raise InputError("it is not a fastDDM file, which starts with LL or BB")
    kind, major, minor, letter, rings, lags, extra = struct.unpack_from(f"{order}HBBcQQQ", head, 2)
    if kind != _RING_AVERAGE:
        raise InputError("it is not fastDDM's average over rings, which is saved as .aa.ddm")
    if (major, minor) > (0, 3):
        raise InputError(f"it has fastDDM's format {major}.{minor}, and formats up to 0.3 can be read")
    if letter not in (b"d", b"f") or max(rings, lags, extra) > size:
        raise damaged
    check_rows(rings * lags)
    dtype = np.dtype(order + letter.decode())

    # The offsets of the data, any errors, k and the lags end the file, the first of them last.
    file.seek(-4 * 8, os.SEEK_END)
    offsets = list(struct.unpack(f"{order}4Q", file.read())[::-1])
    # A file with no errors may have no offset for them.
    if offsets[2] - offsets[1] != rings * dtype.itemsize:
        del offsets[1]
    if offsets[0] != _FASTDDM_HEADER:
        raise damaged
    arrays, end = [], _FASTDDM_HEADER
    for offset, count in zip(offsets, (rings * (lags + extra), rings, lags), strict=False):
        if not end <= offset <= size - count * dtype.itemsize:
            raise damaged
        file.seek(offset)
        arrays.append(np.frombuffer(file.read(count * dtype.itemsize), dtype).astype(float))
        end = file.tell()
    values, k, lag = arrays
    k, lag = k * factor(case, _WAVENUMBER, "wavenumber"), lag * factor(case, _TIME, "time")
    return on_grid(name, k, lag, values.reshape(rings, lags + extra)[:, :lags])


def read_pyddm(name: str, file: BinaryIO, case: Case, engine: str) -> Data:
    import xarray

    try:
        with xarray.open_dataset(file, engine=engine, decode_times=False, decode_timedelta=False) as dataset:  # type: ignore[arg-type]
            matrix = dataset.get("ddm_matrix")
            if matrix is None or not set(matrix.dims) == {"lagtime", "q"} <= set(dataset.coords):
                raise InputError(
                    "it is not from PyDDM: it has no ddm_matrix with the coordinates lagtime and q"
                )
            check_rows(matrix.size)
            axes = []
            for axis, default, quantity in (("q", _WAVENUMBER, "wavenumber"), ("lagtime", _TIME, "time")):
                # PyDDM notes the units as attributes of the whole file.
                unit = dataset[axis].attrs.get("units") or dataset.attrs.get(axis) or default
                axes.append(dataset[axis].values.astype(float) * factor(case, str(unit), quantity))
            return on_grid(name, axes[0], axes[1], matrix.transpose("q", "lagtime").values)
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError, MemoryError) as error:
        raise InputError(f"the netCDF file is truncated or damaged: {error}") from None
