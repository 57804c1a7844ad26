"""Turns a failure on one rank into the same failure on all, so that no rank is left waiting."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from fhdpetsc.errors import InputError, RunError

T = TypeVar("T")

# These reach every rank of a group at once, so even a block that communicates within groups can share them.
GROUP_ERRORS = (InputError, RunError)


@contextmanager
def together(comm: Any, kinds: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    """If the block raises on any rank, raise on all. Inside it, no rank may wait for one that fails."""
    try:
        yield
    except kinds as error:
        share_failure(comm, error)
    share_failure(comm, None)


def share_failure(comm: Any, error: Exception | None) -> None:
    """Raise this rank's error if it has one, else that of the first rank that has."""
    everyones = comm.allgather(None if error is None else _for_other_ranks(error, comm.rank))
    for failure in (error, *everyones):
        if failure is not None:
            raise failure


def all_arrive(comm: Any, patience: float) -> bool:
    """Whether all ranks get here in time. If an error hit only some, the rest may wait elsewhere."""
    barrier, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def on_root(comm: Any, action: Callable[[], T]) -> T:
    """Call `action` on rank 0 alone, and give every rank its result or its failure."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Word a full disk, a quota or a vanished folder as a RunError."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def file_on_root(
    comm: Any, path: Path, create: Callable[[Path], AbstractContextManager[T]]
) -> Iterator[T | None]:
    """The open file on rank 0, and None elsewhere. All ranks learn if it fails to open or to close."""
    with ExitStack() as stack:
        file = None
        with together(comm), writing(path):
            if comm.rank == 0:
                path.parent.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context(create(path))
        yield file
        with together(comm), writing(path):
            stack.close()


def _for_other_ranks(error: Exception, rank: int) -> Exception:
    for kind in GROUP_ERRORS:
        if isinstance(error, kind):
            return kind(str(error))
    return RunError(f"rank {rank} failed with {type(error).__name__}: {error}")
