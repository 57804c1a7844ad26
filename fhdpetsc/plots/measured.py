"""Measurements laid over results. Only the factors that the optics and the camera leave open are adjusted."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from fhdpetsc.errors import InputError, warn
from fhdpetsc.measured.data import Data, Kind
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Part, Source, spectrum_label
from fhdpetsc.plots.style import key

_MOST_CURVES = 7
_NEEDS = {
    Kind.STRUCTURE: "correlation/structure_function",
    Kind.DECAY: "correlation/decay_time",
    Kind.STATIC: "spectrum/steady",
}


class _Line(NamedTuple):
    """What the source with this number has, with its standard error."""

    source: int
    x: np.ndarray
    y: np.ndarray
    error: np.ndarray


class _Pair(NamedTuple):
    """Some rows of the data, and the lines that go with them."""

    label: str
    rows: np.ndarray
    lines: list[_Line]


def data_figure(sources: Sequence[Source], data: Data) -> Figure:
    """Raises InputError if the results have nothing to set against the data."""
    if not (sources := [each for each in sources if _NEEDS[data.kind] in each.spectra]):
        remedy = "a signal" if data.kind is Kind.STATIC else "analysis.modes"
        raise InputError(f"{data.name} holds {data.kind.value}, for which the results need {remedy}")
    units, is_structure = sources[0].units, data.kind is Kind.STRUCTURE
    pairs = list(_by_mode(sources, data) if is_structure else _by_age(sources, data))
    if not pairs:
        raise InputError(f"{data.name} has no wavenumber and lags near those of the results")
    pairs = style.some_of(pairs, _MOST_CURVES)
    x, figure = data.lag if is_structure else data.k, style.new_figure()
    axes, keys, shown, falling = figure.subplots(), [], [], 0
    scale, offset = _scale_of_spectrum(data, pairs) if data.kind is Kind.STATIC else 1.0, 0.0
    for (label, rows, lines), colour in zip(pairs, style.colours(len(pairs)), strict=True):
        if is_structure:
            scale, offset = _optics(x[rows], data.value[rows], lines[0])
            falling += scale < 0
        error = np.zeros(rows.size) if data.error is None else data.error[rows] / abs(scale)
        shown.append(values := (data.value[rows] - offset) / scale)
        style.draw_points(axes, x[rows], values, error, color=colour, marker="o", markerfacecolor="none")
        for line in lines:
            axes.plot(line.x, line.y, color=colour, **style.line(line.source))
            axes.fill_between(line.x, line.y - line.error, line.y + line.error, color=colour, alpha=0.2, lw=0)
            shown.append(line.y)
        keys += [key(label, color=colour, linewidth=2.5)] * bool(label)
    if falling:
        warn(f"{data.name}: {falling} of the curves fall with the lag, and are drawn upside down, with A < 0")
    note = {Kind.STRUCTURE: ",\n as (data $-\\,B$) / $A$", Kind.STATIC: f",\n divided by {scale:.3g}"}.get(
        data.kind, ""
    )
    keys.append(key(style.plain(Path(data.name).name[-30:]) + note, marker="o", markerfacecolor="none"))
    keys += [key(source.label, **style.line(index)) for index, source in enumerate(sources)]
    if is_structure:
        axes.set(xscale="log", xlabel=units.label("lag $t$", "time"), ylabel="$1 - S(k, t) / S(k)$")
        style.tick_log_axis(axes.xaxis, axes.dataLim.x1 / axes.dataLim.x0)
    else:
        style.scale_spectrum_axes(axes, shown)
        height = (
            units.label("decay time", "time")
            if data.kind is Kind.DECAY
            else spectrum_label(sources, "$S(k)$")
        )
        axes.set(xlabel=units.label("wavenumber $k$", "wavenumber"), ylabel=height)
    style.add_legend(figure, keys)
    return figure


def _ages(data: Data) -> Iterator[tuple[np.ndarray | None, np.ndarray]]:
    """Each distinct span of ages, and its rows."""
    spans, numbers = data.spans()
    for number in range(numbers.max() + 1):
        yield None if spans is None else spans[number], np.flatnonzero(numbers == number)


def _at_age(source: Source, span: np.ndarray | None) -> tuple[Source, str]:
    """The window that holds this age and is most like its span, else the main time average; and a label."""
    if span is None:
        return source, ""
    windows, age = enumerate(source.results.case.analysis.windows, start=1), span.mean()
    holding = [(np.abs(span - edges).sum(), n, *edges) for n, edges in windows if edges[0] <= age <= edges[1]]
    _, number, *edges = min(holding, default=(0, 0))
    which = source.units.interval(*edges) if number else "its time average"
    return Part(source, source.subject, number), f"{source.units.time(age)}, against\n {which}"


def _by_age(sources: Sequence[Source], data: Data) -> Iterator[_Pair]:
    for span, rows in _ages(data):
        lines, labels = [], []
        for index, whole in enumerate(sources):
            (source, label), name = _at_age(whole, span), _NEEDS[data.kind]
            row: Any = ...
            if data.kind is Kind.STATIC and span is not None and span[0] == span[1]:
                times, time = whole.results["time"], whole.units.time
                nearest = np.abs(times - span[0]).argmin()
                if (is_exact := math.isclose(times[nearest], span[0], rel_tol=0.01)) or not source.window:
                    source, name, row = whole, "spectrum/transient", nearest
                    label = time(span[0]) + f", against\n {time(times[row])}" * (not is_exact)
            if name in (own := source.spectra):
                k = own[f"{name.partition('/')[0]}/k_modified"]
                columns = (k, style.positive(own[name][row]), own[f"{name}_error"][row])
                lines.append(_Line(index, *(each[np.argsort(k)] for each in columns)))
            labels.append(label)
        yield _Pair(labels[0], rows, lines)


def _by_mode(sources: Sequence[Source], data: Data) -> Iterator[_Pair]:
    """Each mode of the first source, with the nearest measured wavenumber if that is within 10 %."""
    for span, rows in _ages(data):
        parts, labels = zip(*(_at_age(source, span) for source in sources), strict=True)
        for k in np.sort(parts[0].spectra.get("correlation/k_modified", [])):
            nearest = data.k[rows][np.abs(data.k[rows] - k).argmin()]
            lines = [line for index, part in enumerate(parts) if (line := _loss(index, part, k))]
            if lines and abs(nearest / k - 1) < 0.1:
                own = rows[(data.k[rows] == nearest) & (data.lag[rows] <= lines[0].x[-1] * (1 + 1e-9))]
                is_off = bool(abs(nearest / k - 1) > 1e-3)
                label = parts[0].units.wavenumber(nearest) + f", against {k:.4g}" * is_off
                label += f",\n {labels[0]}" * bool(labels[0])
                is_a_curve = np.unique(data.lag[own]).size > 2 and np.ptp(data.value[own]) > 0
                yield from [_Pair(label, own, lines)] * int(is_a_curve)


def _loss(index: int, source: Source, k: float) -> _Line | None:
    """1 − S(k, t)/S(k) at the lags above 0, if the source has a mode within 2 % of k."""
    own = source.spectra
    for row in np.flatnonzero(np.abs(own.get("correlation/k_modified", np.zeros(0)) / k - 1) < 0.02)[:1]:
        size = 2 * own["correlation/value"][row, 0]
        value, error = (own[f"correlation/structure_function{end}"][row] / size for end in ("", "_error"))
        if (known := np.isfinite(value) & (own["correlation/lag"] > 0)).any():
            return _Line(index, own["correlation/lag"][known], value[known], error[known])
    return None


def _optics(lag: np.ndarray, value: np.ndarray, line: _Line) -> np.ndarray:
    """The A and B that bring the line closest to the values."""
    loss = np.interp(lag, np.append(0, line.x), np.append(0, line.y))
    return np.linalg.lstsq(np.column_stack([loss, np.ones(lag.size)]), value, rcond=None)[0]


def _scale_of_spectrum(data: Data, pairs: Sequence[_Pair]) -> float:
    """The median ratio of the data to the first source, where they overlap; else 1."""
    ratios = [
        data.value[rows]
        / np.exp(np.interp(np.log(data.k[rows]), np.log(line.x), np.log(line.y), np.nan, np.nan))
        for _, rows, lines in pairs
        for line in lines[:1]
    ]
    joined = np.concatenate([np.zeros(0), *ratios])
    known = joined[joined > 0]
    return float(np.median(known)) if known.size else 1.0
