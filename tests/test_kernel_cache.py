import errno
import importlib
import os
import pkgutil
import resource
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import numba
import pytest

import fhdpetsc
from fhdpetsc import compiled, kernel_cache
from fhdpetsc.doctor.diagnosis import judge_cache
from fhdpetsc.doctor.examination import warm_kernels

SOURCE = """\
from fhdpetsc.compiled import inline, kernel

@inline
def factor():
    return 3.0

@kernel
def triple(x: float) -> float:
    return factor() * x
"""


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """A package of one kernel, which stands in for fhdpetsc, and an empty cache."""
    source = tmp_path / "toy" / "tiny.py"
    source.parent.mkdir()
    source.write_text(SOURCE)
    kernel_cache.folders()  # The folder's name is worked out once, and must be the real package's.
    monkeypatch.setattr(kernel_cache, "PACKAGE", source.parent)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield source
    for name in ("toy", "toy.tiny"):
        sys.modules.pop(name, None)


def compiles(expected=6.0):
    """Import the kernel afresh, check its answer, and tell whether it had to be compiled."""
    sys.modules.pop("toy.tiny", None)
    triple = importlib.import_module("toy.tiny").triple
    assert triple(2.0) == expected
    return not triple.stats.cache_hits


def files(folder):
    return sorted(path.name for path in folder.rglob("*") if not path.is_dir())


def finding():
    return judge_cache(kernel_cache.survey())


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 4] ^= 1
    file.write_bytes(data)


DAMAGE = {
    "empty": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-1]),
    "garbage": lambda file: file.write_bytes(bytes(range(256))),
    "flipped bit": flip_a_bit,
    "missing": Path.unlink,
    "folder": lambda file: (file.unlink(), (file / "inside").mkdir(parents=True)),
    "pipe": lambda file: (file.unlink(), os.mkfifo(file)),
    "looping link": lambda file: (file.unlink(), file.symlink_to(file)),
}
ENTRY = ["toy.tiny.triple.nbc", "toy.tiny.triple.nbi"]


@pytest.mark.parametrize("name", ENTRY)
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_reported_and_costs_one_compile(tiny, damage, name):
    (folder,) = kernel_cache.folders()
    assert compiles()
    DAMAGE[damage](folder / name)
    assert finding().status == "warning" and f"{folder}, and 1 damaged" in finding().text
    assert compiles() and not compiles()
    assert files(folder) == ENTRY and finding().text == f"1 of 1 kernels are compiled in {folder}"


def test_an_edit_is_compiled_and_is_no_damage(tiny):
    assert compiles()
    tiny.write_text(SOURCE.replace("3.0", "4.0"))
    assert finding().status == "ok" and "0 of 1" in finding().text
    assert compiles(8.0) and not compiles(8.0)


@pytest.mark.parametrize("name", ["compiled.py", "lanes.py"])
def test_an_edit_of_what_all_kernels_use_compiles_them_again(tiny, name):
    tiny.with_name(name).write_text("# one version")
    assert compiles() and not compiles()
    tiny.with_name(name).write_text("# another")
    assert compiles() and not compiles()


def test_kernels_are_compiled_even_if_the_user_turns_numba_off(tiny, monkeypatch):
    tiny.write_text(
        "from fhdpetsc.lanes import halves\n"
        + SOURCE.replace("return 3.0", "halves(1.0, 2.0) * 2.0; return 3.0")
    )
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert compiles() and not compiles()
    assert not numba.extending.is_jitted(numba.njit(lambda: 0))


def test_a_file_in_the_way_is_removed_only_inside_the_cache(tiny):
    (folder,) = kernel_cache.folders()
    folder.parent.mkdir(parents=True)
    folder.touch()
    assert compiles() and not compiles()
    shutil.rmtree(folder.parent)
    folder.parent.write_text("mine")
    assert compiles() and folder.parent.read_text() == "mine"
    assert "cannot be written" in finding().text


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_costs_a_compile_and_leaves_nothing(tiny, tmp_path):
    with full_disk():
        results, seen = [compiles(), compiles()], finding()
    assert results == [True, True] and files(tmp_path) == ["tiny.py"]
    assert seen.status == "warning" and "NUMBA_CACHE_DIR" in seen.remedy


def make_read_only(folder, monkeypatch):
    """Permissions do not hold root back."""
    write = Path.write_bytes

    def refuse(path, data):
        if folder in path.parents:
            raise OSError(errno.EROFS, "Read-only file system")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", refuse)


def test_a_read_only_cache_is_read_and_what_it_lacks_goes_to_the_next(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "shared"))
    shared, own = kernel_cache.folders()
    assert compiles()
    make_read_only(shared, monkeypatch)
    assert not compiles() and not own.exists()
    assert finding().status == "ok" and str(shared) in finding().text
    (shared / ENTRY[0]).write_text("")
    assert compiles() and not compiles() and files(own) == ENTRY


def test_a_newly_chosen_folder_is_filled_from_the_default_one(tiny, tmp_path, monkeypatch):
    assert compiles()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert not compiles() and files(tmp_path / "chosen") == ENTRY


def test_ranks_heal_a_cache_together_in_silence(python, tiny, tmp_path):
    def run(ranks):
        program = "from toy.tiny import triple; assert triple(2.0) == 6; print(len(triple.stats.cache_hits))"
        environment = {"XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}
        done = python("-c", program, ranks=ranks, cwd=tmp_path, env=environment)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    assert run(1) == "0"
    flip_a_bit(next(tmp_path.rglob("*.nbc")))
    run(4)
    assert run(1) == "1" and files(tmp_path / "home") == ENTRY


def test_set_up_compiles_what_is_missing_and_says_so(tiny, capsys):
    warm_kernels()
    assert capsys.readouterr().out == f"setup: compiling 1 kernel into {kernel_cache.folders()[0]}\n"
    assert not compiles()
    del sys.modules["toy.tiny"]
    warm_kernels()
    assert capsys.readouterr().out == "" and "toy.tiny" not in sys.modules


def test_set_up_does_not_compile_what_it_cannot_keep(tiny, tmp_path, monkeypatch, capsys):
    make_read_only(tmp_path, monkeypatch)
    warm_kernels()
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().out and "toy.tiny" not in sys.modules


def test_set_up_knows_every_kernel_and_the_room_they_take():
    found = set()
    for module in pkgutil.walk_packages(fhdpetsc.__path__, "fhdpetsc."):
        if "fhdpetsc.compiled import" in Path(importlib.util.find_spec(module.name).origin).read_text():
            found |= {
                f"{value.__module__}.{value.__name__}"
                for value in vars(importlib.import_module(module.name)).values()
                if numba.extending.is_jitted(value) and isinstance(value._cache, compiled._Cache)
            }
    assert found and found == {entry.name for entry in kernel_cache.kernels()}
    assert sum(len(entry.load() or b"") for entry in kernel_cache.kernels()) < kernel_cache._ROOM_BYTES
