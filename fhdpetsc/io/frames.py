"""Frames: the signal's δc⊥ every few steps, in single precision.

They are stored in batches, each a file that is named by its first step and never changed. A batch ends at
every checkpoint, so a resume only has to remove the files that begin after its own.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fhdpetsc._version import __version__
from fhdpetsc.analysis.shells import cell_centres
from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.io import snapshots
from fhdpetsc.io.atomic import atomic_hdf5
from fhdpetsc.io.collective import writing
from fhdpetsc.io.dimensions import FRAME_AXES, attach_scales
from fhdpetsc.io.labels import label_datasets
from fhdpetsc.io.results import reading, refuse_newer

FORMAT_VERSION = 4
FOLDER_NAME = "frames"
FILE_PATTERN = snapshots.FILE_PATTERN
# Counts of values. Small frames share a chunk, which compresses better and costs less.
_MOST_IN_A_BATCH, _MOST_IN_A_CHUNK = 2**22, 2**16
_MOST_FRAMES_IN_A_BATCH = 2**14


def list_batches(folder: Path) -> dict[int, Path]:
    """By their first steps, in order."""
    paths = (folder / FOLDER_NAME).glob("step_*.h5")
    return dict(
        sorted((int(match[1]), path) for path in paths if (match := FILE_PATTERN.fullmatch(path.name)))
    )


def drop_frames_after(folder: Path, step: int) -> None:
    for first, path in reversed(list_batches(folder).items()):
        if first > step:
            path.unlink()


class FrameWriter:
    """Holds frames until they fill a batch, or until `flush`. Raises RunError if it cannot write."""

    def __init__(self, folder: Path, case: Case) -> None:
        self._folder, self._case = folder / FOLDER_NAME, case
        self._held: dict[int, np.ndarray] = {}

    def add(self, step: int, plane: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            self._held[step] = (plane if self._case.grid.dim == 3 else plane[0]).astype(np.float32)
        if len(self._held) >= min(_MOST_IN_A_BATCH // plane.size, _MOST_FRAMES_IN_A_BATCH):
            self.flush()

    def flush(self) -> None:
        if not self._held:
            return
        case, steps, frames = self._case, np.array(list(self._held)), np.stack(list(self._held.values()))
        chunks = (min(max(_MOST_IN_A_CHUNK // frames[0].size, 1), len(frames)), *frames.shape[1:])
        with writing(path := self._folder / f"step_{steps[0]:08d}.h5"):
            self._folder.mkdir(exist_ok=True)
            with atomic_hdf5(path) as file:
                file.attrs.update(
                    format_version=FORMAT_VERSION, fhdpetsc_version=__version__, case=case.to_toml()
                )
                filters = {"shuffle": True, "compression": "gzip", "compression_opts": 1, "fletcher32": True}
                file.create_dataset("fluctuation", data=frames, chunks=chunks, **filters)
                file["step"], file["time"] = steps, steps * case.time.step
                for axis in range(0, case.grid.dim, 2):
                    file["xyz"[axis]] = cell_centres(case, axis)
                label_datasets(file, case)
                attach_scales(file, FRAME_AXES)
        self._held.clear()


class Frames:
    """A folder's frames, in order. `times` is read at once, and the pictures only when they are asked for."""

    def __init__(self, folder: Path, case: Case) -> None:
        self._batches: dict[Path, np.ndarray] = {}
        for path in list_batches(folder).values():
            with reading(path, "frames") as file:
                refuse_newer(path, file.attrs["format_version"], FORMAT_VERSION)
                self._batches[path] = times = file["time"][()]
                if file["fluctuation"].shape != (len(times), *case.grid.cells[::2][::-1]):
                    raise InputError(f"{path} does not fit the grid of the results beside it")
        self.times = np.concatenate([np.zeros(0), *self._batches.values()])

    def pictures(self, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """Those with these sorted numbers."""
        for path, times in self._batches.items():
            if (own := chosen[(chosen >= 0) & (chosen < len(times))]).size:
                with reading(path, "frames") as file:
                    dataset = file["fluctuation"]
                    found = [dataset[number] for number in own]
                yield from found
            chosen = chosen - len(times)
