"""Structure factors of a periodic box: by shell against theory, and over a plane of k."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhdpetsc.analysis.box import field_names
from fhdpetsc.io.results import reading
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source, theory_keys
from fhdpetsc.plots.style import key
from fhdpetsc.theory.guides import equilibrium_factors

_SYMBOLS = {"concentration": "$S_c$", **{f"velocity_{axis}": f"$S_{{v_{axis}}}$" for axis in "xyz"}}


def structure_figure(sources: Sequence[Source]) -> Figure | None:
    """The lower row is the plane kz = 0 of the first source."""
    sources = [
        source
        for source in sources
        if np.isfinite(source.results.datasets.get("structure_factor/shells/concentration", ())).any()
    ]
    if not sources:
        return None
    names = field_names(sources[0].results.case)
    figure = style.new_figure(3.0 * len(names) + 1.3, 4.9)
    panels = figure.subplots(2, len(names))
    units, keys, predicted, guide = sources[0].units, [], {}, []
    for index, (source, colour) in enumerate(zip(sources, style.colours(len(sources)), strict=True)):
        keys.append(key(source.label, color=colour, **style.marker(index)))
        k = source.results["structure_factor/shells/k"]
        for axes, name in zip(panels[0], field_names(source.results.case), strict=False):
            value, error = (source.results[f"structure_factor/shells/{name}{end}"] for end in ("", "_error"))
            style.draw_points(axes, k, value, error, color=colour, **style.marker(index))
            if source.theory and np.isfinite(expected := source.theory.structure_factor(name)).any():
                axes.plot(k, expected, color=colour, linewidth=0.8)
                predicted[index] = source
        levels = equilibrium_factors(source.guided, source.sampled_steps) if source.guided else np.empty(0)
        for axes, level in zip(panels[0], levels, strict=False):
            if np.isfinite(level).any():
                axes.plot(k, level, color=style.GUIDE, **style.EQUILIBRIUM)
                guide = [key("equilibrium", **style.EQUILIBRIUM)]
    for name, axes, below in zip(names, *panels, strict=True):
        axes.set(
            xlabel=units.label("$|k|$", "wavenumber"), ylabel=units.label(_SYMBOLS[name], _quantity(name))
        )
        values = sources[0].results[f"structure_factor/shells/{name}"]
        # A component is 0 in waves that run along its axis. Keep that round-off from setting the scale.
        values = values[values > 1e-20 * values.max()]
        if values.size and values.max() > 30 * values.min():
            style.scale_spectrum_axes(axes, [values])
        _draw_plane(below, sources[0], name)
    keys += theory_keys(list(predicted.values()), lambda _, theory: theory.label)
    style.add_legend(figure, keys + guide)
    return figure


def _quantity(name: str) -> str:
    return "spectrum" if name == "concentration" else "velocity_spectrum"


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
    labels = units.label("$k_x$", "wavenumber"), units.label("$k_y$", "wavenumber"), units.of(_quantity(name))
    style.draw_image(axes, plane, extent, 1, labels)
    axes.set_title(_SYMBOLS[name])
