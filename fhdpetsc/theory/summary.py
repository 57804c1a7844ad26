"""A short table of a prediction, for the terminal."""

import numpy as np

from fhdpetsc.analysis.signal import OF_SIGNAL, subjects
from fhdpetsc.case import Case
from fhdpetsc.case.advice.scales import mean_layer
from fhdpetsc.case.schema.units import unit
from fhdpetsc.case.wording import aligned
from fhdpetsc.io.labels import unit_of
from fhdpetsc.io.results import Results
from fhdpetsc.theory.coverage import has_mean_flow
from fhdpetsc.theory.guides import steady_forms

# A continuum mode is listed if it is the slowest, or if it carries this share of S.
_NOTABLE_SHARE = 0.05


def summary(results: Results) -> str:
    k = results["spectrum/k_modified"]
    if not k.size:
        return "The grid has no lateral waves, so there is only the mean profile."
    case, is_continuum, rates = results.case, "relaxation/rate" in results, []

    def heading(name: str, quantity: str, subject: str = subjects(case)[OF_SIGNAL]) -> str:
        return f"{name} ({unit_of(case.units, quantity, subject)})" if case.units else name

    columns = {} if is_continuum else {"shell": np.arange(1, k.size + 1)}
    columns[heading("k" if is_continuum else "k_modified", "wavenumber")] = k
    if results["time"].size > 1:
        last = f"{results['time'][-1]:g} {unit(case.units, 'time')}".strip()
        columns[heading(f"S(k; t = {last})", "spectrum")] = results["spectrum/transient"][-1]
    columns[heading("steady S(k)", "spectrum")] = results["spectrum/steady"]
    for prefix, name in list(subjects(case).items())[1:]:
        columns[heading(f"{name} alone", "spectrum", name)] = results[f"{prefix}spectrum/steady"]
    if np.isfinite(results["profile/steady"]).all() and (forms := steady_forms(case)):
        columns[heading("unbounded S(k)", "spectrum")] = forms.spectrum(k)
    for name in ("growth_rate", "starting_growth_rate"):
        if f"spectrum/{name}" in results and not is_continuum:
            rates.append(results[f"spectrum/{name}"])
            columns[heading(name.replace("_", " "), "rate")] = rates[-1]
    if not is_continuum and results.datasets.get("spectrum/growth_frequency", k[:0]).any():
        columns[heading("growth frequency", "rate")] = results["spectrum/growth_frequency"]

    headings, rows = list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
    if is_continuum:
        headings += [heading("decay rate", "rate"), heading("frequency", "rate"), "share of S"]
        rows = _with_relaxations(results, rows)
    else:
        shown = {*(2 ** np.arange(k.size.bit_length()) - 1), k.size - 1, *(each.argmax() for each in rates)}
        rows = [rows[shell] for shell in sorted(shown)]
    cells = [headings, *(["" if value is None else f"{value:.6g}" for value in row] for row in rows)]
    return "\n".join([aligned(cells), *_scales(case)])


def _scales(case: Case) -> list[str]:
    """A line of the paper's wavenumbers, where the case has them."""
    layer, per_length = mean_layer(case), unit(case.units, "wavenumber")
    if layer is None or has_mean_flow(case) or not layer.stratification:
        return []
    scales = {"k_c": layer.rollover_wavenumber, "k_p": layer.propagation_wavenumber}
    return [", ".join(f"{name} = {k:.6g} {per_length}".strip() for name, k in scales.items())]


def _with_relaxations(results: Results, rows: list[list]) -> list[list]:
    modes = np.stack([results[f"relaxation/{name}"] for name in ("rate", "frequency", "share")], axis=-1)
    longer = []
    for row, (slowest, *others) in zip(rows, modes, strict=True):
        longer.append([*row, *slowest])
        longer += [
            [*[None] * len(row), *mode] for mode in others if abs(mode[2]) >= _NOTABLE_SHARE or mode[0] < 0
        ]
    return longer
