"""The figure of a fit: for each file the data with the model, and the residuals below them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from fhdpetsc.case import Case
from fhdpetsc.errors import warn
from fhdpetsc.fitting.curves import Curves, evenly_in_log
from fhdpetsc.fitting.optimum import Optimum
from fhdpetsc.fitting.report import with_error
from fhdpetsc.measured.data import Kind
from fhdpetsc.plots import style
from fhdpetsc.plots.units import Units

_MOST_FILES, _MOST_CURVES = 8, 6
_POINTS_A_CURVE, _POINTS_AN_AGE, _MOST_DOTS = 30, 300, 20_000
_RESIDUAL = "residual / error"


def fit_figure(
    report: Mapping[str, Any], case: Case, files: Sequence[Curves], best: Optimum, closed: Optimum | None
) -> Figure:
    if len(files) > _MOST_FILES:
        warn(f"the figure shows the first {_MOST_FILES} files; fit.csv has them all")
    shown, found = files[:_MOST_FILES], report["parameters"]
    is_wide = any(each.data.kind is Kind.STRUCTURE for each in shown)
    figure = style.new_figure(10.0 if is_wide else 6.6, 4.4 * len(shown) + 0.17 * len(found))
    title = [f"{name} = {with_error(each)}" for name, each in found.items()]
    figure.suptitle(
        "\n".join(
            title + ["the model does not describe the data"] * (not report["quality"]["describes_data"])
        ),
        fontsize=9,
    )
    for number, part in enumerate(figure.subfigures(len(shown), 1, squeeze=False)[:, 0]):
        panels = _Panels(part, Units([case], [""]), files[number], best, closed, number)
        keys = (
            panels.structure_function() if files[number].data.kind is Kind.STRUCTURE else panels.against_k()
        )
        keys += [style.key("data", marker="o"), style.key("fitted theory")]
        keys += [style.key("fitted closed form", **style.CLOSED_FORM)] * (closed is not None)
        top = part.axes[0]
        top.set_title(style.plain(files[number].data.name[-60:]), loc="left")
        top.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.0, 1.0), handletextpad=0.4)
    return figure


class _Panels:
    def __init__(
        self,
        part: SubFigure,
        units: Units,
        curves: Curves,
        best: Optimum,
        closed: Optimum | None,
        number: int,
    ) -> None:
        self._part, self._units, self._curves, self._data = part, units, curves, curves.data
        self._spread, self._fitted = best.spreads[number], best.fitted[number]
        self._closed = closed.fitted[number] if closed else None
        self._residuals = (self._data.value - self._fitted) / self._spread
        self._amplitude, self._background = curves.factors(best.theory[number], self._spread)
        self._wavenumber = units.label("wavenumber $k$", "wavenumber")

    def against_k(self) -> list[Line2D]:
        axes, data = self._part.subplots(2, sharex=True, height_ratios=(3, 1)), self._data
        span = self._curves.span[self._curves.of_row]
        chosen, keys = style.some_of(range(span.max() + 1), _MOST_CURVES), []
        for each, colour in zip(chosen, style.colours(len(chosen)), strict=True):
            rows = np.flatnonzero(span == each)
            self._draw(axes, rows, data.k[rows], colour, _POINTS_AN_AGE)
            keys += [style.key(self._age(rows[0]), color=colour, linewidth=2.5)] * (data.ages is not None)
        style.scale_spectrum_axes(axes[0], [data.value, self._fitted])
        height = (
            self._units.label(r"decay time $\tau$", "time") if data.kind is Kind.DECAY else "$S(k)$, as given"
        )
        axes[0].set(ylabel=height)
        axes[1].set(xlabel=self._wavenumber, ylabel=_RESIDUAL)
        return keys

    def structure_function(self) -> list[Line2D]:
        grid = self._part.subplots(2, 2, sharex="col", height_ratios=(3, 2))
        curves, data = self._curves, self._data
        # Where the optics pass little, a curve is all noise.
        swing = curves.largest(self._fitted - self._fitted[curves.firsts][curves.of_row]) / self._spread
        clearness = curves.sums(swing) / curves.rows
        clear = np.flatnonzero(clearness >= min(10, np.median(clearness)))
        clear = clear[np.argsort(curves.k[clear], kind="stable")]
        chosen, keys = clear[evenly_in_log(curves.k[clear], _MOST_CURVES)], []
        for curve, colour in zip(chosen, style.colours(chosen.size), strict=True):
            rows = np.flatnonzero(curves.of_row == curve)
            self._draw(grid[:, 0], rows, data.lag[rows], colour, _POINTS_A_CURVE)
            age = f", {self._age(rows[0])}" if curves.span.max() else ""
            keys.append(style.key(self._units.wavenumber(curves.k[curve]) + age, color=colour, linewidth=2.5))
        grid[0, 0].set(xscale="log", ylabel=r"(data $-\,B$) / $A$ = $1 - S(k, t)/S(k)$")
        grid[1, 0].set(xlabel=self._units.label("lag $t$", "time"), ylabel=_RESIDUAL)

        for factor, name, colour in zip(
            (self._amplitude, self._background), "AB", style.colours(2), strict=True
        ):
            grid[0, 1].plot(
                curves.k, style.positive(factor[curves.firsts]), ".", color=colour, label=f"${name}(k)$"
            )
        style.scale_spectrum_axes(grid[0, 1], [self._amplitude, self._background])
        grid[0, 1].set(ylabel="optics $A$ and background $B$")
        grid[0, 1].legend()
        rows = np.random.default_rng(0).permutation(data.k.size)[:_MOST_DOTS]
        dots = grid[1, 1].scatter(
            data.k[rows],
            data.lag[rows],
            6,
            self._residuals[rows],
            marker="s",
            cmap="RdBu_r",
            vmin=-3,
            vmax=3,
            linewidths=0,
            rasterized=True,
        )
        grid[1, 1].set(xlabel=self._wavenumber, ylabel=self._units.label("lag $t$", "time"), yscale="log")
        for axis in (grid[1, 0].xaxis, grid[1, 1].yaxis):
            style.tick_log_axis(axis, data.lag.max() / data.lag.min())
        self._part.colorbar(dots, ax=grid[1, 1], label=_RESIDUAL)
        return keys

    def _draw(self, axes: Any, rows: np.ndarray, x: np.ndarray, colour: Any, most: int) -> None:
        """Of the points, at most `most`. A structure function is drawn with its A and B taken out."""
        is_structure = self._data.kind is Kind.STRUCTURE
        scale, offset = (self._amplitude[rows[0]], self._background[rows[0]]) if is_structure else (1, 0)
        some = evenly_in_log(x, most) if x.size > most else slice(None)
        error = 0 * self._spread if self._data.error is None else self._spread / abs(scale)
        points = (self._data.value[rows] - offset) / scale
        style.draw_points(axes[0], x[some], points[some], error[rows][some], color=colour, marker="o")
        axes[0].plot(x, (self._fitted[rows] - offset) / scale, color=colour)
        if self._closed is not None:
            axes[0].plot(x, (self._closed[rows] - offset) / scale, color=colour, **style.CLOSED_FORM)
        axes[1].plot(x[some], self._residuals[rows][some], "o", color=colour, markersize=2.2)
        axes[1].axhline(0, color=style.GUIDE, linewidth=0.5)

    def _age(self, row: int) -> str:
        return (
            "" if self._data.ages is None else self._units.time(float(f"{self._data.ages[row].mean():.4g}"))
        )
