"""results.h5: reading and writing it. Needs neither MPI nor PETSc."""

import os
import re
from collections.abc import Iterable, Iterator, KeysView, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from fhdpetsc._version import __version__
from fhdpetsc.analysis.decay import decay_datasets
from fhdpetsc.analysis.tally import Arrays, Plane, within
from fhdpetsc.errors import InputError, refusing, warn
from fhdpetsc.io.atomic import atomic_hdf5
from fhdpetsc.io.dimensions import ONLY_A_SCALE, RESULT_AXES, attach_scales, labelled_tree
from fhdpetsc.io.labels import label_datasets, stored_shapes

if TYPE_CHECKING:
    import xarray

    from fhdpetsc.case import Case

FORMAT_VERSION = 4
FILE_NAME = "results.h5"
# Matches the names of the datasets that are as large as the grid.
GRID_SIZED = re.compile(r"structure_factor/(?!k[xyz]$)\w+$")

# Of the signal's datasets, and of each field's own.
_DIMENSIONS = {
    "spectrum/k": ("shells",),
    "spectrum/k_modified": ("shells",),
    "spectrum/transient": ("records", "shells"),
    "spectrum/transient_error": ("records", "shells"),
    "spectrum/steady": ("shells",),
    "spectrum/steady_error": ("shells",),
    "correlation/lag": ("lags",),
    "correlation/modes": ("modes",),
    "correlation/value": ("modes", "lags"),
    "correlation/value_error": ("modes", "lags"),
}


class Results:
    """What a run, a merge or the theory gives: arrays by name, as in `results["spectrum/steady"]`.

    `datasets` holds them all, `attributes` says where they came from, and `case` is what was asked for.
    """

    def __init__(
        self,
        case: "Case | str",
        datasets: Mapping[str, ArrayLike],
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(case, str):
            self.case = case
        self.datasets = {name: np.asarray(values) for name, values in datasets.items()}
        self.attributes: dict[str, Any] = {
            "kind": "run",
            "fhdpetsc_version": __version__,
            "numpy_version": np.__version__,
            "h5py_version": h5py.__version__,
            "format_version": FORMAT_VERSION,
            **(attributes or {}),
            "case": case if isinstance(case, str) else case.to_toml(),
        }

    @cached_property
    def case(self) -> "Case":
        from fhdpetsc.case import Case

        with refusing("the case stored with these results is damaged", InputError):
            return Case.from_toml(self.attributes["case"])

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.datasets:
            raise KeyError(f"these results have no {name!r}; they have {', '.join(self._public_names())}")
        return self.datasets[name]

    def __contains__(self, name: object) -> bool:
        return name in self.datasets

    def __iter__(self) -> Iterator[str]:
        return iter(self.datasets)

    def keys(self) -> KeysView[str]:
        return self.datasets.keys()

    def to_xarray(self) -> "xarray.DataTree":
        """The datasets by the same names, with named dimensions, coordinates and units."""
        public = {name: self.datasets[name] for name in self._public_names()}
        return labelled_tree(public, self.attributes, self.case)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {self.datasets[name].shape}" for name in self._public_names())
        return f"<Results: {shapes}>"

    def _public_names(self) -> list[str]:
        return sorted(name for name in self.datasets if not name.startswith("tally/"))


def warnings_of(results: Results) -> list[str]:
    """What the run warned of. Results of format 1 did not keep that, so their case is judged now."""
    if "warnings" in results.attributes or results.attributes["kind"] == "theory":
        return str(results.attributes.get("warnings", "")).splitlines()
    from fhdpetsc.case.advice.checks import advice

    return advice(results.case)


def failure_of(results: Results) -> str:
    """Completes "the run failed ...", and is empty if it did not."""
    return results.attributes.get("failure", "before its end") if results.attributes.get("failed") else ""


def repeat_warnings(results: Results, label: str) -> None:
    """Warn again of all that the run warned of, and of its failure."""
    warn(*(f"{label} ran with this warning: {text}" for text in warnings_of(results)), stacklevel=3)
    if failure := failure_of(results):
        warn(f"{label} FAILED {failure}", stacklevel=3)


def write_results(folder: str | os.PathLike[str], results: Results, planes: Iterable[Plane] = ()) -> Path:
    """Replace folder/results.h5 atomically. `planes` streams datasets too large to hold. Raises OSError."""
    path = Path(folder) / FILE_NAME
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_hdf5(path) as file:
        file.attrs.update(results.attributes, format_version=FORMAT_VERSION)
        for name, values in results.datasets.items():
            file.create_dataset(name, data=values, **_protection(values))
        for name, shape, index, values in planes:
            if name not in file:
                file.create_dataset(name, shape, float, chunks=(1, *shape[1:]), fletcher32=True)
            file[name][index] = values
        label_datasets(file, results.case)
        attach_scales(file, RESULT_AXES)
    return path


def _protection(values: np.ndarray) -> dict[str, Any]:
    """The filters that let a reader find damage. Neither scalars nor empty datasets can have any."""
    if not (values.ndim and values.size):
        return {}
    # A small dataset that is overwritten with zeros would pass its checksum, but fails to decompress.
    return {"fletcher32": True, "compression": "gzip" if values.size <= 4096 else None}


def file_of(source: Path) -> Path:
    """The results file, given it or its folder."""
    return source / FILE_NAME if os.path.isdir(source) else source


@contextmanager
def reading(path: Path, what: str = "results") -> Iterator[h5py.File]:
    """Open an HDF5 file. Whatever goes wrong with it in the block becomes an InputError."""
    try:
        # Through a Python file, HDF5 takes no lock: many cluster file systems have none to give.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"no {what}: {path} does not exist") from None
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    except (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError, MemoryError) as error:
        raise InputError(f"{path} is damaged, or is not a {what} file: {error}") from None


def read_results(source: str | os.PathLike[str], *, grid_sized: bool = True) -> Results:
    """Read an output folder's results.h5, or such a file itself.

    With `grid_sized=False` the structure factors over all wavevectors are left out, to save memory.
    Raises InputError if the file is missing, damaged, or of a newer format.
    """
    path = file_of(Path(source))
    with reading(path) as file:
        attributes = {name: _plain(value) for name, value in file.attrs.items()}
        _check_format(path, attributes)
        datasets = datasets_in(file, grid_sized)
    _check_layout(path, datasets)
    results = Results(attributes["case"], datasets, attributes)
    if attributes["format_version"] < 4 and "correlation/value" in datasets:
        # Old files keep opening even if they lack something that this needs.
        with suppress(InputError, LookupError, ValueError):
            results.datasets |= decay_datasets(results.case, datasets)
    return results


def datasets_in(group: h5py.Group, grid_sized: bool = True) -> Arrays:
    wanted = (
        (name, group[name]) for name in stored_shapes(group) if grid_sized or not GRID_SIZED.match(name)
    )
    return {name: np.asarray(dataset[()]) for name, dataset in wanted if ONLY_A_SCALE not in dataset.attrs}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def refuse_newer(path: Path, version: float, known: int) -> None:
    if version > known:
        raise InputError(
            f"{path} has format version {version}, newer than the version {known} that "
            f"fhdpetsc {__version__} reads; upgrade fhdpetsc"
        )


def _check_format(path: Path, attributes: Mapping[str, Any]) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"{path} is damaged, or is not a results file: it has no valid format_version")
    refuse_newer(path, version, FORMAT_VERSION)
    if not isinstance(attributes.get("case"), str):
        raise InputError(f"{path} is damaged, or is not a results file: it does not hold its case")


