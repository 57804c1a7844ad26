"""Starts MPI and PETSc with the options that follow `--`."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

from fhdpetsc.doctor.launcher import refuse_serial_copies, start_mpi
from fhdpetsc.errors import InputError, refusing, warn

_LONGEST_FILE = 1 << 20
_FILE_OPTIONS = ("-options_file", "-options_file_yaml")


@contextmanager
def petsc_session(options: Sequence[str]) -> Iterator[Any]:
    """Start PETSc and give MPI's world. Import fhdpetsc.grid only inside this block."""
    rewritten = check_options(options)
    world = start_mpi()
    refuse_serial_copies(world)
    import petsc4py
    import petsc4py.lib

    # NumPy raises a ValueError for a module that was compiled for another.
    with refusing("PETSc does not load", ImportError, ValueError, hint=". Run 'fhdpetsc setup'"):
        petsc4py.lib.ImportPETSc()
    words, cannot_start = list(options), f"PETSc cannot start with the options '{' '.join(options)}'"
    with refusing(cannot_start, RuntimeError), ExitStack() as stack:
        for index, text in rewritten.items():
            plain_copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), Path(words[index]).name)
            plain_copy.write_text(text, encoding="utf-8")
            words[index] = str(plain_copy)
        # PETSc's signal handlers would abort on SIGTERM, and on SIGHUP even under nohup.
        petsc4py.init(["fhdpetsc", "-no_signal_handler", *words])
    yield world
    warn_of_unused_options()
    sys.stdout.flush()  # -log_view prints from C as the process ends, and must come after our lines.


def warn_of_unused_options() -> None:
    from fhdpetsc.linalg.options import unused_options

    for name in unused_options():
        warn(
            f"the PETSc option {name} had no effect: it is misspelt, or this solver does not read it "
            "(the prefixes are -stokes_, -coupled_ and each scalar's name, as in -concentration_)"
        )


def check_options(options: Sequence[str]) -> dict[int, str]:
    """Refuse options that PETSc would silently ignore, or that would make it abort with no message.

    Returns the text of each options file that is not UTF-8 with Unix line ends, by its place in `options`.
    """
    rewritten = {}
    for index, (before, word) in enumerate(pairwise(["", *options, "-end"])):
        if word.startswith("--") or word == "-o":
            raise InputError(f"{word} follows --, where only PETSc's options go; put it before the --")
        if not _is_name(word) and not _is_name(before):
            raise InputError(f"'{word}' is not a PETSc option; those start with a dash, as in -log_view")
        if _is_name(word) and "=" in word:
            raise InputError(f"PETSc takes a value after a space: write {word.replace('=', ' ', 1)}")
        if before.lower() in _FILE_OPTIONS:
            text, is_plain = _options_text(before, word)
            if not is_plain:
                rewritten[index] = text
        if before.lower() == "-log_view" and ":" in word:
            _check_log_file(word.split(":")[1])
    return rewritten


def read_options(options: Sequence[str]) -> dict[str, str]:
    """What PETSC_OPTIONS and these words would give PETSc, without starting it. YAML is not read."""
    check_options(options)
    found: dict[str, str] = {}
    for name, value in _pairs([*os.environ.get("PETSC_OPTIONS", "").split(), *options]):
        found[name] = value
        if name == "options_file":
            found.update(_pairs(re.sub(r"#.*", "", _options_text("-options_file", value)[0]).split()))
    return found


def _pairs(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    for word, following in pairwise([*words, "-end"]):
        if _is_name(word):
            yield word[1:].lower(), "" if _is_name(following) else following


def _is_name(word: str) -> bool:
    return word.startswith("-") and word[1:2].isalpha() and word.lower() not in ("-inf", "-infinity", "-nan")


def _options_text(option: str, name: str) -> tuple[str, bool]:
    """An options file's text, and whether PETSc would read just that from the file as it is."""
    from fhdpetsc.case.reading.text import decode  # Not at the top, so that --help does not wait for it.

    if _is_name(name):
        raise InputError(f"{option} needs the name of a file")
    cannot_read = f"cannot read the PETSc options file {name}"
    with refusing(cannot_read, OSError), open(name, "rb") as file:
        # Reading a pipe would leave nothing in it for PETSc.
        data = file.read(_LONGEST_FILE + 1) if Path(name).is_file() else b""
    if len(data) > _LONGEST_FILE:
        raise InputError(f"{name} is too large for PETSc options: the limit is {_LONGEST_FILE:,} bytes")
    with refusing(cannot_read, InputError):
        text = re.sub(r"\r+\n|\r", "\n", decode(data).lstrip("\ufeff"))
    if not (option.endswith("yaml") or name.endswith((".yaml", ".yml")) or text.startswith(("---", "%YAML"))):
        for number, line in enumerate(text.split("\n"), start=1):
            if line.strip(" \t") and not line.lstrip(" \t").lower().startswith(("-", "#", "alias")):
                raise InputError(f"line {number} of {name} is neither a PETSc option nor a # comment")
    return text, text.encode() == data


def _check_log_file(name: str) -> None:
    """Check the file now, because PETSc opens it only when the run is over."""
    if name and (Path(name).is_dir() or not os.access(Path(name).parent, os.W_OK)):
        raise InputError(f"-log_view cannot write to {name}")
