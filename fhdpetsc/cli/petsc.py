"""Starts MPI and PETSc with the options that follow `--`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


@contextmanager
def petsc_session(options: Sequence[str]) -> Iterator[Any]:
    """Start PETSc and give MPI's world. Import fhdpetsc.grid only inside this block."""
    import petsc4py
    from mpi4py import MPI

    petsc4py.init(["fhdpetsc", *options])
    yield MPI.COMM_WORLD
