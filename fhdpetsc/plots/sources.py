"""The folders that are drawn, each with what theory says about it."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fhdpetsc.errors import CaseWarning, InputError
from fhdpetsc.io.results import Results, file_of, read_results
from fhdpetsc.plots.style import plain

if TYPE_CHECKING:
    from fhdpetsc.theory import ClosedForms

_ROWS_SHOWN = 6
_SAME_PREDICTION = {"noise.seed": 0, "ensemble.realizations": 1, "ensemble.groups": 1}


@dataclass
class Choices:
    """What the user wants drawn. `step` is that of a snapshot; None is the last."""

    exact_theory: bool = True
    closed_forms: bool = True
    times: Sequence[float] = ()
    step: int | None = None
    predictions: dict[str, Results] = field(default_factory=dict, init=False)


@dataclass
class Source:
    file: Path
    label: str
    results: Results
    choices: Choices

    @property
    def is_theory(self) -> bool:
        return self.results.attributes["kind"] == "theory"

    @property
    def is_steady(self) -> bool:
        """Whether its averages leave out the start."""
        return self.is_theory or self.results.case.analysis.skip > 0

    @property
    def equilibrium_spectrum(self) -> float:
        """ϑ, if it is a constant and is wanted as a guide; else 0."""
        case = self.results.case
        wanted = self.choices.closed_forms and case.noise.amplitude
        value = case.solute.equilibrium_spectrum
        return value if wanted and isinstance(value, float) else 0.0

    @cached_property
    def exact(self) -> Results | None:
        """The exact linear statistics of its case, if they are wanted and the theory covers it."""
        if self.is_theory or not self.choices.exact_theory:
            return None
        from fhdpetsc.theory import predict

        case, known = self.results.case.updated(_SAME_PREDICTION), self.choices.predictions
        try:
            if case.to_toml() not in known:
                known[case.to_toml()] = predict(case)
        except InputError as error:
            warnings.warn(f"{self.file.parent} is drawn without theory: {error}", CaseWarning, stacklevel=1)
        return known.get(case.to_toml())

    @cached_property
    def closed(self) -> "ClosedForms | None":
        """The paper's formulas, if they are wanted and the case has noise and a steady gradient."""
        if not (self.choices.closed_forms and self.results.case.noise.amplitude):
            return None
        from fhdpetsc.theory import closed_forms
        from fhdpetsc.theory.coverage import has_mean_flow

        if has_mean_flow(self.results.case):
            return None

        try:
            forms = closed_forms(self.results.case)
        except InputError:
            return None
        return forms if forms.gradient else None


def read_sources(paths: Sequence[Path], labels: Sequence[str], choices: Choices) -> list[Source]:
    if labels and len(labels) != len(paths):
        raise InputError(f"give one --label for each folder: there are {len(labels)} for {len(paths)}")
    files = [file_of(path) for path in paths]
    results = [read_results(file, grid_sized=False) for file in files]
    last = max(each["time"].max(initial=0.0) for each in results)
    if outside := [time for time in choices.times if not 0 <= time <= last * (1 + 1e-9)]:
        raise InputError(f"--times asks for {outside[0]:g}, but the results run from 0 to {last:g}")
    names = [os.path.basename(os.path.abspath(file.parent)) for file in files]
    labels = labels or (names if len(set(names)) == len(names) else [str(path) for path in paths])
    return [
        Source(file, plain(label), each, choices)
        for file, label, each in zip(files, labels, results, strict=True)
    ]


def shown_rows(sources: Sequence[Source], *, with_start: bool = False) -> list[dict[float, int]]:
    """For each source, the records to draw, by their time.

    They are the nearest to the chosen times, by default a few that halve from the end of the first source.
    """
    chosen = list(sources[0].choices.times)
    if not chosen:
        chosen = [0.0] * with_start + list(sources[0].results["time"][-1] / 2.0 ** np.arange(_ROWS_SHOWN))
    rows = []
    for source in sources:
        time = source.results["time"]
        # Only t = 0 itself stands for the start, where the spectrum is often zero.
        nearest = {
            int(np.abs(time[1:] - each).argmin()) + 1 if each and time.size > 1 else 0 for each in chosen
        }
        rows.append({float(f"{time[row]:.12g}"): row for row in sorted(nearest)})
    return rows
