"""fhdpetsc plot: figures from one or more folders of results."""

import argparse
import tempfile
from pathlib import Path

from fhdpetsc.errors import InputError, refusing, warn
from fhdpetsc.io.derived import note_derived
from fhdpetsc.measured.data import omissions
from fhdpetsc.measured.reading import read_all
from fhdpetsc.plots.figures import FIGURES, save_figures
from fhdpetsc.plots.movie import frames_of, save_movie
from fhdpetsc.plots.sources import Choices, read_sources
from fhdpetsc.progress import task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folders", metavar="DIR", type=Path, nargs="+", help="outputs of run, merge or theory, drawn together"
    )
    add("-o", "--output", metavar="DIR", type=Path, help="where the figures go (default: the first DIR)")
    add(
        "--only",
        metavar="NAME",
        action="append",
        choices=FIGURES,
        help=f"draw only this, of: {', '.join(FIGURES)}",
    )
    add(
        "--label", action="append", default=[], help="a folder's name in legends; give one for each, in order"
    )
    add("--times", metavar="T,T,...", type=_times, default=(), help="draw the records nearest to these times")
    add("--step", type=int, help="the snapshot to slice (default: the last)")
    add("--movie", action="store_true", help="also animate the frames of output.frame_every, as movie.gif")
    add(
        "--data",
        action="append",
        default=[],
        help="also lay these measurements over the results, as data.png; any file that fit takes",
    )
    add("--no-theory", action="store_true", help="leave out the theory, and the time that it takes")
    add(
        "--no-closed-forms", action="store_true", help="leave out the paper's formulas and equilibrium values"
    )


def _times(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of times such as 50,100,250") from None


def execute(args: argparse.Namespace) -> int:
    with task("drawing"):
        paths = _draw(args)
    drawn = {path.stem for path in paths}
    missing = ", ".join(name for name in args.only or () if not any(stem.endswith(name) for stem in drawn))
    if not drawn:
        raise InputError(f"these results hold nothing to draw{' for ' if missing else ''}{missing}")
    print(*paths, sep="\n")
    if missing:
        warn(f"these results hold nothing to draw for {missing}")
    return 0


def _draw(args: argparse.Namespace) -> list[Path]:
    choices = Choices(not args.no_theory, not args.no_closed_forms, args.times, args.step)
    sources = read_sources(args.folders, args.label, choices)
    filmed = frames_of(sources) if args.movie else []
    data = read_all(args.data, sources[0].results.case) if args.data else []
    warn(*(f"{each.name}: {omissions(each.left_out)}" for each in data if each.left_out))
    folder = args.output or sources[0].file.parent
    paths = []
    with refusing(f"cannot write figures to {folder}", OSError, hint="; choose a folder with -o"):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for path in save_figures(sources, args.only or list(FIGURES), folder, data):
            note_derived([path], [source.file for source in sources])
            paths.append(path)
        for number, (source, frames) in enumerate(filmed, 1):
            paths.append(folder / (f"movie_{number}.gif" if filmed[1:] else "movie.gif"))
            save_movie(source, frames, paths[-1])
            note_derived(paths[-1:], [source.file])
    if not (paths or any(source.fields for source in sources)):
        raise InputError(
            "these results hold nothing to draw: a fluid alone has only slices and its velocity, from "
            "output.snapshot_every, and analysis.structure_factors"
        )
    return paths
