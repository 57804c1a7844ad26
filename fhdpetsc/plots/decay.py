"""The decay time of S(k, t) against the wavenumber."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fhdpetsc.analysis.decay import decay_time
from fhdpetsc.plots import style
from fhdpetsc.plots.sources import Source, colours_of, spectrum_label, theory_keys, wavenumber_label
from fhdpetsc.plots.style import key


def decay_figure(sources: Sequence[Source]) -> Figure | None:
    sources = [each for each in sources if np.isfinite(each.spectra.get("correlation/decay_time", ())).any()]
    if not sources:
        return None
    figure = style.new_figure()
    axes = figure.subplots()
    keys, shown, predicted, colours = [], [], [], colours_of(sources)
    for index, (source, colour) in enumerate(zip(sources, colours, strict=True)):
        k, time, error = (
            source.spectra[f"correlation/{name}"] for name in ("k_modified", "decay_time", "decay_time_error")
        )
        look = source.look(index)
        if source.is_theory:
            style.draw_curve(axes, k, time, color=colour, **look)
        else:
            style.draw_positive_points(axes, k, time, error, color=colour, **look)
        shown.append(time)
        keys.append(key(source.average_label, color=colour, **look))
        if source.theory and np.isfinite(expected := source.theory.decay_times).any():
            style.draw_curve(axes, k, expected, color=colour)
            shown.append(expected)
            predicted.append(source)
    style.scale_spectrum_axes(axes, shown)
    modified = np.concatenate([source.spectra["correlation/k_modified"] for source in sources])
    k = np.geomspace(modified.min(), modified.max(), 60)
    keys += theory_keys(predicted, lambda _, theory: theory.correlation_label)
    closed = [_closed_form(source, k) for source in sources]
    keys += style.draw_guide(axes, k, closed, colours, style.CLOSED_FORM_LABEL, **style.CLOSED_FORM)
    height = sources[0].units.label(spectrum_label(sources, "decay time", has_unit=False), "time")
    axes.set(xlabel=wavenumber_label(sources), ylabel=height)
    style.add_legend(figure, keys)
    return figure


def _closed_form(source: Source, wavenumbers: np.ndarray) -> np.ndarray:
    """With inertia, the time is that of the paper's S(k, t), which may oscillate."""
    if (forms := source.closed) is None:
        return np.zeros(wavenumbers.size)
    if not forms.has_inertia:
        return forms.relaxation_time(wavenumbers)
    lags = forms.relaxation_time(wavenumbers)[:, None] * np.append(0, np.geomspace(0.1, 1e5, 600))
    return np.array(
        [decay_time(own, forms.correlation(k, own)) for k, own in zip(wavenumbers, lags, strict=True)]
    )
