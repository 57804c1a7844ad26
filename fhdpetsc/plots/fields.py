"""The concentration itself: its mean profile, a picture of c⊥, and a slice of a snapshot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhdpetsc.analysis.shells import heights
from fhdpetsc.errors import InputError
from fhdpetsc.io.results import reading
from fhdpetsc.io.snapshots import list_snapshots, snapshot_path
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source, label_in_time, shown_rows, theory_keys
from fhdpetsc.plots.style import key

_POINTS_A_CURVE = 32


def profile_figure(sources: Sequence[Source]) -> Figure | None:
    sources = [source for source in sources if source.results["time"].size]
    if not sources:
        return None
    figure = style.new_figure()
    axes = figure.subplots()
    rows, colour, keys = shown_rows(sources, with_start=True)
    units = sources[0].units
    for index, (source, own_rows) in enumerate(zip(sources, rows, strict=True)):
        results = source.results
        y = results["profile/y"] if "profile/y" in results else heights(results.case)
        look = style.line(index)
        if source.theory:
            look = style.marker(index) | {"linestyle": "none", "markevery": max(1, y.size // _POINTS_A_CURVE)}
        for time, row in own_rows.items():
            axes.plot(y, results["profile/concentration"][row], color=colour[time], **look)
            if source.theory and np.isfinite(expected := source.theory.profiles[row]).all():
                axes.plot(y, expected, color=colour[time])
        keys.append(key(source.label, **look))
    keys += theory_keys(sources, label_in_time)
    axes.set(xlabel=units.label("height $y$", "length"), ylabel=r"mean concentration $\bar c$")
    style.add_legend(figure, keys)
    return figure


def picture_figure(sources: Sequence[Source]) -> Figure | None:
    """δc⊥ of the first realisation, as a shadowgraph would see it."""
    sources = [each for each in sources if np.size(each.results.datasets.get("picture/fluctuation", ())) > 1]
    if not sources:
        return None
    figure, panels = style.panel_grid(len(sources), 4.4, 3.5)
    for axes, source in zip(panels, sources, strict=True):
        results = source.results
        picture, label = results["picture/fluctuation"], r"$\delta c_\perp$"
        if picture.ndim == 2:
            _draw_image(axes, source, picture, "z", label, **_about_zero(picture))
        else:
            axes.plot(results["picture/x"], picture, color=style.colours(1)[0])
            axes.set(xlabel=source.units.label("$x$", "length"), ylabel=label, xmargin=0)
        axes.set_title(f"{source.label}, {source.units.time(float(results['picture/time']))}")
    return figure


def slice_figure(sources: Sequence[Source]) -> Figure | None:
    """A snapshot's c in the x-y plane through the middle, and the same less its mean along x."""
    slices = [(source, found) for source in sources if (found := _read_slice(source))]
    if not slices:
        if (step := sources[0].choices.step) is not None:
            raise InputError(f"--step {step}: no folder has a snapshot of that step")
        return None
    shapes = [_box_aspect(source.results.case.grid.size[:2]) for source, _ in slices]
    figure = style.new_figure(8.6, sum(1.0 + 2.9 * min(shape, 1.3) for shape in shapes))
    panels = figure.subplots(len(slices), 2, squeeze=False, height_ratios=shapes)
    for (left, right), (source, (step, plane)) in zip(panels, slices, strict=True):
        deviation = plane - plane[:, :1]
        deviation -= deviation.mean(axis=1, keepdims=True)
        _draw_image(left, source, plane, "y", "$c$", cmap="viridis")
        _draw_image(right, source, deviation, "y", r"$c - \langle c \rangle_x$", **_about_zero(deviation))
        left.set_title(f"{source.label}, {source.units.time(step * source.results.case.time.step)}")
    return figure


def _read_slice(source: Source) -> tuple[int, np.ndarray] | None:
    folder = source.file.parent
    steps = [step for step in list_snapshots(folder) if source.choices.step in (None, step)]
    if not steps:
        return None
    with reading(snapshot_path(folder, steps[-1]), "snapshot") as file:
        field = file["concentration"]
        return steps[-1], field[len(field) // 2] if field.ndim == 3 else field[:, :]


def _about_zero(values: np.ndarray) -> dict[str, Any]:
    limit = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _box_aspect(size: Sequence[float]) -> float:
    """True to scale, unless that would leave only a sliver."""
    return float(np.clip(size[1] / size[0], 0.2, 3.0))


def _draw_image(axes: Axes, source: Source, values: np.ndarray, up: str, label: str, **look: Any) -> None:
    units, size = source.units, [source.results.case.grid.size[axis] for axis in (0, "xyz".index(up))]
    labels = units.label("$x$", "length"), units.label(f"${up}$", "length"), label
    style.draw_image(axes, values, (0, size[0], 0, size[1]), _box_aspect(size), labels, **look)
