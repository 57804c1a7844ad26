import pytest

from fhdpetsc.io.atomic import atomic_path

FULL_DISK = """
import pathlib, resource, signal, sys
import numpy as np
from fhdpetsc.io.atomic import atomic_hdf5

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    with atomic_hdf5(pathlib.Path(sys.argv[1])) as file:
        for name in "abc":
            file.create_dataset(name, data=np.ones(10_000), fletcher32=True)
        print("the block went on")
except OSError as error:
    print(error.strerror)
"""


def test_the_old_file_stays_until_the_new_one_is_whole(tmp_path):
    target = tmp_path / "file"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    with atomic_path(target) as temporary:
        temporary.write_text("new")
        assert target.read_text() == "old"
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_a_full_disk_is_one_clean_error(tmp_path, python):
    target = tmp_path / "file.h5"
    target.write_text("old")
    done = python("-c", FULL_DISK, target)
    assert (done.returncode, done.stdout, done.stderr) == (0, "the block went on\nFile too large\n", "")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]
