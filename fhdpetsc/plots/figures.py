"""Which figures there are, and saving them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from fhdpetsc.analysis.signal import field_prefix
from fhdpetsc.io.atomic import atomic_path
from fhdpetsc.measured.data import Data
from fhdpetsc.plots import correlations, decay, fields, measured, spectra, structure, style
from fhdpetsc.plots.sources import Source, field_names, of_field, of_windows
from fhdpetsc.progress import report, task

# Each returns None if no source has anything for it.
FIGURES: dict[str, Callable[[Sequence[Source]], Figure | None]] = {
    "spectrum_transient": spectra.transient_figure,
    "spectrum_steady": spectra.steady_figure,
    "correlation": correlations.correlation_figure,
    "correlation_modes": correlations.modes_figure,
    "structure_function": correlations.structure_function_figure,
    "decay_time": decay.decay_figure,
    "profile": fields.profile_figure,
    "picture": fields.picture_figure,
    "slice": fields.slice_figure,
    "velocity": fields.velocity_figure,
    "structure_factors": structure.structure_figure,
}
# These are drawn for the windows too, and with several fields these and two more for each of them.
_IN_WINDOWS = ("spectrum_steady", "correlation_modes", "structure_function", "decay_time")
_SPECTRAL = ("spectrum_transient", "correlation", *_IN_WINDOWS)


def draw_figures(sources: Sequence[Source], names: Sequence[str]) -> dict[str, Figure]:
    """The named figures that there is anything for, by the stems of their files."""
    figures = {name: FIGURES[name](sources) for name in names}
    subjects = {"": sources}
    for field in field_names([source for source in sources if len(source.fields) > 1]):
        prefix = field_prefix(field).replace("/", "_")
        subjects[prefix] = own = of_field(sources, field)
        figures |= {prefix + name: FIGURES[name](own) for name in names if name in _SPECTRAL}
    for prefix, whole in subjects.items():
        figures |= {
            f"windows_{prefix}{name}": FIGURES[name](of_windows(whole))
            for name in names
            if name in _IN_WINDOWS
        }
    return {stem: figure for stem, figure in figures.items() if figure}


@contextmanager
def drawing() -> Iterator[None]:
    """Our style, and not the user's: a matplotlibrc could ask for TeX, which would read labels as code."""
    with matplotlib.style.context(["default", style.SETTINGS]), np.errstate(all="ignore"):
        yield


def save_figure(figure: Figure, folder: Path, stem: str) -> Iterator[Path]:
    """As PNG and PDF. Yields each file once it is written. Raises OSError."""
    for suffix in ("png", "pdf"):
        with atomic_path(path := folder / f"{stem}.{suffix}") as temporary:
            figure.savefig(temporary, format=suffix)
        # Laying out takes longer than drawing, and the second format needs no new layout.
        figure.set_layout_engine("none")
        yield path


def save_figures(
    sources: Sequence[Source], names: Sequence[str], folder: Path, data: Sequence[Data] = ()
) -> Iterator[Path]:
    """The named figures, and one for each of `data`. Yields each file once it is written. Raises OSError."""
    with drawing():
        # All are drawn first, so that bad input is found before any file changes.
        figures = {
            f"data_{number}" if data[1:] else "data": measured.data_figure(sources, each)
            for number, each in enumerate(data, start=1)
        }
        figures |= draw_figures(sources, names)
        for done, (name, figure) in enumerate(figures.items()):
            with task("saving the figures"):
                report(done / len(figures))
                yield from save_figure(figure, folder, name)
