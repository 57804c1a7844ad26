"""Our own results as data."""

import numpy as np

from fhdpetsc.analysis.tally import Arrays, within
from fhdpetsc.case import Case
from fhdpetsc.case.schema.units import unit
from fhdpetsc.errors import InputError
from fhdpetsc.io.results import Results, repeat_warnings
from fhdpetsc.measured.data import Data, Kind
from fhdpetsc.measured.units import factor


def from_results(name: str, results: Results, case: Case) -> Data:
    """The signal's structure function if there is one, else its spectrum; in each window if there are any."""
    if "spectrum/steady" not in results:
        raise InputError("these results have no spectrum: a fluid alone has no signal")
    repeat_warnings(results, name)
    own = results.case
    to_case = factor(case, unit(own.units, "wavenumber"), "wavenumber")
    averages = _averages(results)
    is_dynamic = all("correlation/value" in datasets for datasets, _ in averages)
    tables = [_rows(datasets, is_dynamic, span or (np.nan, np.nan)) for datasets, span in averages]
    k, lag, value, error, *ages = np.hstack(tables)
    kind, is_steady = Kind.STRUCTURE if is_dynamic else Kind.STATIC, averages[0][1] is None
    return Data(name, kind, k * to_case, lag, value, error, None if is_steady else np.column_stack(ages))


def _averages(results: Results) -> list[tuple[Arrays, tuple[float, float] | None]]:
    """Each time average, with the ages that it spans. The theory's steady values have none."""
    case, datasets = results.case, results.datasets
    is_theory, dt = results.attributes["kind"] == "theory", case.time.step
    reached = (results["ensemble/step"].max() if "ensemble/step" in results else case.time.steps) * dt
    # A sample stands for the time around it, and the first comes one interval after the start.
    shift = 0.0 if results.attributes.get("limit") == "continuum" else case.analysis.sample_every * dt / 2

    def span(start: float, end: float) -> tuple[float, float]:
        return start + shift, max(min(end, reached), start) + shift

    windows = [
        within(f"windows/{n}", datasets) for n in {name.split("/")[0] for name in within("windows", datasets)}
    ]
    if windows:
        return [(each, span(float(each["start"]), float(each["end"]))) for each in windows]
    return [(datasets, None if is_theory else span(case.analysis.skip * dt, reached))]


def _rows(datasets: Arrays, is_dynamic: bool, span: tuple[float, float]) -> np.ndarray:
    k = datasets["spectrum/k_modified"]
    if is_dynamic:
        k, value = k[datasets["correlation/modes"] - 1, None], datasets["correlation/structure_function"]
        columns = k, datasets["correlation/lag"], value, datasets["correlation/structure_function_error"]
    else:
        columns = k, np.zeros(1), datasets["spectrum/steady"], datasets["spectrum/steady_error"]
    return np.array([each.ravel() for each in np.broadcast_arrays(*columns, *span)])
