"""Structure factors of a periodic box: by shell against theory, and over a plane of k."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhdpetsc.analysis.box import field_names
from fhdpetsc.io.results import reading
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source, theory_keys
from fhdpetsc.plots.style import key
from fhdpetsc.plots.units import math_symbol
from fhdpetsc.theory.guides import equilibrium_factors

_MOST_COLUMNS = 5


def structure_figure(sources: Sequence[Source]) -> Figure | None:
    """A column for each field of the first source. Its lower panel is that source's plane kz = 0."""
    sources = [
        source
        for source in sources
        if np.isfinite(source.results.datasets.get("structure_factor/shells/velocity_x", ())).any()
    ]
    if not sources:
        return None
    names = field_names(sources[0].results.case)
    bands = math.ceil(len(names) / _MOST_COLUMNS)
    columns = math.ceil(len(names) / bands)
    figure = style.new_figure(3.0 * columns + 1.3, 4.9 * bands)
    places = figure.add_gridspec(2 * bands, columns)
    upper, lower = (
        {
            name: figure.add_subplot(places[2 * (n // columns) + row, n % columns])
            for n, name in enumerate(names)
        }
        for row in (0, 1)
    )
    units, keys, predicted, guides = sources[0].units, [], {}, []
    for index, (source, colour) in enumerate(zip(sources, style.colours(len(sources)), strict=True)):
        keys.append(key(source.label, color=colour, **style.marker(index)))
        k, own = source.results["structure_factor/shells/k"], field_names(source.results.case)
        levels = equilibrium_factors(source.guided, source.sampled_steps) if source.guided else None
        for name in filter(upper.__contains__, own):
            value, error = (source.results[f"structure_factor/shells/{name}{end}"] for end in ("", "_error"))
            style.draw_points(upper[name], k, value, error, color=colour, **style.marker(index))
            if source.theory and np.isfinite(expected := source.theory.structure_factor(name)).any():
                upper[name].plot(k, expected, color=colour, linewidth=0.8)
                predicted[index] = source
            if levels is not None and np.isfinite(level := levels[own.index(name)]).any():
                guides += upper[name].plot(k, level, color=style.GUIDE, **style.EQUILIBRIUM)
    for name, axes in upper.items():
        height = units.label(_symbol(name), _quantity(name), name)
        axes.set(xlabel=units.label("$|k|$", "wavenumber"), ylabel=height)
        values = sources[0].results[f"structure_factor/shells/{name}"]
        # A component is 0 in waves that run along its axis. Keep that round-off from setting the scale.
        values = values[values > 1e-20 * values.max()]
        if values.size and values.max() > 30 * values.min():
            style.scale_spectrum_axes(axes, [values])
        _draw_plane(lower[name], sources[0], name)
    keys += theory_keys(list(predicted.values()), lambda _, theory: theory.label)
    is_seen = any(style.enters_frame(line.axes, line.get_ydata()) for line in guides)
    style.add_legend(figure, keys + [key("equilibrium", **style.EQUILIBRIUM)] * is_seen)
    return figure


def _symbol(name: str) -> str:
    return f"$S_{{{math_symbol(name)}}}$"


def _quantity(name: str) -> str:
    return "velocity_spectrum" if name.startswith("velocity") else "spectrum"


def _draw_plane(axes: Axes, source: Source, name: str) -> None:
    with reading(source.file) as file:
        dataset = file[f"structure_factor/{name}"]
        half = dataset[0] if dataset.ndim == 3 else dataset[()]
    (nx, ny, *_), size = source.results.case.grid.cells, source.results.case.grid.size
    # S(−k) = S(k) gives the other half.
    x, y = np.meshgrid(np.arange(nx) - nx // 2, np.arange(ny) - ny // 2)
    plane = np.where((x == 0) & (y == 0), np.nan, half[np.where(x < 0, -y, y), np.abs(x)])
    step, units = 2 * np.pi / np.array(size[:2]), source.units
    extent = np.ravel(step[:, None] * [[index.min() - 0.5, index.max() + 0.5] for index in (x, y)])
    labels = [units.label(text, "wavenumber") for text in ("$k_x$", "$k_y$")]
    style.draw_image(axes, plane, extent, 1, [*labels, units.of(_quantity(name), name)])
    axes.set_title(_symbol(name))
