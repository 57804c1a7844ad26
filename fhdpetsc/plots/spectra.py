"""The static spectrum: S(k; t) as it grows, and the steady S(k)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source, label_in_time, shown_rows, spectrum_label, theory_keys
from fhdpetsc.plots.style import key, positive
from fhdpetsc.theory.guides import equilibrium_spectrum


def transient_figure(sources: Sequence[Source]) -> Figure | None:
    """S(k; t). A run with `analysis.skip` is shown only by its time average, unless all runs have one."""
    sources = _with_values(sources, "spectrum/transient")
    all_steady = all(each.is_steady for each in sources)
    growing = [each for each in sources if all_steady or each.is_theory or not each.is_steady]
    if not growing:
        return None
    first, units = growing[0], growing[0].units
    figure = style.new_figure()
    axes = figure.subplots()
    rows, colour, keys = shown_rows(growing)
    shown, predicted = [], []
    for index, (source, own_rows) in enumerate(zip(growing, rows, strict=True)):
        for time, row in own_rows.items():
            if source.theory:
                _draw_curve(axes, source, source.theory.transient[row], color=colour[time])
            look = source.look(index)
            shown.append(_draw_values(axes, source, "spectrum/transient", row, color=colour[time], **look))
        keys.append(key(source.label, **source.look(index)))
        if source.theory and np.isfinite(source.theory.transient[list(own_rows.values())]).any():
            predicted.append(source)
    keys += theory_keys(predicted, label_in_time)

    dashed: dict[str, Any] = {"color": "black", "linestyle": "--"}
    averaged = [
        each for each in _with_values(sources, "spectrum/steady") if each.is_steady and not each.is_theory
    ]
    for index, source in enumerate(averaged):
        look = style.marker(len(growing) + index)
        shown.append(_draw_values(axes, source, "spectrum/steady", ..., color="black", **look))
        keys.append(key(f"{source.label},\n time average", color="black", **look))
        if source.theory and np.isfinite(source.theory.steady).any():
            _draw_curve(axes, source, source.theory.steady, **dashed)
            keys.append(key(f"its {source.theory.label}", **dashed))
    # Leave out the limit if a time average is shown, as it could be mistaken for that average's theory.
    if not averaged and np.any((limit := _limit(first)) > 0):
        shown.append(limit)
        _draw_curve(axes, first, limit, **dashed)
        keys.append(key(f"linear theory, {style.LIMIT}", **dashed))
    last = np.array([max(rows[0]) / first.results.case.time.step])
    keys += _draw_guides(axes, [first], [style.GUIDE], [last])
    if not style.scale_spectrum_axes(axes, shown):
        return None
    axes.set(xlabel=units.label(style.WAVENUMBER, "wavenumber"), ylabel=spectrum_label(sources, "$S(k; t)$"))
    style.add_legend(figure, keys)
    return figure


def steady_figure(sources: Sequence[Source]) -> Figure | None:
    """An average that includes the start is not steady, and is shown only if no run has a better one."""
    sources = _with_values(sources, "spectrum/steady")
    if any(each.is_steady and not each.is_theory for each in sources):
        sources = [each for each in sources if each.is_steady]
    if not sources:
        return None
    predicted = [each for each in sources if each.theory and np.isfinite(each.theory.steady).any()]
    has_ratio, units = bool(predicted), sources[0].units
    figure = style.new_figure(height=4.4 if has_ratio else 3.7)
    panels = figure.subplots(1 + has_ratio, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + has_ratio])
    axes, bottom = panels[0, 0], panels[-1, 0]
    keys, shown, colours = [], [], style.colours(len(sources))
    for index, (source, colour) in enumerate(zip(sources, colours, strict=True)):
        look = source.look(index)
        if has_ratio and source.theory:
            shown.append(expected := source.theory.steady)
            _draw_curve(axes, source, expected, color=colour)
            value, error = (source.spectra[f"spectrum/steady{end}"] / expected for end in ("", "_error"))
            style.draw_points(
                bottom, source.spectra["spectrum/k_modified"], value, error, color=colour, **look
            )
        shown.append(_draw_values(axes, source, "spectrum/steady", ..., color=colour, **look))
        label = source.average_label if source.is_steady else f"{source.label},\n mean from $t$ = 0"
        keys.append(key(label, color=colour, **look))
    keys += theory_keys(predicted, lambda _, theory: theory.label)
    axes.set_title(_caveat(sources), fontsize="medium")
    if has_ratio:
        bottom.axhline(1, color=style.GUIDE, linewidth=0.6)
        bottom.set_ylabel("run / theory")
    keys += _draw_guides(axes, sources, colours, [each.sampled_steps for each in sources])
    style.scale_spectrum_axes(axes, shown)
    axes.set_ylabel(spectrum_label(sources, "$S(k)$"))
    bottom.set_xlabel(units.label(style.WAVENUMBER, "wavenumber"))
    style.add_legend(figure, keys)
    return figure


def _limit(source: Source) -> np.ndarray:
    if source.is_theory:
        return source.spectra["spectrum/steady"]
    return source.theory.limit if source.theory else np.zeros(0)


def _caveat(sources: Sequence[Source]) -> str:
    """Why these time averages are no steady state, or have no theory."""
    theories = [each.theory for each in sources if each.theory]
    if any(each.linear_until is not None for each in theories):
        return "The fluctuations grow too strong for linear theory"
    if not all(each.is_steady for each in sources):
        return "Includes the start: set analysis.skip for a steady average"
    return "Not steady: the spectrum changes while it is sampled" * any(each.is_unsteady for each in theories)


def _with_values(sources: Sequence[Source], name: str) -> list[Source]:
    return [
        each for each in sources if name in each.spectra and np.isfinite(positive(each.spectra[name])).any()
    ]


def _draw_values(axes: Axes, source: Source, name: str, row: Any, **look: Any) -> np.ndarray:
    k, values = source.spectra["spectrum/k_modified"], positive(source.spectra[name][row])
    if source.is_theory:
        _draw_curve(axes, source, values, **look)
    else:
        # A single mode's error is as large as its value, and its bar would run off a logarithmic axis.
        error = source.spectra[f"{name}_error"][row]
        style.draw_points(axes, k, values, np.array([np.minimum(error, 0.75 * values), error]), **look)
    return values


def _draw_curve(axes: Axes, source: Source, values: np.ndarray, **look: Any) -> None:
    """Sort by k and mark a lone point, because a continuum theory has whichever k the user gave."""
    k = source.spectra["spectrum/k_modified"]
    order = np.argsort(k)
    if np.any(values > 0):
        axes.plot(k[order], positive(values)[order], marker="_" if k.size == 1 else "", **look)


def _draw_guides(
    axes: Axes, sources: Sequence[Source], colours: Sequence[Any], steps: Sequence[np.ndarray]
) -> list[Line2D]:
    """The formula for an unbounded layer, and ϑ where each source has reached it over its `steps`.

    Each is drawn once, in grey, if all sources share it.
    """
    modified = np.concatenate([source.spectra["spectrum/k_modified"] for source in sources])
    k = np.geomspace(modified.min(), modified.max(), 200)
    formulas = [source.closed.spectrum(k) if source.closed else 0 * k for source in sources]
    floors = [
        equilibrium_spectrum(source.guided, k, own) if source.guided else 0 * k
        for source, own in zip(sources, steps, strict=True)
    ]
    keys = []
    for label, look, curves in (
        (style.CLOSED_FORM_LABEL, style.CLOSED_FORM, formulas),
        (r"equilibrium, $\vartheta$", style.EQUILIBRIUM, floors),
    ):
        shared = all(np.array_equal(curve, curves[0], equal_nan=True) for curve in curves)
        for curve, colour in zip(curves, [style.GUIDE] if shared else colours, strict=False):
            if np.any(curve > 0):
                axes.plot(k, positive(curve), color=colour, **look)
        if any(np.any(curve > 0) for curve in curves):
            keys.append(key(label, **look))
    return keys
