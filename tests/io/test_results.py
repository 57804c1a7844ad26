import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.errors import InputError
from fhdpetsc.io.results import read_results
from tests.analysis.synthetic import PERIODIC, SyntheticRun, assert_same, make_case


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    run = SyntheticRun(make_case((6, 4, 5), **PERIODIC, analysis={"modes": [2], "max_lag": 0.3})).run()
    return run, run.write(tmp_path_factory.mktemp("results")) / "results.h5"


@pytest.fixture
def copy(stored, tmp_path):
    path = tmp_path / "results.h5"
    path.write_bytes(stored[1].read_bytes())
    return path


def test_what_is_written_is_read(stored):
    run, path = stored
    for source in (path, str(path.parent)):
        results = read_results(source)
        assert results.case == run.case
        assert results.attributes["format_version"] == 4
        assert_same(results.datasets, run.datasets() | {"timing/seconds_per_step": np.array(0.5)})
    assert "structure_factor/velocity_z" not in read_results(path, grid_sized=False)
    with pytest.raises(KeyError, match="spectrum/steady"):
        results["steady"]


def test_reading_starts_neither_mpi_nor_numba(stored, python):
    script = (
        "import sys, fhdpetsc; print(fhdpetsc.read_results(sys.argv[1]).case.time.steps, "
        "{'mpi4py', 'petsc4py', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert python("-c", script, stored[1]).stdout == "12 set()\n"


def replace(file, name, values):
    del file[name]
    file[name] = values


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda file: file.attrs.modify("format_version", 99), "format version 99, newer"),
        (lambda file: file.attrs.pop("format_version"), "no valid format_version"),
        (lambda file: file.attrs.pop("case"), "does not hold its case"),
        (lambda file: file.pop("spectrum/steady"), "no dataset 'spectrum/steady'"),
        (lambda file: file.pop("spectrum"), "no dataset 'spectrum/k'"),
        (lambda file: file.pop("profile"), "no dataset 'profile/concentration'"),
        (lambda file: replace(file, "time", [0.0]), "is not numbers of shape"),
        (lambda file: replace(file, "spectrum/k", "text"), "is not numbers of shape"),
        (lambda file: replace(file, "correlation/modes", [40]), "shells that it does not have"),
    ],
)
def test_a_file_that_is_not_this_format_is_refused(copy, change, cause):
    with h5py.File(copy, "r+") as file:
        change(file)
    with pytest.raises(InputError, match=cause):
        read_results(copy)


@pytest.mark.parametrize(
    "damage", [lambda data: bytes([data[0] ^ 1]) + data[1:], lambda data: bytes(len(data))]
)
def test_a_changed_bit_or_a_wiped_dataset_is_found(copy, damage):
    with h5py.File(copy) as file:
        chunk = file["spectrum/steady"].id.get_chunk_info(0)
    content, place = bytearray(copy.read_bytes()), slice(chunk.byte_offset, chunk.byte_offset + chunk.size)
    content[place] = damage(bytes(content[place]))
    copy.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_results(copy)


@given(share=st.floats(0, 0.999))
def test_a_truncated_file_is_refused(stored, share):
    content = stored[1].read_bytes()
    path = stored[1].with_name("truncated.h5")
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="damaged"):
        read_results(path)


def test_a_missing_file_is_named(tmp_path):
    for source in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match=f"no results: {source}"):
            read_results(source)
