"""The files of a fit."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.errors import InputError, refusing
from fhdpetsc.fitting.curves import Curves
from fhdpetsc.fitting.optimum import Optimum
from fhdpetsc.io.atomic import atomic_path
from fhdpetsc.io.collective import writing
from fhdpetsc.io.export import write_table
from fhdpetsc.progress import task

FILE_NAMES = _REPORT, _CASE, _TABLE, *_FIGURES = "fit.json", "case.toml", "fit.csv", "fit.png", "fit.pdf"


def check_folder(folder: str | os.PathLike[str], inputs: Sequence[str | os.PathLike[str]]) -> None:
    """A fit replaces an earlier fit's files, but never its own input, nor others' files of the same names."""
    if not os.fspath(folder):
        raise InputError("the output folder's name is empty")
    with refusing(f"cannot write to the output folder {folder}", OSError, ValueError):
        existing = next(
            each for each in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(each)
        )
        tempfile.TemporaryFile(dir=existing).close()
        for path in filter(os.path.lexists, (Path(folder) / name for name in FILE_NAMES)):
            if any(os.path.realpath(each) == os.path.realpath(path) for each in inputs):
                raise InputError(f"the fit would replace its own input, {path}; choose another folder")
            if path.is_dir() or not _holds_a_fit(Path(folder)):
                raise InputError(f"{path} is there, and is not from a fit; choose another folder")


def _holds_a_fit(folder: Path) -> bool:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        return "fhdpetsc_version" in json.loads((folder / _REPORT).read_bytes())
    return False


@task("writing the fit")
def write_fit(
    folder: Path,
    report: Mapping[str, Any],
    case: Case,
    files: Sequence[Curves],
    best: Optimum,
    closed: Optimum | None,
) -> None:
    from fhdpetsc.fitting.figure import fit_figure  # Matplotlib is slow to load.
    from fhdpetsc.plots.figures import drawing, save_figure

    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in (
            (_REPORT, json.dumps(report, indent=2, allow_nan=False) + "\n"),
            (_CASE, case.to_toml()),
        ):
            with atomic_path(folder / name) as temporary:
                temporary.write_text(text, encoding="utf-8")
        write_table(folder / _TABLE, _columns(files, best))
        with drawing():
            list(save_figure(fit_figure(report, case, files, best, closed), folder, "fit"))


def _columns(files: Sequence[Curves], best: Optimum) -> dict[str, np.ndarray]:
    parts = []
    for number, (curves, theory, spread) in enumerate(zip(files, best.theory, best.spreads, strict=True)):
        data, (amplitude, background) = curves.data, curves.factors(theory, spread)
        time = np.full(data.k.size, np.nan) if data.ages is None else data.ages.mean(axis=1)
        own = {"source": np.full(data.k.size, number + 1), "time": time, "k": data.k, "lag": data.lag}
        own |= {"measured": data.value, "error": spread, "fitted": best.fitted[number]}
        parts.append(own | {"theory": theory, "A": amplitude, "B": background})
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
