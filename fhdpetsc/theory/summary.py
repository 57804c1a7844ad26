"""A short table of a prediction, for the terminal."""

import numpy as np

from fhdpetsc.errors import InputError
from fhdpetsc.io.results import Results
from fhdpetsc.theory.coverage import has_mean_flow
from fhdpetsc.theory.paper import closed_forms

# A continuum mode is listed if it is the slowest, or if it carries this share of S.
_NOTABLE_SHARE = 0.05


def summary(results: Results) -> str:
    k = results["spectrum/k_modified"]
    if not k.size:
        return "The grid has no lateral waves, so there is only the mean profile."
    is_continuum = "relaxation/rate" in results
    columns = {"k": k} if is_continuum else {"shell": np.arange(1, k.size + 1), "k_modified": k}
    if results["time"].size > 1:
        columns[f"S(k; t = {results['time'][-1]:g})"] = results["spectrum/transient"][-1]
    columns["steady S(k)"] = results["spectrum/steady"]
    scales, paper = _from_paper(results, k)
    columns |= paper
    for name in ("growth_rate", "starting_growth_rate"):
        if f"spectrum/{name}" in results and not is_continuum:
            columns[name.replace("_", " ")] = results[f"spectrum/{name}"]

    headings, rows = list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
    if is_continuum:
        headings += ["decay rate", "frequency", "share of S"]
        rows = _with_relaxations(results, rows)
    else:
        rates = [values for name, values in columns.items() if name.endswith("rate")]
        shown = {*(2 ** np.arange(k.size.bit_length()) - 1), k.size - 1, *(each.argmax() for each in rates)}
        rows = [rows[shell] for shell in sorted(shown)]
    cells = [headings, *(["" if value is None else f"{value:.6g}" for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(text.rjust(width) for text, width in zip(row, widths, strict=True)) for row in cells]
    return "\n".join(lines + scales)


def _from_paper(results: Results, k: np.ndarray) -> tuple[list[str], dict[str, np.ndarray]]:
    """A line of scales and a column of the closed form, where the case has them."""
    if has_mean_flow(results.case):
        return [], {}
    try:
        forms = closed_forms(results.case)
    except InputError:
        return [], {}
    line = f"k_c = {forms.rollover_wavenumber:.6g}, k_p = {forms.propagation_wavenumber:.6g}"
    gradient_lasts = (
        forms.gradient and np.ptp(results["profile/steady"]) > 1e-9 * abs(forms.gradient) * forms.height
    )
    columns = {"unbounded S(k)": forms.spectrum(k)} if gradient_lasts else {}
    return [line] if forms.stratification else [], columns


def _with_relaxations(results: Results, rows: list[list]) -> list[list]:
    modes = np.stack([results[f"relaxation/{name}"] for name in ("rate", "frequency", "share")], axis=-1)
    longer = []
    for row, (slowest, *others) in zip(rows, modes, strict=True):
        longer.append([*row, *slowest])
        longer += [
            [*[None] * len(row), *mode] for mode in others if abs(mode[2]) >= _NOTABLE_SHARE or mode[0] < 0
        ]
    return longer