def _check_layout(path: Path, datasets: Mapping[str, np.ndarray]) -> None:
    lengths: dict[str, int] = {}
    for name, dimensions in _required(datasets):
        if name not in datasets:
            raise InputError(f"{path} is damaged, or is not a results file: it has no dataset {name!r}")
        values = datasets[name]
        expected = tuple(lengths.setdefault(*pair) for pair in zip(dimensions, values.shape, strict=False))
        if values.dtype.kind not in "fiu" or values.ndim != len(dimensions) or values.shape != expected:
            raise InputError(f"{path} is damaged: {name!r} is not numbers of shape ({', '.join(dimensions)})")
        is_modes = name.endswith("correlation/modes")
        if is_modes and (values.dtype.kind == "f" or np.any((values < 1) | (values > lengths["shells"]))):
            raise InputError(f"{path} is damaged: {name!r} names shells that it does not have")


def _required(datasets: Mapping[str, np.ndarray]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The datasets that must go with those that are there, and their dimensions."""
    yield "time", ("records",)
    if not any(name.startswith(("profile/", "spectrum/", "correlation/", "fields/")) for name in datasets):
        return  # A fluid alone.
    several = sorted({name.split("/")[0] for name in within("fields", datasets)})
    for field in several or ["temperature" if "profile/temperature" in datasets else "concentration"]:
        yield f"profile/{field}", ("records", "heights")
    windows = sorted({f"windows/{name.split('/')[0]}/" for name in within("windows", datasets)})
    for window, subject in product(("", *windows), ("", *(f"fields/{field}/" for field in several))):
        has_lags = bool(within(f"{window}{subject}correlation", datasets))
        for name, dimensions in _DIMENSIONS.items():
            if (name.startswith("spectrum/") or has_lags) and not (window and "records" in dimensions):
                yield window + subject + name, dimensions
