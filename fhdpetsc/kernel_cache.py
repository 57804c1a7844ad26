"""Compiled kernels on disk. Whatever is wrong with the files or their folder, it only costs a compile.

Numba's own cache runs damaged machine code, raises on a full disk and ignores a folder that is read-only.
"""

import hashlib
import os
import re
import secrets
import shutil
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy

PACKAGE = Path(__file__).parent

_KERNEL = re.compile(rb"^@(?:kernel|reduction)\b.*\ndef (\w+)", re.MULTILINE)
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK")
_CHECKSUM_BYTES = 32
# Enough for all the kernels, whose size depends on the processor.
_ROOM_BYTES = 3_000_000


def folders() -> list[Path]:
    """Where kernels are kept, the first choice first."""
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    roots = map(os.path.expanduser, filter(None, (os.environ.get("NUMBA_CACHE_DIR"), f"{home}/fhdpetsc")))
    # expanduser leaves the ~ if the user has no home, as in some containers. Skip such a folder.
    return [Path(root, _target()) for root in roots if not root.startswith("~")]


@cache
def _target() -> str:
    """A name for this installation on this kind of processor."""
    target = [PACKAGE.resolve(), sys.implementation.cache_tag]
    target += [library.__version__ for library in (numba, llvmlite, numpy)]
    target += [getattr(numba.config, name, None) for name in _SETTINGS]
    target += [llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_process_triple()]
    with suppress(RuntimeError):
        target.append(llvmlite.binding.get_host_cpu_features().flatten())
    return hashlib.sha256(repr(target).encode()).hexdigest()[:16]


class Entry:
    """One kernel. Its .nbi says which source was compiled; its .nbc is a checksum of both, then the code."""

    def __init__(self, module: str, function: str, source: Path) -> None:
        self.module, self.name = module, f"{module}.{function}"
        self._stamp = _checksum(*map(_read, (source, PACKAGE / "compiled.py", PACKAGE / "lanes.py")))

    def load(self) -> bytes | None:
        choices = folders()
        for place, folder in enumerate(choices):
            if (code := self.code_in(folder)) is not None:
                self._save_to_first(choices[:place], code)
                return code
        return None

    def save(self, code: bytes) -> None:
        # Ranks compile at the same time, so another may have saved this kernel already.
        if self.load() is None:
            self._save_to_first(folders(), code)

    def code_in(self, folder: Path) -> bytes | None:
        stamp, code = self._stored(folder)
        return code if stamp == self._stamp else None

    def is_damaged_in(self, folder: Path) -> bool:
        return any(map(os.path.lexists, self._files(folder))) and self._stored(folder)[1] is None

    def _files(self, folder: Path) -> tuple[Path, Path]:
        return folder / f"{self.name}.nbi", folder / f"{self.name}.nbc"

    def _stored(self, folder: Path) -> tuple[bytes, bytes | None]:
        stamp, data = map(_read, self._files(folder))
        checksum, code = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        return stamp, code if checksum == _checksum(stamp, code) else None

    def _save_to_first(self, choices: list[Path], code: bytes) -> None:
        for folder in choices:
            index, data = self._files(folder)
            if _write(data, _checksum(self._stamp, code) + code) and _write(index, self._stamp):
                return


def survey() -> dict[str, Any]:
    """Inspect the cache without compiling. "folder" is where new kernels would go, or else the fullest."""
    choices, entries = folders(), kernels()
    held = {folder: {entry for entry in entries if entry.code_in(folder)} for folder in choices}
    missing = [entry for entry in entries if not any(entry in found for found in held.values())]
    writable = next(filter(_has_room, choices), None) if missing else None
    return {
        "folder": str(writable or max(choices, key=lambda folder: len(held[folder]), default="~/.cache")),
        "total": len(entries),
        "ready": len(entries) - len(missing),
        "damaged": sum(any(map(entry.is_damaged_in, choices)) for entry in missing),
        "modules_to_compile": sorted({entry.module for entry in missing}),
        "can_save": writable is not None,
    }


def kernels() -> list[Entry]:
    """All the package's kernels. They are read off the source, as an import would compile them."""
    entries = []
    for source in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(source.relative_to(PACKAGE.parent).with_suffix("").parts)
        entries += [Entry(module, name.decode(), source) for name in _KERNEL.findall(_read(source))]
    return entries


def _has_room(folder: Path) -> bool:
    trial = folder / f".{secrets.token_hex(8)}.trial"
    try:
        return _write(trial, os.urandom(_ROOM_BYTES))
    finally:
        with suppress(OSError):
            trial.unlink()


def _checksum(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


def _read(file: Path) -> bytes:
    with suppress(OSError):
        if file.is_file():
            return file.read_bytes()
    return b""


def _write(file: Path, data: bytes) -> bool:
    """Replace the file atomically. A folder at its path, or a file at its folder's path, is removed first."""
    temporary = file.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        if not file.parent.is_dir():
            with suppress(OSError):
                file.parent.unlink()
            file.parent.mkdir(parents=True, exist_ok=True)
        if file.is_dir():
            shutil.rmtree(file, ignore_errors=True)
        temporary.write_bytes(data)
        temporary.replace(file)
    except OSError:
        return False
    finally:
        with suppress(OSError):
            temporary.unlink()
    return True
