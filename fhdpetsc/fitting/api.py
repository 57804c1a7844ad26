"""`fit`: checks all its input, finds the optimum, and writes what it found."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.advice.physics_checks import unit_advice
from fhdpetsc.case.loading import CaseLike, as_case
from fhdpetsc.case.wording import percent, shown
from fhdpetsc.errors import InputError, refusing, warn
from fhdpetsc.fitting.curves import Curves, curves_of
from fhdpetsc.fitting.model import Unbounded
from fhdpetsc.fitting.optimum import fit_continuum, fit_from
from fhdpetsc.fitting.output import check_folder, write_fit
from fhdpetsc.fitting.parameters import Bounds, Parameters
from fhdpetsc.fitting.report import as_mapping, assess
from fhdpetsc.measured.data import Data
from fhdpetsc.measured.reading import DataLike, read_all
from fhdpetsc.progress import task
from fhdpetsc.theory.continuous.limit import DEGREES, layer_of
from fhdpetsc.theory.numerics import matrix_work

MOST_AGES, MOST_WAVENUMBERS = 200, 20_000
_KH_RANGE = (1e-3, 1e6)


@task("fitting")
def fit(
    case: CaseLike,
    data: DataLike | Sequence[DataLike],
    vary: str | Sequence[str],
    *,
    k_range: Sequence[float] | None = None,
    bounds: Bounds | None = None,
    output: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Adjust the keys in `vary`, from the case's values, until the continuum theory meets the data.

    `data` is a file, a folder of results, `Results`, a mapping of columns, or a list of those. `k_range`
    keeps only the wavenumbers between two values, and `bounds` gives two for a key. With `output`, that
    folder gets the files of `fhdpetsc fit`. Returns the mapping of fit.json, and issues its warnings as
    CaseWarning. Raises InputError for bad input.
    """
    inputs = [case, *(data if isinstance(data, list | tuple) else [data])]
    case = as_case(case)
    layer_of(case)
    parameters, wanted = Parameters(case, vary, bounds), _checked_range(k_range)
    with task("reading the data"):
        files = [_prepared(each, case, wanted) for each in read_all(data, case)]
    free = sum(each.data.k.size - each.eliminated for each in files)
    if free <= len(parameters.names):
        raise InputError(f"too few rows: {free} can inform the fit, which needs more than it varies keys")
    if output is not None:
        check_folder(output, [each for each in inputs if isinstance(each, str | os.PathLike)])
    warn(*unit_advice(case), stacklevel=4)

    with matrix_work(DEGREES[-1]):
        best, unresolved = fit_continuum(parameters, files)
        measured = [each.data for each in files]
        closed = (
            fit_from(best, parameters, files, Unbounded(measured))
            if Unbounded.applies(case, measured)
            else None
        )
        report = as_mapping(
            assess(parameters, files, best), assess(parameters, files, closed) if closed else None, case.units
        )
    if unresolved:
        report["warnings"].append(
            f"the theory is not fully resolved for these data: it may be off by {percent(unresolved)}"
        )
    warn(*report["warnings"], stacklevel=4)
    if output is not None:
        write_fit(Path(output), report, parameters.case_at(best.point), files, best, closed)
    return report


def _checked_range(k_range: Sequence[float] | None) -> tuple[float, float]:
    try:
        low, high = (0, np.inf) if k_range is None else map(float, k_range)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low < high:
        raise InputError(f"the range of k must be two rising numbers from 0 up, not {shown(k_range)}")
    return low, high


def _prepared(data: Data, case: Case, k_range: tuple[float, float]) -> Curves:
    with refusing(data.name, InputError):
        # A bound that was copied from the file must keep its row, whatever the conversion of units rounds.
        outside = (data.k < k_range[0] * (1 - 1e-9)) | (data.k > k_range[1] * (1 + 1e-9))
        if outside.all():
            raise InputError(
                f"no row is in the range of k; they run from {data.k.min():g} to {data.k.max():g}"
            )
        curves = curves_of(data.without(outside, "outside the range of k"))
        reach = curves.k.min() * case.grid.size[1], curves.k.max() * case.grid.size[1]
        if not _KH_RANGE[0] <= reach[0] <= reach[1] <= _KH_RANGE[1]:
            raise InputError(
                f"kH runs from {reach[0]:.3g} to {reach[1]:.3g}, and the theory covers {_KH_RANGE[0]:g} to "
                f"{_KH_RANGE[1]:g}; check the units and grid.size, or narrow --k-range"
            )
        counts = {
            "ages": (curves.span.max() + 1, MOST_AGES),
            "wavenumbers": (np.unique(curves.k).size, MOST_WAVENUMBERS),
        }
        for what, (count, most) in counts.items():
            if count > most:
                raise InputError(f"it has {count:,} distinct {what}, and the limit is {most:,}")
    return curves
