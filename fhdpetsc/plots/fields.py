"""The fields themselves: their mean profiles, a picture of the signal, and slices of a snapshot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhdpetsc.analysis.shells import cell_centres, heights
from fhdpetsc.analysis.signal import SIGNAL
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.case import Case
from fhdpetsc.errors import InputError
from fhdpetsc.io.results import reading
from fhdpetsc.io.snapshots import list_snapshots, snapshot_path
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Part, Source, field_names, label_in_time, shown_rows, theory_keys
from fhdpetsc.plots.style import key
from fhdpetsc.plots.units import math_symbol

_POINTS_A_CURVE, _ARROWS_A_SIDE = 32, 28


def profile_figure(sources: Sequence[Source]) -> Figure | None:
    """A panel for each field."""
    sources = [source for source in sources if source.fields and source.results["time"].size]
    if not sources:
        return None
    names, units = field_names(sources), sources[0].units
    figure, panels = style.panel_grid(len(names), *((3.4, 2.7) if names[1:] else (4.8, 3.7)), extra_width=1.4)
    rows, colour, keys = shown_rows(sources, with_start=True)
    predicted = []
    for index, (whole, own_rows) in enumerate(zip(sources, rows, strict=True)):
        results = whole.results
        y = results["profile/y"] if "profile/y" in results else heights(results.case)
        look = style.line(index)
        for name in whole.fields:
            axes, source = panels[names.index(name)], Part(whole, name)
            if source.theory:
                every = max(1, y.size // _POINTS_A_CURVE)
                look = style.marker(index) | {"linestyle": "none", "markevery": every}
            for time, row in own_rows.items():
                axes.plot(y, results[f"profile/{name}"][row], color=colour[time], **look)
                if source.theory and np.isfinite(expected := source.theory.profiles[row]).all():
                    axes.plot(y, expected, color=colour[time])
        keys.append(key(whole.label, **look))
        predicted.append(source)
    for axes, name in zip(panels, names, strict=True):
        mean = rf"mean {name.partition('_')[0]} $\bar {math_symbol(name)}$"
        axes.set(xlabel=units.label("height $y$", "length"), ylabel=units.label(mean, "scalar", name))
    style.add_legend(figure, keys + theory_keys(predicted, label_in_time))
    return figure


def picture_figure(sources: Sequence[Source]) -> Figure | None:
    """The signal's δc⊥ in the first realisation, as a shadowgraph would see it."""
    sources = [each for each in sources if np.size(each.results.datasets.get("picture/fluctuation", ())) > 1]
    if not sources:
        return None
    figure, panels = style.panel_grid(len(sources), 4.4, 3.5)
    for axes, source in zip(panels, sources, strict=True):
        results = source.results
        picture, label = results["picture/fluctuation"], signal_label(source)
        if picture.ndim == 2:
            draw_plane(axes, source, picture, "z", label, **about_zero(picture))
        else:
            axes.plot(results["picture/x"], picture, color=style.colours(1)[0])
            axes.set(xlabel=source.units.label("$x$", "length"), ylabel=label, xmargin=0)
        axes.set_title(f"{source.label}, {source.units.time(float(results['picture/time']))}")
    return figure


def signal_label(source: Source) -> str:
    if source.subject == SIGNAL:
        return "fluctuation of the signal"
    return source.units.label(rf"$\delta {{{math_symbol(source.subject)}}}_\perp$", "scalar", source.subject)


def slice_figure(sources: Sequence[Source]) -> Figure | None:
    """Each field of a snapshot in the x-y plane through the middle, and the same less its mean along x."""
    slices = [
        (source, (step, name, planes[name]))
        for source, step, planes in _read_slices(sources)
        for name in source.fields or planes
    ]
    if not slices:
        return None
    shapes = [_box_aspect(source.results.case.grid.size[:2]) for source, _ in slices]
    figure = style.new_figure(8.6, sum(0.9 + 2.5 * min(shape, 1.5) for shape in shapes))
    panels = figure.subplots(len(slices), 2, squeeze=False, height_ratios=shapes)
    for (left, right), (source, (step, name, plane)) in zip(panels, slices, strict=True):
        deviation = plane - plane[:, :1]
        deviation -= deviation.mean(axis=1, keepdims=True)
        f, quantity = math_symbol(name), "scalar" if source.fields else "velocity"
        whole, less_mean = (
            source.units.label(text, quantity, name) for text in (f"${f}$", rf"${f} - \langle {f} \rangle_x$")
        )
        draw_plane(left, source, plane, "y", whole, cmap="viridis")
        draw_plane(right, source, deviation, "y", less_mean, **about_zero(deviation))
        left.set_title(f"{source.label}, {source.units.time(step * source.results.case.time.step)}")
    return figure


