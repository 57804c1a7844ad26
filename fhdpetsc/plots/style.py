"""What all figures share: sizes, colours, legends, and how points and curves are drawn."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

T = TypeVar("T")

SETTINGS: dict[Any, Any] = {
    "font.family": "serif",
    "font.size": 9,
    "mathtext.fontset": "dejavuserif",
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.7,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}
LIMIT = r"$t \to \infty$"
CLOSED_FORM_LABEL = "closed form, for a\n steady state, $kH \\gg 1$"
GUIDE = "0.25"
CLOSED_FORM: dict[str, Any] = {"linestyle": "-.", "linewidth": 0.8}
EQUILIBRIUM: dict[str, Any] = {"linestyle": ":"}

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>ph*"
_LINES = ("-", "--", ":", (0, (5, 1, 1, 1, 1, 1)))
_LEGEND_ROWS = 18


def colours(count: int) -> list[Any]:
    return list(_COLOURS[:count]) if count <= len(_COLOURS) else ordered_colours(count)


def ordered_colours(count: int) -> list[Any]:
    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0.88, 0.05, count))]


def some_of(items: Sequence[T], most: int) -> list[T]:
    """At most this many, spread evenly from the first to the last."""
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(most, len(items)))]


def marker(index: int) -> dict[str, Any]:
    """Only the first marker is filled, so that points which coincide can all be seen."""
    return {"marker": _MARKERS[index % len(_MARKERS)], **({"markerfacecolor": "none"} if index else {})}


def line(index: int) -> dict[str, Any]:
    return {"linestyle": _LINES[index % len(_LINES)]}


def plain(text: str) -> str:
    """Users' text, kept from being read as mathtext."""
    return "".join(each if each.isprintable() else "?" for each in text).replace("$", r"\$")


def new_figure(width: float = 6.2, height: float = 3.7) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def key(label: str, **look: Any) -> Line2D:
    """An entry for a legend."""
    entry = Line2D([], [], **{"color": GUIDE, "linestyle": "none" if "marker" in look else "-", **look})
    entry.set_label(label)
    return entry


def add_legend(figure: Figure, keys: Sequence[Line2D]) -> None:
    """Put the legend beside the axes, where it hides no data."""
    if keys:
        columns = -(-len(keys) // _LEGEND_ROWS)
        figure.set_figwidth(figure.get_figwidth() + 1.5 * (columns - 1))
        # A label that starts with an underscore would be dropped.
        labels = [f" {entry.get_label()}" for entry in keys]
        figure.legend(keys, labels, loc="outside right upper", ncols=columns, handletextpad=0.4)


def draw_points(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, **look: Any) -> None:
    """`error` is one length for each point, or a row of lower and a row of upper lengths."""
    axes.errorbar(x, y, np.where(np.isfinite(error), error, 0), linestyle="none", elinewidth=0.6, **look)


def draw_positive_points(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, **look: Any) -> None:
    """A single mode's error is as large as its value, and its bar would run off a logarithmic axis."""
    draw_points(axes, x, y := positive(y), np.array([np.minimum(error, 0.75 * y), error]), **look)


def draw_curve(axes: Axes, k: np.ndarray, values: np.ndarray, **look: Any) -> None:
    """Sort by k and mark a lone point, because a continuum theory has whichever k the user gave."""
    if count := np.count_nonzero(values > 0):
        look |= {"marker": "_", "markersize": 9} if count == 1 else {}
        axes.plot(np.sort(k), positive(values)[np.argsort(k)], **look)


def enters_frame(axes: Any, values: Any) -> bool:
    low, high = axes.get_ylim()
    return bool(np.any((values > low) & (values < high)))


def draw_guide(
    axes: Axes, k: np.ndarray, curves: Sequence[np.ndarray], colours: Sequence[Any], label: str, **look: Any
) -> list[Line2D]:
    """Draw those of the sources' curves that enter the frame, and return their legend entry, if any do.

    The range must be set already. A curve that all sources share is drawn once, in grey.
    """
    is_drawn = False
    shared = all(np.array_equal(curve, curves[0], equal_nan=True) for curve in curves)
    for curve, colour in zip(curves, [GUIDE] if shared else colours, strict=False):
        if enters_frame(axes, positive(curve)):
            axes.plot(k, positive(curve), color=colour, scalex=False, scaley=False, **look)
            is_drawn = True
    return [key(label, **look)] * is_drawn


def positive(values: np.ndarray) -> np.ndarray:
    """The values, with NaN in place of those that a logarithmic axis cannot show."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def tick_log_axis(axis: Axis, span: float) -> None:
    """For values that span this ratio. Matplotlib's own labels collide if it is small."""
    if span < 100:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span > 5 else (1, 2, 3, 5, 7)))
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def scale_spectrum_axes(axes: Axes, shown: Iterable[np.ndarray]) -> bool:
    """Fit the range to these values, as closed forms can be decades away. False if none is positive."""
    values = np.concatenate([np.ravel(each) for each in shown])
    values = values[(values > 0) & (values < 1e300)]
    if not values.size:
        return False
    low, high = values.min(), values.max()
    axes.set_xscale("log")
    tick_log_axis(axes.xaxis, axes.dataLim.x1 / axes.dataLim.x0)
    if high > 4 * low:
        axes.set(yscale="log", ylim=(max(low, 1e-16 * high) / 2.5, 2.5 * high))
    else:
        margin = max(0.6 * (high - low), 0.02 * high)
        axes.set_ylim(max(low - margin, 0), high + margin)
    return True


def panel_grid(
    count: int, width: float, height: float, extra_width: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of this size, in about a square."""
    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure = new_figure(columns * width + extra_width, rows * height)
    return figure, [figure.add_subplot(rows, columns, 1 + index) for index in range(count)]


def draw_image(axes: Axes, data: Any, extent: Any, aspect: float, labels: Sequence[str], **look: Any) -> None:
    """`labels` are those of x, y and the colour bar, which is as tall as the axes."""
    image = axes.imshow(data, origin="lower", extent=extent, aspect="auto", **look)
    axes.set(xlabel=labels[0], ylabel=labels[1], box_aspect=aspect)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=labels[2])
    # For a PDF, each rasterised bar would take a canvas the size of the whole figure.
    bar.solids.set(rasterized=False, edgecolor="face")  # type: ignore[union-attr]
    bar.ax.yaxis.set_offset_position("left")
