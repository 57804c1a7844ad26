"""Results as CSV tables: one header line of plain names, then one row for each combination of coordinates."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fhdpetsc.analysis.shells import heights
from fhdpetsc.analysis.signal import field_prefix, of_subject, subjects
from fhdpetsc.analysis.tally import Arrays, within
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.errors import InputError
from fhdpetsc.io.atomic import atomic_path
from fhdpetsc.io.results import GRID_SIZED, Results
from fhdpetsc.progress import report, task

_ROWS_AT_ONCE = 2**14
_GROWTH = ("growth_rate", "starting_growth_rate", "growth_frequency", "starting_growth_frequency")


@task("writing the tables")
def export_tables(results: Results, folder: Path) -> list[Path]:
    """Write every table that the results have data for, and return the files. Raises OSError."""
    if not (tables := dict(_tables(results))):
        raise InputError(
            "these results hold nothing for a table: a fluid alone has no profiles or spectra, "
            "only analysis.structure_factors, your own observables, and snapshots"
        )
    folder.mkdir(parents=True, exist_ok=True)
    return [write_table(folder / f"{name}.csv", columns) for name, columns in tables.items()]


def _tables(results: Results) -> Iterator[tuple[str, Arrays]]:
    """The columns of a table broadcast against each other."""
    yield from _profile_tables(results)
    for prefix in subjects(results.case):
        for name, columns in _spectral_tables(of_subject(prefix, results.datasets), results["time"]):
            yield prefix.replace("/", "_") + name, columns
        yield from _window_tables(results, prefix)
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
        yield name.replace("/", "_"), place | _with_error(results.datasets, name, "value")


def _profile_tables(results: Results) -> Iterator[tuple[str, Arrays]]:
    names = [field.name for field in fields_of(results.case)]
    if not names:
        return
    y = results["profile/y"] if "profile/y" in results else heights(results.case)
    profiles = {name: rows for name, rows in within("profile", results.datasets).items() if rows.ndim == 2}
    yield "profile", {"time": results["time"][:, None], "y": y, **profiles}
    if "profile/steady" in results:
        steady = {name: results[f"{field_prefix(name) * (len(names) > 1)}profile/steady"] for name in names}
        yield "profile_steady", {"y": y, **steady}


def _spectral_tables(own: Arrays, time: np.ndarray) -> Iterator[tuple[str, Arrays]]:
    """Those of the signal, or of one field. Only the theory has growth and relaxation rates."""
    shells = _shells(own)
    yield "spectrum_transient", {"time": time[:, None], **shells, **_with_error(own, "spectrum/transient")}
    yield from _average_tables(own)
    if rates := {name: own[f"spectrum/{name}"] for name in _GROWTH if f"spectrum/{name}" in own}:
        yield "growth_rates", shells | rates
    if "relaxation/rate" in own:
        columns = {name: own[f"relaxation/{name}"] for name in ("rate", "frequency", "share")}
        yield "relaxation", {"k": shells["k"][:, None], **columns}


def _shells(own: Arrays) -> Arrays:
    k = own["spectrum/k"]
    return {"shell": 1 + np.arange(k.size), "k": k, "k_modified": own["spectrum/k_modified"]}


def _average_tables(own: Arrays) -> Iterator[tuple[str, Arrays]]:
    """Those of one time average."""
    yield "spectrum_steady", _shells(own) | _with_error(own, "spectrum/steady")
    if "correlation/value" not in own:
        return
    chosen = {name: column[own["correlation/modes"] - 1] for name, column in _shells(own).items()}
    by_lag = {name: column[:, None] for name, column in chosen.items()} | {"lag": own["correlation/lag"]}
    yield "correlation", by_lag | _with_error(own, "correlation/value")
    if "correlation/decay_time" in own:
        yield "structure_function", by_lag | _with_error(own, "correlation/structure_function", "value")
        yield "decay_time", chosen | _with_error(own, "correlation/decay_time", "tau")


def _window_tables(results: Results, prefix: str) -> Iterator[tuple[str, Arrays]]:
    """Each table of a time average, with the rows of one window after those of the last."""
    windows = [each for each in results.case.averagings[1:] if f"{each.prefix}start" in results]
    tables = [dict(_average_tables(of_subject(each.prefix + prefix, results.datasets))) for each in windows]
    for name in tables[0] if tables else ():
        parts = [
            {
                "window": np.array(each.window),
                **{edge: results[each.prefix + edge] for edge in ("start", "end")},
            }
            | own[name]
            for each, own in zip(windows, tables, strict=True)
        ]
        stacked = map(np.stack, zip(*(np.broadcast_arrays(*part.values()) for part in parts), strict=True))
        yield f"windows_{prefix.replace('/', '_')}{name}", dict(zip(parts[0], stacked, strict=True))


def _with_error(datasets: Arrays, name: str, column: str = "S") -> Arrays:
    return {column: datasets[name], f"{column}_error": datasets[f"{name}_error"]}


def _as_spectra(arrays: Arrays) -> Arrays:
    return {f"S_{name}": arrays[name] for name in sorted(arrays)}


def write_table(path: Path, columns: Arrays) -> Path:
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
