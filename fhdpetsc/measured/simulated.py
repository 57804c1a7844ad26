"""Our own results as data."""

import numpy as np

from fhdpetsc.analysis.signal import of_subject
from fhdpetsc.analysis.tally import Arrays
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
    is_dynamic = all("correlation/structure_function" in datasets for datasets, _ in averages)
    tables = [_rows(datasets, is_dynamic, span) for datasets, span in averages]
    k, lag, value, error, *ages = np.hstack(tables)
    kind = Kind.STRUCTURE if is_dynamic else Kind.STATIC
    return Data(name, kind, k * to_case, lag, value, error, np.column_stack(ages) if ages else None)


def _averages(results: Results) -> list[tuple[Arrays, np.ndarray | None]]:
    """Each time average, with the ages that it spans. The theory's steady values have none."""
    case, datasets = results.case, results.datasets
    windows = [each for each in case.averagings[1:] if f"{each.prefix}start" in results]
    if results.attributes["kind"] == "theory" and not windows:
        return [(datasets, None)]
    reached = int(datasets.get("ensemble/step", np.array(case.time.steps)).max())
    # Each sample stands for the time around it.
    return [
        (
            of_subject(each.prefix, datasets),
            case.time.step * each.steps(np.array([0, each.count(reached)]) - 0.5),
        )
        for each in windows or case.averagings[:1]
    ]


def _rows(datasets: Arrays, is_dynamic: bool, span: np.ndarray | None) -> np.ndarray:
    k = datasets["spectrum/k_modified"]
    if is_dynamic:
        k, value = datasets["correlation/k_modified"][:, None], datasets["correlation/structure_function"]
        columns = k, datasets["correlation/lag"], value, datasets["correlation/structure_function_error"]
    else:
        columns = k, np.zeros(1), datasets["spectrum/steady"], datasets["spectrum/steady_error"]
    return np.array([each.ravel() for each in np.broadcast_arrays(*columns, *([] if span is None else span))])
