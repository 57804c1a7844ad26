"""Structure factors of a periodic box: by shell against their equilibrium values, and over a plane of k."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhdpetsc.analysis.box import BoxShells, field_names
from fhdpetsc.io.results import reading
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source
from fhdpetsc.plots.style import key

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
    keys, guide = [], []
    for index, (source, colour) in enumerate(zip(sources, style.colours(len(sources)), strict=True)):
        keys.append(key(source.label, color=colour, **style.marker(index)))
        k, expected = source.results["structure_factor/shells/k"], _at_equilibrium(source)
        for axes, name in zip(panels[0], field_names(source.results.case), strict=False):
            value, error = (source.results[f"structure_factor/shells/{name}{end}"] for end in ("", "_error"))
            style.draw_points(axes, k, value, error, color=colour, **style.marker(index))
            if name in expected:
                axes.plot(k, expected[name], color=style.GUIDE, linewidth=0.8)
                guide = [key("equilibrium", linewidth=0.8)]
    for name, axes, below in zip(names, *panels, strict=True):
        axes.set(xlabel="$|k|$", ylabel=_SYMBOLS[name])
        values = sources[0].results[f"structure_factor/shells/{name}"]
        if values.max() > 30 * values.min() > 0:
            axes.set(xscale="log", yscale="log")
        _draw_plane(below, sources[0], name)
    style.add_legend(figure, keys + guide)
    return figure


def _at_equilibrium(source: Source) -> dict[str, np.ndarray]:
    """ϑ for c, and k_BT/ρ times the projector for a velocity that has inertia."""
    case, expected = source.results.case, {}
    if source.equilibrium_spectrum:
        expected["concentration"] = np.full_like(
            source.results["structure_factor/shells/k"], source.equilibrium_spectrum
        )
    wanted = source.choices.closed_forms and case.noise.amplitude
    if wanted and case.time.scheme != "overdamped" and isinstance(case.fluid.temperature, float):
        thermal = case.fluid.boltzmann * case.fluid.temperature / case.fluid.density
        shares = BoxShells(case).transverse_shares(case.grid.spacing)
        expected |= dict(zip(field_names(case)[1:], thermal * shares, strict=True))
    return expected


def _draw_plane(axes: Axes, source: Source, name: str) -> None:
    with reading(source.file) as file:
        dataset = file[f"structure_factor/{name}"]
        half = dataset[0] if dataset.ndim == 3 else dataset[()]
    (nx, ny, *_), size = source.results.case.grid.cells, source.results.case.grid.size
    # S(−k) = S(k) gives the other half.
    x, y = np.meshgrid(np.arange(nx) - nx // 2, np.arange(ny) - ny // 2)
    plane = np.where((x == 0) & (y == 0), np.nan, half[np.where(x < 0, -y, y), np.abs(x)])
    step_x, step_y = 2 * np.pi / np.array(size[:2])
    extent = (
        step_x * (x.min() - 0.5),
        step_x * (x.max() + 0.5),
        step_y * (y.min() - 0.5),
        step_y * (y.max() + 0.5),
    )
    style.add_colour_bar(axes, axes.imshow(plane, origin="lower", extent=extent, aspect="auto"), "")
    axes.set(xlabel="$k_x$", ylabel="$k_y$", title=_SYMBOLS[name], box_aspect=1)
