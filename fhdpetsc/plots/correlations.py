"""The dynamic spectrum S(k, t) and its structure function, against the lag."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhdpetsc.errors import warn
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source, colours_of, spectrum_label, theory_keys
from fhdpetsc.plots.style import key

_MOST_MODES = 12
_POINTS_A_CURVE = 25


@dataclass
class _Curve:
    """One mode of the source numbered `index`."""

    source: Source
    index: int
    row: int
    k: float
    k_modified: float
    lag: np.ndarray
    value: np.ndarray
    error: np.ndarray

    def closed_form(self) -> np.ndarray | None:
        """The paper's formula for the scheme that was run."""
        if (forms := self.source.closed) is None:
            return None
        correlation = forms.correlation if forms.has_inertia else forms.overdamped_correlation
        return correlation(self.k_modified, self.lag)


def correlation_figure(sources: Sequence[Source]) -> Figure | None:
    """Colour tells the modes apart and dashes the sources. The band is one standard error."""
    sources = [source for source in sources if "correlation/value" in source.spectra]
    modes = _by_mode(sources)
    if not modes:
        return None
    starts = [curve.value[0] for curves in modes.values() for curve in curves]
    normalised = max(starts) > 5 * min(starts)
    figure = style.new_figure()
    axes = figure.subplots()
    units, keys, source_keys = sources[0].units, [], {}
    for (label, curves), colour in zip(modes.items(), style.colours(len(modes)), strict=True):
        keys.append(key(label, color=colour, linewidth=2.5))
        for curve in curves:
            value, error = np.array([curve.value, curve.error]) / (curve.value[0] if normalised else 1)
            axes.plot(curve.lag, value, color=colour, **style.line(curve.index))
            axes.fill_between(curve.lag, value - error, value + error, color=colour, alpha=0.2, linewidth=0)
            source_keys[curve.index] = key(curve.source.average_label, **style.line(curve.index))
    _fix_range(axes)
    height = spectrum_label(sources, "$S(k, t) / S(k)$" if normalised else "$S(k, t)$", not normalised)
    axes.set(xlabel=units.label("lag $t$", "time"), ylabel=height, xmargin=0)
    style.add_legend(figure, [*keys, *source_keys.values()])
    return figure


def modes_figure(sources: Sequence[Source]) -> Figure | None:
    """A closed form stands in where a run has no theory, unless it would start outside the frame."""
    return _panels(sources, "value", "$S(k, t)$")


def structure_function_figure(sources: Sequence[Source]) -> Figure | None:
    return _panels(sources, "structure_function", r"$2\,[S(k) - S(k, t)]$")


def _panels(sources: Sequence[Source], name: str, height: str) -> Figure | None:
    """A panel for each mode. The structure function's lags are on a logarithmic axis, as is usual."""
    is_rising = name == "structure_function"
    sources = [
        each
        for each in sources
        if np.isfinite(each.spectra.get(f"correlation/{name}", np.zeros((0, 0)))[:, is_rising:]).any()
    ]
    if not (modes := _by_mode(sources)):
        return None
    figure, panels = style.panel_grid(len(modes), 2.9, 2.3, extra_width=1.4)
    units, colours, keys, predicted, closed_keys = sources[0].units, colours_of(sources), {}, {}, []
    for axes, (label, curves) in zip(panels, modes.items(), strict=True):
        unpredicted = []
        for curve in curves:
            colour, source = colours[curve.index], curve.source
            look = source.look(curve.index)
            value, error = (source.spectra[f"correlation/{name}{end}"][curve.row] for end in ("", "_error"))
            if source.is_theory:
                axes.plot(curve.lag[is_rising:], value[is_rising:], color=colour, **look)
            else:
                some = _some_lags(np.count_nonzero(np.isfinite(value)), is_rising)
                style.draw_points(axes, curve.lag[some], value[some], error[some], color=colour, **look)
            keys[curve.index] = key(source.average_label, color=colour, **look)
            if source.theory and np.isfinite(expected := source.theory.correlation[1][curve.row]).any():
                expected = 2 * (expected[0] - expected[1:]) if is_rising else expected
                axes.plot(source.theory.correlation[0][is_rising:], expected, color=colour)
                predicted[curve.index] = source
            elif not (source.is_theory or is_rising):
                unpredicted.append(curve)
        axes.set(xlabel=units.label("lag $t$", "time"), ylabel=spectrum_label(sources, height))
        axes.set_title(label, loc="right")
        if is_rising:
            axes.set_xscale("log")
            style.tick_log_axis(axes.xaxis, axes.dataLim.x1 / axes.dataLim.x0)
        _fix_range(axes)
        for curve in unpredicted:
            if (closed := curve.closed_form()) is not None and closed[0] < axes.get_ylim()[1]:
                axes.plot(curve.lag, closed, color=colours[curve.index], **style.CLOSED_FORM)
                closed_keys = [key(style.CLOSED_FORM_LABEL, **style.CLOSED_FORM)]
    curve_keys = theory_keys(list(predicted.values()), lambda _, theory: theory.correlation_label)
    style.add_legend(figure, [*keys.values(), *curve_keys, *closed_keys])
    return figure


def _some_lags(count: int, is_logarithmic: bool) -> np.ndarray:
    if is_logarithmic and count > 1:
        return np.unique(np.geomspace(1, count - 1, _POINTS_A_CURVE).round().astype(int))
    return np.arange(is_logarithmic, count, max(1, count // _POINTS_A_CURVE))


def _fix_range(axes: Axes) -> None:
    """Take in zero, with a line there."""
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -0.05 * high), high)
    axes.axhline(0, color=style.GUIDE, linewidth=0.5)


def _by_mode(sources: Sequence[Source]) -> dict[str, list[_Curve]]:
    """The curves of each wavenumber, under its label."""
    modes: dict[str, list[_Curve]] = {}
    for curve in sorted(_curves(sources), key=lambda curve: curve.k):
        modes.setdefault(curve.source.units.wavenumber(curve.k), []).append(curve)
    if len(modes) > _MOST_MODES:
        warn(f"S(k, t) is drawn for the {_MOST_MODES} longest waves of {len(modes)}; 'export' gives them all")
    return dict(list(modes.items())[:_MOST_MODES])


def _curves(sources: Sequence[Source]) -> Iterator[_Curve]:
    for index, source in enumerate(sources):
        spectra = source.spectra
        for row, mode in enumerate(spectra["correlation/modes"]):
            value, error = spectra["correlation/value"][row], spectra["correlation/value_error"][row]
            if value.size and 0 < value[0] < np.inf:
                k, modified = spectra["spectrum/k"][mode - 1], spectra["spectrum/k_modified"][mode - 1]
                yield _Curve(source, index, row, k, modified, spectra["correlation/lag"], value, error)
