"""The files of fastDDM and PyDDM, written here from their published layouts."""

import struct

import numpy as np
import pytest
import xarray

from fhdpetsc import InputError, load_case
from fhdpetsc.measured.reading import read_data

CGS = load_case("binary")
K, LAG = np.array([0.0, 0.5, 0.75, 1.5]), np.array([0.125, 0.25, 1.0])
VALUES = 1 + np.arange(12.0).reshape(4, 3)
VALUES[2] = np.nan  # an empty ring


def fastddm(order="<", letter="d", errors="stored"):
    whole = np.column_stack([VALUES, -K, -K])
    arrays = [whole, *[whole / 10] * (errors == "stored"), K, LAG, K + 0.1]
    parts = [each.astype(order + letter).tobytes() for each in arrays]
    offsets = np.cumsum([64, *map(len, parts[:-1])]).tolist()
    offsets[1:1] = [0] * (errors == "offset 0")
    mark = b"LL" if order == "<" else b"BB"
    head = struct.pack(f"{order}2sHBBcQQQB", mark, 22, 0, 3, letter.encode(), 4, 3, 2, errors == "stored")
    return head.ljust(64, b"\0") + b"".join(parts) + struct.pack(f"{order}{len(offsets)}Q", *offsets[::-1])


def pyddm(path, engine="h5netcdf", **attributes):
    matrix = xarray.DataArray(VALUES.T, {"lagtime": LAG, "q": K}, ("lagtime", "q"))
    dataset = xarray.Dataset({"ddm_matrix": matrix}, attrs=attributes)
    dataset.to_netcdf(path, engine=engine)
    return path


def check(data, per_micron=1e4):
    assert data.k.tolist() == [0.5 * per_micron] * 3 + [1.5 * per_micron] * 3
    assert data.lag.tolist() == [*LAG, *LAG] and data.value.tolist() == [4, 5, 6, 10, 11, 12]
    assert data.error is None and data.left_out == {"at k = 0": 3, "with a missing value": 3}


@pytest.mark.parametrize("errors", ["stored", "offset 0", "no offset"])
@pytest.mark.parametrize(("order", "letter"), ["<d", ">f"])
def test_fastddm(tmp_path, order, letter, errors):
    (path := tmp_path / "a.aa.ddm").write_bytes(fastddm(order, letter, errors))
    check(read_data(path, CGS))
    check(read_data(path, CGS.updated({"units": "SI"})), 1e6)
    with pytest.raises(InputError, match="the case names no units"):
        read_data(path, CGS.updated({"units": None}))


def test_fastddm_cut_anywhere_is_refused(tmp_path):
    whole, path = fastddm(), tmp_path / "a.aa.ddm"
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read_data(path, CGS)


@pytest.mark.parametrize(("at", "byte", "cause"), [(2, 73, "average over rings"), (5, 9, "format 0.9")])
def test_another_fastddm_file_is_refused(tmp_path, at, byte, cause):
    content = bytearray(fastddm())
    content[at] = byte
    (tmp_path / "a.ddm").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_data(tmp_path / "a.ddm", CGS)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_pyddm(tmp_path, engine):
    path = pyddm(tmp_path / "a.nc", engine, q="μm$^{-1}$", lagtime="sec")
    check(read_data(path, CGS))
    check(read_data(pyddm(tmp_path / "b.nc", engine, q="1/mm"), CGS), 10)
    whole = path.read_bytes()
    for size in (len(whole) - 8, len(whole) // 2, 20):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read_data(path, CGS)


def test_another_netcdf_file_is_refused(tmp_path):
    xarray.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="no ddm_matrix"):
        read_data(tmp_path / "a.nc", CGS)
