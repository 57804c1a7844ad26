"""Moves fields between the ranks and a file one z plane at a time, so that no rank holds a whole 3D field.

In a file a field has shape (nz, ny, nx), or (ny, nx) in 2D.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from fhdpetsc.grid import Grid

# Gives this rank's part of its k-th plane, with shape (ny, lx), or (ny, lx, components).
PlaneSource = Callable[[int], np.ndarray]

_TAG = 7001


def planes_on_root(grid: Grid, source: PlaneSource) -> Iterator[np.ndarray]:
    """Yield each whole plane in order on rank 0, in a reused buffer. Every rank must exhaust the iterator."""
    comm = grid.comm
    blocks = comm.gather((grid.start, grid.count))
    if comm.rank != 0:
        for k in range(grid.count[2]):
            # A synchronous send: buffered ones from every rank would pile the whole field up on rank 0.
            comm.Ssend(np.ascontiguousarray(source(k)), 0, _TAG)
        return

    nx, ny, nz = grid.cells
    components = source(0).shape[2:]
    plane = np.empty((ny, nx, *components))
    owners: list[list[int]] = [[] for _ in range(nz)]
    for rank, (start, count) in enumerate(blocks):
        for z in range(start[2], start[2] + count[2]):
            owners[z].append(rank)
    for z in range(nz):
        for rank in owners[z]:
            start, count = blocks[rank]
            if rank == 0:
                part = source(z - start[2])
            else:
                part = np.empty((ny, count[0], *components))
                comm.Recv(part, rank, _TAG)
            plane[:, start[0] : start[0] + count[0]] = part
        yield plane


def write_field(
    file: Any | None, name: str, grid: Grid, source: PlaneSource, walled_axis: int | None = None
) -> None:
    """Collective; `file` is None off rank 0. Along `walled_axis` a last face of zeros is added."""
    if file is None:
        for _ in planes_on_root(grid, source):
            pass
        return

    nx, ny, nz = (cells + (axis == walled_axis) for axis, cells in enumerate(grid.cells))
    stored = np.zeros((ny, nx, *source(0).shape[2:]))
    dataset = file.create_dataset(name, (nz, *stored.shape)[3 - grid.dim :], "f8")
    if walled_axis == 2:
        dataset[nz - 1] = stored
    for z, plane in enumerate(planes_on_root(grid, source)):
        stored[: plane.shape[0], : plane.shape[1]] = plane
        dataset[z if grid.dim == 3 else ...] = stored


def read_block(stored: Any, grid: Grid, block: np.ndarray) -> None:
    """Fill this rank's (lz, ny, lx) block from an HDF5 dataset or a mapped array."""
    columns = slice(grid.start[0], grid.start[0] + grid.count[0])
    if grid.dim == 2:
        block[0] = stored[:, columns]
    else:
        for k in range(grid.count[2]):
            block[k] = stored[grid.start[2] + k, :, columns]
