"""Snapshots: the fields at one step, for analysis, for pictures, and to start other runs from."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fhdpetsc._version import __version__
from fhdpetsc.io.atomic import atomic_hdf5
from fhdpetsc.io.collective import file_on_root
from fhdpetsc.io.labels import label_datasets
from fhdpetsc.io.planes import write_field

if TYPE_CHECKING:
    from fhdpetsc.case import Case
    from fhdpetsc.grid import Grid
    from fhdpetsc.integrators import State
    from fhdpetsc.io.origin import Origin

FORMAT_VERSION = 4
FOLDER_NAME = "snapshots"
FILE_PATTERN = re.compile(r"step_([0-9]{8}|[1-9][0-9]{8,})\.h5")


def snapshot_path(folder: Path, step: int) -> Path:
    return folder / FOLDER_NAME / f"step_{step:08d}.h5"


def list_snapshots(folder: Path) -> list[int]:
    """The steps that have a snapshot, in order."""
    names = [path.name for path in (folder / FOLDER_NAME).glob("step_*.h5")]
    return sorted(int(match[1]) for name in names if (match := FILE_PATTERN.fullmatch(name)))


def write_snapshot(folder: Path, case: Case, origin: Origin, grid: Grid, state: State) -> None:
    """Collective."""
    step, velocity = state.step, state.velocity
    grid.fill_velocity_halo(velocity)
    seeds = {*origin.seeds, case.noise.seed} if step and case.noise.amplitude else origin.seeds
    low = velocity[grid.interior]

    def centred(k: int) -> np.ndarray:
        plane = np.zeros((*grid.shape[1:], 3))
        for axis in range(grid.dim):
            high_faces = list(grid.interior)
            high_faces[-1 - axis] = slice(2, None)
            plane[..., axis] = 0.5 * (low[axis][k] + velocity[axis][tuple(high_faces)][k])
        return plane

    with file_on_root(grid.comm, snapshot_path(folder, step), atomic_hdf5) as file:
        for name, field in state.scalars.items():
            write_field(file, name, grid, field[grid.interior].__getitem__)
        for axis, name in enumerate("xyz"[: grid.dim]):
            walled_axis = axis if case.boundary.walls(axis) else None
            write_field(file, f"velocity/{name}", grid, low[axis].__getitem__, walled_axis)
        write_field(file, "cell_velocity", grid, centred)
        if file is not None:
            file.attrs.update(
                format_version=FORMAT_VERSION,
                fhdpetsc_version=__version__,
                case=case.to_toml(),
                step=step,
                time=step * case.time.step,
                spacing=case.grid.spacing,
                seed=case.noise.seed,
                noise_seeds=np.array(sorted(seeds), np.int64),
            )
            label_datasets(file, case)
