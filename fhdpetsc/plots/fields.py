"""The fields themselves: their mean profiles, a picture of the signal, and slices of a snapshot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhdpetsc.analysis.shells import heights
from fhdpetsc.analysis.signal import SIGNAL
from fhdpetsc.errors import InputError
from fhdpetsc.io.results import reading
from fhdpetsc.io.snapshots import list_snapshots, snapshot_path
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import FieldSource, Source, field_names, label_in_time, shown_rows, theory_keys
from fhdpetsc.plots.style import key
from fhdpetsc.plots.units import math_symbol

_POINTS_A_CURVE = 32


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
            axes, source = panels[names.index(name)], FieldSource(whole, name)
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
        picture, subject = results["picture/fluctuation"], source.subject
        label = (
            "fluctuation of the signal"
            if subject == SIGNAL
            else rf"$\delta {{{math_symbol(subject)}}}_\perp$"
        )
        label = label if subject == SIGNAL else source.units.label(label, "scalar", subject)
        if picture.ndim == 2:
            _draw_image(axes, source, picture, "z", label, **_about_zero(picture))
        else:
            axes.plot(results["picture/x"], picture, color=style.colours(1)[0])
            axes.set(xlabel=source.units.label("$x$", "length"), ylabel=label, xmargin=0)
        axes.set_title(f"{source.label}, {source.units.time(float(results['picture/time']))}")
    return figure


def slice_figure(sources: Sequence[Source]) -> Figure | None:
    """Each field of a snapshot in the x-y plane through the middle, and the same less its mean along x."""
    slices = [(source, found) for source in sources for found in _read_slices(source)]
    if not slices:
        if (step := sources[0].choices.step) is not None:
            raise InputError(f"--step {step}: no folder has a snapshot of that step")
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
        _draw_image(left, source, plane, "y", whole, cmap="viridis")
        _draw_image(right, source, deviation, "y", less_mean, **_about_zero(deviation))
        left.set_title(f"{source.label}, {source.units.time(step * source.results.case.time.step)}")
    return figure


def _read_slices(source: Source) -> list[tuple[int, str, np.ndarray]]:
    """The step, the name and the plane of each scalar; for a fluid alone, of each velocity component."""
    folder, grid = source.file.parent, source.results.case.grid
    steps = [step for step in list_snapshots(folder) if source.choices.step in (None, step)]
    if not steps:
        return []
    middle = grid.cells[2] // 2 if grid.dim == 3 else ...
    with reading(snapshot_path(folder, steps[-1]), "snapshot") as file:
        planes = {name: file[name][middle] for name in source.fields}
        if not planes:
            velocity = file["cell_velocity"][middle]
            planes = {f"velocity_{'xyz'[axis]}": velocity[..., axis] for axis in range(grid.dim)}
    return [(steps[-1], name, plane) for name, plane in planes.items()]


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