def velocity_figure(sources: Sequence[Source]) -> Figure | None:
    """The speed in that same plane, with arrows for the flow within it, and each component's mean along x."""
    if not (slices := _read_slices(sources)):
        return None
    shapes = [_box_aspect(source.results.case.grid.size[:2]) for source, _, _ in slices]
    figure = style.new_figure(8.6, sum(1.2 + 3.2 * min(shape, 1.5) for shape in shapes))
    panels = figure.subplots(len(slices), 2, squeeze=False, height_ratios=shapes, width_ratios=[2, 1])
    for (left, right), (source, step, planes) in zip(panels, slices, strict=True):
        case, units = source.results.case, source.units
        parts = {name: plane for name, plane in planes.items() if name not in source.fields}
        speed = np.sqrt(sum(plane**2 for plane in parts.values()))
        draw_plane(left, source, speed, "y", units.label("speed $|v|$", "velocity"), cmap="YlGnBu_r", vmin=0)
        _draw_arrows(left, case, parts["velocity_x"], parts["velocity_y"])
        # Such a scheme's velocity is white noise in time, so its size depends on the step.
        over_a_step = case.time.traits.is_implicit or not case.time.traits.has_inertia
        left.set_title(
            f"{source.label}, {units.time(step * case.time.step)}" + ", mean over one step" * over_a_step
        )
        for (name, plane), colour in zip(parts.items(), style.colours(len(parts)), strict=True):
            right.plot(plane.mean(axis=1), heights(case), color=colour, label=f"${math_symbol(name)}$")
        right.set(
            xlabel=units.label(r"$\langle v \rangle_x$", "velocity"), ylabel=units.label("$y$", "length")
        )
        right.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_arrows(axes: Axes, case: Case, along_x: np.ndarray, along_y: np.ndarray) -> None:
    """Each is the mean over a block of cells, as one cell's velocity is mostly noise."""
    columns = [*np.meshgrid(cell_centres(case, 0), heights(case)), along_x, along_y]
    aspect = _box_aspect(case.grid.size[:2])
    for axis, share in ((0, min(aspect, 1)), (1, min(1 / aspect, 1))):
        cells = along_x.shape[axis]
        blocks = np.array_split(np.arange(cells), min(cells, round(share * _ARROWS_A_SIDE)))
        columns = [
            np.stack([each.take(block, axis).mean(axis) for block in blocks], axis) for each in columns
        ]
    if 0 < (fastest := np.hypot(*columns[2:]).max()) < np.inf:
        x, y, u, v = columns
        look: dict[str, Any] = {
            "color": "white",
            "edgecolor": "black",
            "linewidth": 0.3,
            "width": 0.005,
            "pivot": "middle",
        }
        axes.quiver(x, y, u / fastest, v / fastest, angles="xy", scale=0.8 * x.shape[1], **look)


def _read_slices(sources: Sequence[Source]) -> list[tuple[Source, int, Arrays]]:
    """For each that has a snapshot: its step, and the middle plane of each scalar and velocity component."""
    slices, wanted = [], sources[0].choices.step
    for source in sources:
        folder, grid = source.file.parent, source.results.case.grid
        if steps := [step for step in list_snapshots(folder) if wanted in (None, step)]:
            middle = grid.cells[2] // 2 if grid.dim == 3 else ...
            with reading(snapshot_path(folder, steps[-1]), "snapshot") as file:
                planes, velocity = (
                    {name: file[name][middle] for name in source.fields},
                    file["cell_velocity"][middle],
                )
            planes |= {f"velocity_{'xyz'[axis]}": velocity[..., axis] for axis in range(grid.dim)}
            slices.append((source, steps[-1], planes))
    if wanted is not None and not slices:
        raise InputError(f"--step {wanted}: no folder has a snapshot of that step")
    return slices


def about_zero(values: np.ndarray) -> dict[str, Any]:
    limit = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _box_aspect(size: Sequence[float]) -> float:
    """True to scale, unless that would leave only a sliver."""
    return float(np.clip(size[1] / size[0], 0.2, 3.0))


def draw_plane(axes: Axes, source: Source, values: np.ndarray, up: str, label: str, **look: Any) -> None:
    units, size = source.units, [source.results.case.grid.size[axis] for axis in (0, "xyz".index(up))]
    labels = units.label("$x$", "length"), units.label(f"${up}$", "length"), label
    style.draw_image(axes, values, (0, size[0], 0, size[1]), _box_aspect(size), labels, **look)
