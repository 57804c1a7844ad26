"""A run's frames as an animated GIF."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fhdpetsc.errors import InputError, warn
from fhdpetsc.io.atomic import atomic_path
from fhdpetsc.io.frames import Frames
from fhdpetsc.plots import style
from fhdpetsc.plots.fields import about_zero, draw_plane, signal_label
from fhdpetsc.plots.figures import drawing
from fhdpetsc.plots.sources import Source
from fhdpetsc.progress import report, task

# The writer holds every picture, so these bound both the memory and the file.
MOST_FRAMES, _MOST_CELLS, _DPI = 200, 512, 110
_COLOURS, _GREYS = 45, 18
_SECONDS, _MILLISECONDS_A_FRAME = 10, (50, 250)

# A figure, the artists in it that move, and a function that moves them to the picture with a number.
_Scene = tuple[Figure, list[Artist], Callable[[int], object]]


def frames_of(sources: Sequence[Source]) -> list[tuple[Source, Frames]]:
    """Those sources that have frames. Raises InputError if none has."""
    found = [(each, Frames(each.file.parent, each.results.case)) for each in sources]
    if not (found := [(source, frames) for source, frames in found if frames.times.size]):
        raise InputError(
            f"--movie needs frames, and {' and '.join(str(each.file.parent) for each in sources)} "
            f"{'have' if sources[1:] else 'has'} none: only a run with output.frame_every stores them"
        )
    return found


def save_movie(source: Source, frames: Frames, path: Path) -> None:
    """All frames share one scale, so growth shows. Raises OSError."""
    count = frames.times.size
    chosen = np.arange(count - 1, -1, -(stride := -(-count // MOST_FRAMES)))[::-1]
    if stride > 1:
        warn(f"{path} shows {chosen.size} of the {count} frames, one in every {stride}")
    with drawing(), task("making the movie"):
        pictures = np.array([_coarsened(picture) for picture in frames.pictures(chosen)])
        times = frames.times[chosen]
        scene = _plane(source, pictures) if pictures.ndim == 3 else _line(source, pictures, times)
        images = _images(scene, [f"{source.label}, {source.units.time(time)}" for time in times])
        # A GIF counts time in hundredths of a second.
        duration = int(np.clip(round(1000 * _SECONDS / chosen.size, -1), *_MILLISECONDS_A_FRAME))
        with atomic_path(path) as temporary:
            first = next(images)
            first.save(
                temporary,
                "GIF",
                save_all=True,
                append_images=images,
                duration=duration,
                loop=0,
                optimize=False,
            )


def _coarsened(picture: np.ndarray) -> np.ndarray:
    """Means over blocks of cells, where there are more cells than pixels."""
    for axis, cells in enumerate(picture.shape):
        if cells > _MOST_CELLS:
            edges = np.linspace(0, cells, _MOST_CELLS + 1).astype(int)
            sums = np.add.reduceat(picture, edges[:-1], axis).swapaxes(axis, -1)
            picture = (sums / np.diff(edges).astype(picture.dtype)).swapaxes(axis, -1)
    return picture


def _scale(pictures: np.ndarray) -> dict:
    """A blow-up in the last few frames must not wash out all the others."""
    peaks = np.array([np.abs(picture).max() for picture in pictures], float)
    peaks = peaks[np.isfinite(peaks)]
    return about_zero(peaks[peaks <= 1e3 * np.quantile(peaks, 0.9)] if peaks.size else peaks)


def _plane(source: Source, pictures: np.ndarray) -> _Scene:
    figure = style.new_figure(5.0, 3.9)
    axes = figure.subplots()
    draw_plane(axes, source, pictures[0], "z", signal_label(source), **_scale(pictures))
    return figure, [axes.images[0], *axes.spines.values()], lambda n: axes.images[0].set_data(pictures[n])


def _line(source: Source, pictures: np.ndarray, times: np.ndarray) -> _Scene:
    """A 2D run's δc⊥ is a curve. Below it is its whole history, with a line at the present time."""
    figure = style.new_figure(5.6, 4.6)
    top, bottom = figure.subplots(2, sharex=True)
    scale, units, length = _scale(pictures), source.units, source.results.case.grid.size[0]
    x = (np.arange(pictures.shape[1]) + 0.5) * length / pictures.shape[1]
    (curve,) = top.plot(x, pictures[0], color=style.colours(1)[0])
    top.set(ylabel=signal_label(source), xlim=(0, length), ylim=(1.05 * scale["vmin"], 1.05 * scale["vmax"]))
    history = bottom.pcolormesh(x, times, pictures, shading="nearest", **scale)
    figure.colorbar(history, label=signal_label(source))
    bottom.set(xlabel=units.label("$x$", "length"), ylabel=units.label("$t$", "time"))
    now = bottom.axhline(times[0], color="black")
    return figure, [curve, now], lambda n: (curve.set_ydata(pictures[n]), now.set_ydata(times[[n, n]]))


def _images(scene: _Scene, titles: Sequence[str]) -> Iterator[Image.Image]:
    """What stands still is drawn once."""
    figure, moving, show = scene
    figure.set_dpi(_DPI)
    canvas, title = FigureCanvasAgg(figure), figure.suptitle(titles[-1], fontsize="medium")
    moving = [*moving, title]
    canvas.draw()
    figure.set_layout_engine("none")
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()
    background, palette = canvas.copy_from_bbox(figure.bbox), _palette()
    for number, text in enumerate(titles):
        report(number / len(titles))
        show(number)
        title.set_text(text)
        canvas.restore_region(background)
        for artist in moving:
            artist.set_visible(True)
            figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield image.quantize(palette=palette, dither=Image.Dither.NONE)


def _palette() -> Image.Image:
    """One palette for all frames keeps the colours from flickering, and few colours keep the file small."""
    scale = colormaps[about_zero(np.zeros(0))["cmap"]](np.linspace(0, 1, _COLOURS))[:, :3]
    colours = np.vstack([scale, np.linspace(0, 1, _GREYS)[:, None].repeat(3, axis=1)])
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * colours).round().astype(np.uint8).tobytes())
    return palette
