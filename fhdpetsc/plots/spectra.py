"""The static spectrum: S(k; t) as it grows, and the steady S(k)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fhdpetsc.plots import style
from fhdpetsc.plots.sources import (
    Source,
    colours_of,
    label_in_time,
    shown_rows,
    spectrum_label,
    theory_keys,
    wavenumber_label,
)
from fhdpetsc.plots.style import key, positive
from fhdpetsc.theory.guides import equilibrium_spectrum


def transient_figure(sources: Sequence[Source]) -> Figure | None:
    """S(k; t). A run with `analysis.skip` is shown only by its time average, unless all runs have one.

    One run and one folder of theory share a panel. Any more have a panel each.
    """
    sources = _with_values(sources, "spectrum/transient")
    all_steady = all(each.is_steady for each in sources)
    growing = [each for each in sources if all_steady or each.is_theory or not each.is_steady]
    if not growing:
        return None
    averaged = [
        each for each in _with_values(sources, "spectrum/steady") if each.is_steady and not each.is_theory
    ]
    rows, colour, time_keys = shown_rows(growing)
    series = list(zip(growing, rows, strict=True))
    is_split = len({each.is_theory for each in growing}) < len(growing)
    groups = [[each] for each in series] if is_split else [series]
    figure, panels = style.panel_grid(len(groups), *((3.3, 2.8) if is_split else (4.8, 3.7)), extra_width=1.4)
    keys, shown = [], []
    for axes, group in zip(panels, groups, strict=True):
        for index, (source, own_rows) in enumerate(group):
            for time, row in own_rows.items():
                if source.theory:
                    _draw_curve(axes, source, source.theory.transient[row], color=colour[time])
                look = source.look(index)
                shown.append(
                    (time, _draw_values(axes, source, "spectrum/transient", row, color=colour[time], **look))
                )
            keys += [] if is_split else [key(source.label, **source.look(index))]
        axes.set_title(group[0][0].label * is_split)
    drawn = {time for time, values in shown if np.isfinite(values).any()}
    predicted = [
        each
        for each, own in series
        if each.theory and np.isfinite(each.theory.transient[list(own.values())]).any()
    ]
    keys = [entry for time, entry in zip(colour, time_keys, strict=True) if time in drawn] + keys
    keys += theory_keys(predicted, label_in_time)

    values = [each for _, each in shown]
    for axes, group in zip(panels, groups, strict=True):
        own = [each for each in averaged if not (is_split and all_steady) or each is group[0][0]]
        keys += _draw_late_state(axes, group[0][0], own, len(group), values, is_split and all_steady)
    for axes, ((first, first_rows), *_) in zip(panels, groups, strict=True):
        if not style.scale_spectrum_axes(axes, values):
            return None
        last = np.array([max(first_rows) / first.results.case.time.step])
        keys += _draw_guides(axes, [first], [style.GUIDE], [last])
        axes.set(xlabel=wavenumber_label(sources), ylabel=spectrum_label(sources, "$S(k; t)$"))
    style.add_legend(
        figure, list({entry.get_label(): entry for entry in keys}.values()) if is_split else keys
    )
    return figure


def _draw_late_state(
    axes: Axes,
    first: Source,
    averaged: Sequence[Source],
    markers_used: int,
    shown: list[np.ndarray],
    is_own: bool,
) -> list[Line2D]:
    """The time averages, or else the limit of long times, which could be mistaken for their theory.

    It adds their values to `shown`. If an average `is_own`, the panel's title already names it.
    """
    dashed: dict[str, Any] = {"color": "black", "linestyle": "--"}
    keys = []
    for index, source in enumerate(averaged):
        look = style.marker(markers_used + index)
        shown.append(_draw_values(axes, source, "spectrum/steady", ..., color="black", **look))
        keys.append(key(f"{source.label},\n " * (not is_own) + "time average", color="black", **look))
        if source.theory and np.isfinite(source.theory.steady).any():
            _draw_curve(axes, source, source.theory.steady, **dashed)
            keys.append(key(f"its {source.theory.label}", **dashed))
    if not averaged and np.any((limit := _limit(first)) > 0):
        shown.append(limit)
        _draw_curve(axes, first, limit, **dashed)
        keys.append(key(f"linear theory, {style.LIMIT}", **dashed))
    return keys


def steady_figure(sources: Sequence[Source]) -> Figure | None:
    """An average that includes the start is not steady, and is shown only if no run has a better one."""
    sources = _with_values(sources, "spectrum/steady")
    if any(each.is_steady and not each.is_theory for each in sources):
        sources = [each for each in sources if each.is_steady]
    if not sources:
        return None
    predicted = [each for each in sources if each.theory and np.isfinite(each.theory.steady).any()]
    has_ratio = bool(predicted)
    figure = style.new_figure(height=4.4 if has_ratio else 3.7)
    panels = figure.subplots(1 + has_ratio, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + has_ratio])
    axes, bottom = panels[0, 0], panels[-1, 0]
    keys, shown, colours = [], [], colours_of(sources)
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
    style.scale_spectrum_axes(axes, shown)
    keys += _draw_guides(axes, sources, colours, [each.sampled_steps for each in sources])
    axes.set_ylabel(spectrum_label(sources, "$S(k)$"))
    bottom.set_xlabel(wavenumber_label(sources))
    style.add_legend(figure, keys)
    return figure


def _limit(source: Source) -> np.ndarray:
    if source.is_theory:
        return source.spectra["spectrum/steady"]
    return source.theory.limit if source.theory else np.zeros(0)


def _caveat(sources: Sequence[Source]) -> str:
    """Why these time averages are no steady state, or have no theory."""
    theories = [each.theory for each in sources if each.theory]
    if any(each.linear_until is not None and np.isnan(each.steady).all() for each in theories):
        return "The fluctuations grow too strong for linear theory"
    if not all(each.is_steady for each in sources):
        return "Not steady: the average includes the start"
    if sources[0].window:
        return ""
    return "Not steady: the spectrum changes while it is sampled" * any(each.is_unsteady for each in theories)


def _with_values(sources: Sequence[Source], name: str) -> list[Source]:
    return [
        each for each in sources if name in each.spectra and np.isfinite(positive(each.spectra[name])).any()
    ]


def _draw_values(axes: Axes, source: Source, name: str, row: Any, **look: Any) -> np.ndarray:
    k, values = source.spectra["spectrum/k_modified"], positive(source.spectra[name][row])
    if source.is_theory:
        style.draw_curve(axes, k, values, **look)
    else:
        style.draw_positive_points(axes, k, values, source.spectra[f"{name}_error"][row], **look)
    return values


def _draw_curve(axes: Axes, source: Source, values: np.ndarray, **look: Any) -> None:
    style.draw_curve(axes, source.spectra["spectrum/k_modified"], values, **look)


def _draw_guides(
    axes: Axes, sources: Sequence[Source], colours: Sequence[Any], steps: Sequence[np.ndarray]
) -> list[Line2D]:
    """The formula for an unbounded layer, and ϑ where each source has reached it over its `steps`."""
    modified = np.concatenate([source.spectra["spectrum/k_modified"] for source in sources])
    k = np.geomspace(modified.min(), modified.max(), 200)
    formulas = [source.closed.spectrum(k) if source.closed else 0 * k for source in sources]
    floors = [
        equilibrium_spectrum(source.guided, k, own) if source.guided else 0 * k
        for source, own in zip(sources, steps, strict=True)
    ]
    keys = style.draw_guide(axes, k, formulas, colours, style.CLOSED_FORM_LABEL, **style.CLOSED_FORM)
    return keys + style.draw_guide(axes, k, floors, colours, r"equilibrium, $\vartheta$", **style.EQUILIBRIUM)
