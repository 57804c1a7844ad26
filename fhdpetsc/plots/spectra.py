"""The static spectrum: S(k; t) as it grows, and the steady S(k)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source, shown_rows
from fhdpetsc.plots.style import key, positive


def transient_figure(sources: Sequence[Source]) -> Figure | None:
    """Runs that skip their start stand for the steady limit, if there are others to show the way there."""
    sources = _with_values(sources, "spectrum/transient")
    all_steady = all(each.is_steady for each in sources)
    growing = [each for each in sources if all_steady or each.is_theory or not each.is_steady]
    if not growing:
        return None
    figure = style.new_figure()
    axes = figure.subplots()
    rows = shown_rows(growing)
    times = sorted(set().union(*rows))
    colour = dict(zip(times, style.ordered_colours(len(times)), strict=True))
    keys, shown = [key(f"$t$ = {time:g}", color=colour[time], linewidth=2.5) for time in times], []
    for index, (source, own_rows) in enumerate(zip(growing, rows, strict=True)):
        for time, row in own_rows.items():
            shown.append(_draw(axes, source, index, "spectrum/transient", row, colour[time]))
        keys.append(key(source.label, **_look(source, index)))
    for index, source in enumerate(_with_values(sources, "spectrum/steady")):
        if source.is_steady and not source.is_theory:
            look = style.marker(len(growing) + index)
            shown.append(_draw_values(axes, source, "spectrum/steady", ..., color="black", **look))
            keys.append(key(f"{source.label}, steady", color="black", **look))
    if any(source.exact for source in growing):
        keys.append(key("exact theory"))
    first = growing[0]
    theory = first.results if first.is_theory else first.exact
    if theory and np.any(theory["spectrum/steady"] > 0):
        shown.append(theory["spectrum/steady"])
        _draw_curve(axes, theory["spectrum/k_modified"], shown[-1], color="black", linestyle="--")
        keys.append(key("exact theory, steady", color="black", linestyle="--"))
    keys += _draw_closed_form(axes, [first], [style.GUIDE])
    if not style.scale_spectrum_axes(axes, shown):
        return None
    axes.set(xlabel=style.WAVENUMBER, ylabel="$S(k; t)$")
    style.add_legend(figure, keys)
    return figure


def steady_figure(sources: Sequence[Source]) -> Figure | None:
    """An average that includes the start is not steady, and is shown only if no run has a better one."""
    sources = _with_values(sources, "spectrum/steady")
    if any(each.is_steady and not each.is_theory for each in sources):
        sources = [each for each in sources if each.is_steady]
    if not sources:
        return None
    predicted = [each for each in sources if each.exact and np.any(each.exact["spectrum/steady"] > 0)]
    # The theory is the steady limit, which a mean that includes the start is not meant to reach.
    has_ratio = any(each.is_steady for each in predicted)
    figure = style.new_figure(height=4.4 if has_ratio else 3.7)
    panels = figure.subplots(1 + has_ratio, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + has_ratio])
    axes, bottom = panels[0, 0], panels[-1, 0]
    keys, shown, colours = [], [], style.colours(len(sources))
    for index, (source, colour) in enumerate(zip(sources, colours, strict=True)):
        shown.append(_draw(axes, source, index, "spectrum/steady", ..., colour))
        label = source.label if source.is_steady else f"{source.label},\n mean from $t$ = 0"
        keys.append(key(label, color=colour, **_look(source, index)))
        if predicted and source.exact:
            shown.append(expected := positive(source.exact["spectrum/steady"]))
        if has_ratio and source.exact and source.is_steady:
            value, error = (source.results[f"spectrum/steady{end}"] / expected for end in ("", "_error"))
            k = source.results["spectrum/k_modified"]
            style.draw_points(bottom, k, value, error, color=colour, **style.marker(index))
    if predicted:
        keys.append(key("exact theory" if has_ratio else "exact theory, steady"))
    if not all(each.is_steady for each in sources):
        axes.set_title("Includes the start: set analysis.skip for a steady average", fontsize="medium")
    if has_ratio:
        bottom.axhline(1, color=style.GUIDE, linewidth=0.6)
        bottom.set_ylabel("run / theory")
    keys += _draw_closed_form(axes, sources, colours)
    style.scale_spectrum_axes(axes, shown)
    axes.set_ylabel("$S(k)$")
    bottom.set_xlabel(style.WAVENUMBER)
    style.add_legend(figure, keys)
    return figure


def _with_values(sources: Sequence[Source], name: str) -> list[Source]:
    return [source for source in sources if np.isfinite(positive(source.results[name])).any()]


def _look(source: Source, index: int) -> dict[str, Any]:
    return style.line(index) if source.is_theory else style.marker(index)


def _draw(axes: Axes, source: Source, index: int, name: str, row: Any, colour: Any) -> np.ndarray:
    """A run is points and theory is a curve. Returns the values."""
    if source.exact:
        _draw_curve(axes, source.exact["spectrum/k_modified"], source.exact[name][row], color=colour)
    return _draw_values(axes, source, name, row, color=colour, **_look(source, index))


def _draw_values(axes: Axes, source: Source, name: str, row: Any, **look: Any) -> np.ndarray:
    k, values = source.results["spectrum/k_modified"], positive(source.results[name][row])
    if source.is_theory:
        _draw_curve(axes, k, values, **look)
    else:
        # A single mode's error is as large as its value, and its bar would run off a logarithmic axis.
        error = source.results[f"{name}_error"][row]
        style.draw_points(axes, k, values, np.array([np.minimum(error, 0.75 * values), error]), **look)
    return values


def _draw_curve(axes: Axes, k: np.ndarray, values: np.ndarray, **look: Any) -> None:
    """Theory in the continuum has the user's wavenumbers, in any order and perhaps only one."""
    order = np.argsort(k)
    axes.plot(k[order], positive(values)[order], marker="_" if k.size == 1 else "", **look)


def _draw_closed_form(axes: Axes, sources: Sequence[Source], colours: Sequence[Any]) -> list[Line2D]:
    """The formula for an unbounded layer, and ϑ. Each is drawn once, in grey, if all sources share it."""
    modified = np.concatenate([source.results["spectrum/k_modified"] for source in sources])
    k = np.geomspace(modified.min(), modified.max(), 200)
    formulas = [source.closed.spectrum(k) if source.closed else 0 * k for source in sources]
    floors = [np.full(k.size, source.equilibrium_spectrum) for source in sources]
    keys = []
    for label, look, curves in (
        ("closed form", style.CLOSED_FORM, formulas),
        (r"equilibrium, $\vartheta$", {"linestyle": ":"}, floors),
    ):
        shared = all(np.array_equal(curve, curves[0], equal_nan=True) for curve in curves)
        for curve, colour in zip(curves, [style.GUIDE] if shared else colours, strict=False):
            axes.plot(k, positive(curve), color=colour, **look)
        if any(np.any(curve > 0) for curve in curves):
            keys.append(key(label, **look))
    return keys
