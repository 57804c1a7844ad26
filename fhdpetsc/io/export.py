"""Results as CSV tables: one header line of plain names, then one row for each combination of coordinates."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fhdpetsc.analysis.shells import heights
from fhdpetsc.analysis.tally import Arrays, within
from fhdpetsc.io.atomic import atomic_path
from fhdpetsc.io.results import GRID_SIZED, Results
from fhdpetsc.progress import report, task

_ROWS_AT_ONCE = 2**14
_GROWTH_RATES = ("growth_rate", "starting_growth_rate")


@task("writing the tables")
def export_tables(results: Results, folder: Path) -> list[Path]:
    """Write every table that the results have data for, and return the files. Raises OSError."""
    tables = dict(_tables(results))
    folder.mkdir(parents=True, exist_ok=True)
    return [_write_table(folder / f"{name}.csv", columns) for name, columns in tables.items()]


def _tables(results: Results) -> Iterator[tuple[str, Arrays]]:
    """The columns of a table broadcast against each other."""
    time = results["time"][:, None]
    shells = {
        "shell": 1 + np.arange(results["spectrum/k"].size),
        "k": results["spectrum/k"],
        "k_modified": results["spectrum/k_modified"],
    }
    profiles = {name: rows for name, rows in within("profile", results.datasets).items() if rows.ndim == 2}
    y = results["profile/y"] if "profile/y" in results else heights(results.case)
    yield "profile", {"time": time, "y": y, **profiles}
    yield "spectrum_transient", {"time": time, **shells, **_with_error(results, "spectrum/transient")}
    yield "spectrum_steady", shells | _with_error(results, "spectrum/steady")
    if "correlation/value" in results:
        chosen = {name: column[results["correlation/modes"] - 1, None] for name, column in shells.items()}
        yield (
            "correlation",
            chosen | {"lag": results["correlation/lag"], **_with_error(results, "correlation/value")},
        )
    yield from _theory_tables(results, y, shells)
    if "picture/fluctuation" in results:
        place = {name: results[f"picture/{name}"] for name in "xz" if f"picture/{name}" in results}
        if "z" in place:
            place["z"] = place["z"][:, None]
        yield "picture", place | {"fluctuation": results["picture/fluctuation"]}
    if box := within("structure_factor/shells", results.datasets):
        yield "structure_factor_shells", {"k": box.pop("k"), "modes": box.pop("count"), **_as_spectra(box)}
    if whole := {name.split("/")[1]: results[name] for name in filter(GRID_SIZED.match, results)}:
        names = ["kz", "ky", "kx"][-results.case.grid.dim :]
        axes = np.ix_(*(results[f"structure_factor/{name}"] for name in names))
        yield "structure_factor", dict(zip(names[::-1], axes[::-1], strict=True)) | _as_spectra(whole)
    for name in filter(re.compile(r"observables/\w+/(transient|steady)$").match, results):
        indices = np.indices(results[name].shape, sparse=True)
        place = {"time": results["time"][indices[0]]} if name.endswith("transient") else {}
        place |= {f"index_{axis}": index for axis, index in enumerate(indices[len(place) :])}
        yield name.replace("/", "_"), place | _with_error(results, name, "value")


def _theory_tables(results: Results, y: np.ndarray, shells: Arrays) -> Iterator[tuple[str, Arrays]]:
    if "profile/steady" in results:
        yield "profile_steady", {"y": y, "concentration": results["profile/steady"]}
    spectrum = within("spectrum", results.datasets)
    if rates := {name: values for name, values in spectrum.items() if name in _GROWTH_RATES}:
        yield "growth_rates", shells | rates
    if "relaxation/rate" in results:
        columns = {name: results[f"relaxation/{name}"] for name in ("rate", "frequency", "share")}
        yield "relaxation", {"k": shells["k"][:, None], **columns}


def _with_error(results: Results, name: str, column: str = "S") -> Arrays:
    return {column: results[name], f"{column}_error": results[f"{name}_error"]}


def _as_spectra(arrays: Arrays) -> Arrays:
    return {f"S_{name}": arrays[name] for name in sorted(arrays)}


def _write_table(path: Path, columns: Arrays) -> Path:
    full = np.broadcast_arrays(*columns.values())
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="ascii") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        for first in range(0, full[0].size, _ROWS_AT_ONCE):
            report(first / full[0].size)
            pieces = [column.flat[first : first + _ROWS_AT_ONCE].tolist() for column in full]
            # A spreadsheet would take "-inf" for a formula.
            rows = zip(*pieces, strict=True)
            writer.writerows([value if math.isfinite(value) else "nan" for value in row] for row in rows)
    return path
