"""The folders that are drawn, each with what theory says about it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from fhdpetsc.analysis.signal import OF_SIGNAL, SIGNAL, of_subject, subjects
from fhdpetsc.analysis.tally import Arrays
from fhdpetsc.case import Case
from fhdpetsc.case.schema.averaging import Averaging
from fhdpetsc.case.schema.fields import fields_of
from fhdpetsc.errors import InputError, warn
from fhdpetsc.io.origin import standalone_case
from fhdpetsc.io.results import Results, file_of, read_results, repeat_warnings
from fhdpetsc.plots.style import LIMIT, colours, key, line, marker, ordered_colours, plain, some_of
from fhdpetsc.plots.units import Units, math_symbol
from fhdpetsc.theory import ClosedForms
from fhdpetsc.theory.guides import steady_forms
from fhdpetsc.theory.judging.curves import EXACT, Curves
from fhdpetsc.theory.judging.expectation import extent

_ROWS_SHOWN, _MOST_WINDOWS = 6, 8


@dataclass
class Choices:
    """What the user wants drawn. `step` is that of a snapshot; None is the last."""

    exact_theory: bool = True
    closed_forms: bool = True
    times: Sequence[float] = ()
    step: int | None = None
    curves: dict[tuple, Curves] = field(default_factory=dict, init=False)


@dataclass
class Source:
    """A folder, whose spectra and theory are those of its signal."""

    file: Path
    label: str
    results: Results
    choices: Choices
    units: Units
    window = 0  # Whose time averages it shows; 0 is the main one.

    @cached_property
    def fields(self) -> list[str]:
        return [each.name for each in fields_of(self.results.case)]

    @cached_property
    def subject(self) -> str:
        """The field that its spectra describe, or SIGNAL. Empty for a fluid alone."""
        return subjects(self.results.case).get(OF_SIGNAL, "")

    @cached_property
    def spectra(self) -> Arrays:
        """The subject's datasets, by the names that the signal's have. Empty if none were measured."""
        for prefix, subject in subjects(self.results.case).items():
            if subject == self.subject:
                return of_subject(self.averaging.prefix + prefix, self.results.datasets)
        return {}

    @property
    def averaging(self) -> Averaging:
        return self.results.case.averagings[self.window]

    @property
    def is_theory(self) -> bool:
        return self.results.attributes["kind"] == "theory"

    @property
    def last_time(self) -> float:
        case = self.results.case
        return self.results.datasets.get("ensemble/step", np.array(case.time.steps)).max() * case.time.step

    @property
    def is_steady(self) -> bool:
        """Whether its averages leave out the start, or name the times that they cover."""
        return self.is_theory or bool(self.window) or self.averaging.skip > 0

    @property
    def average_label(self) -> str:
        """The legend label of its steady S(k) and S(k, t). For a theory folder they are limits in time."""
        return f"{self.label}, {LIMIT}" if self.is_theory and not self.window else self.label

    @property
    def sampled_steps(self) -> np.ndarray:
        """Some steps, spread evenly over those that its time averages cover."""
        case = self.results.case
        if self.is_theory:
            return np.array([np.inf])
        count = max(self.averaging.count(round(self.results["time"].max() / case.time.step)), 1)
        return self.averaging.steps(np.linspace(0, count - 1, min(count, 256)))

    @cached_property
    def case(self) -> Case | None:
        """The case as theory needs it, with no start file; None if there is no such case."""
        try:
            return standalone_case(self.results)
        except InputError as error:
            self._warn_of_no_theory(error)
            return None

    @cached_property
    def theory(self) -> Curves | None:
        """What `compare` expects of this run, if that is wanted and the theory covers it."""
        return self._curves()

    def _curves(self, field: str | None = None, window: int = 0) -> Curves | None:
        if self.is_theory or not self.choices.exact_theory or self.case is None:
            return None
        known, results = self.choices.curves, self.results
        # Runs that differ only in their seeds share a theory. A case's text leaves out a stored start.
        arrays = (*(results[f"profile/{name}"][:1] for name in self.fields), *extent(results))
        same = (
            self.case.updated({"noise.seed": 0}).to_toml(),
            results.attributes.get("solver_path"),
            field,
            window,
            *(each.tobytes() for each in arrays),
        )
        try:
            if same not in known:
                known[same] = Curves(results, self.case, field, window)
        except InputError as error:
            self._warn_of_no_theory(error)
            return None
        return known[same]

    @property
    def guided(self) -> Case | None:
        """The case, if closed forms and equilibrium values are wanted. Neither suits a window's ages."""
        return self.case if self.choices.closed_forms and not self.window else None

    @cached_property
    def closed(self) -> ClosedForms | None:
        """The paper's formulas, where they apply. Like the exact theory, they need weak fluctuations."""
        if not self.guided or (self.theory and self.theory.linear_until is not None):
            return None
        return steady_forms(self.guided)

    def look(self, index: int) -> dict[str, Any]:
        """A run is drawn as points, and theory as a curve."""
        return line(index) if self.is_theory else marker(index)

    def _warn_of_no_theory(self, error: InputError) -> None:
        if self.choices.exact_theory and not self.is_theory:
            warn(f"{self.file.parent} is drawn without theory: {error}")


class Part(Source):
    """One field of a folder in the place of its signal, or one window in the place of its time averages."""

    def __init__(
        self, whole: Source, subject: str, window: int = 0, label: str = "", number: int | None = None
    ) -> None:
        super().__init__(whole.file, label or whole.label, whole.results, whole.choices, whole.units)
        self._whole, self.subject, self.window, self._number = whole, subject, window, number

    @cached_property
    def case(self) -> Case | None:
        return self._whole.case

    @cached_property
    def theory(self) -> Curves | None:
        if self._whole.theory is None:
            return None
        return self._curves(self.subject if self.fields[1:] and self.subject != SIGNAL else None, self.window)

    def look(self, index: int) -> dict[str, Any]:
        """Colour tells a folder's windows apart, so they share a marker."""
        return super().look(index if self._number is None else self._number)


def read_sources(paths: Sequence[Path], labels: Sequence[str], choices: Choices) -> list[Source]:
    if labels and len(labels) != len(paths):
        raise InputError(f"give one --label for each folder: there are {len(labels)} for {len(paths)}")
    files = [file_of(path) for path in paths]
    results = [read_results(file, grid_sized=False) for file in files]
    last = max(each["time"].max(initial=0.0) for each in results)
    if outside := [time for time in choices.times if not 0 <= time <= last * (1 + 1e-9)]:
        raise InputError(f"--times asks for {outside[0]:g}, but the results run from 0 to {last:g}")
    folders = [str(file.parent) for file in files]
    units = Units([each.case for each in results], folders)
    for each, folder in zip(results, folders, strict=True):
        repeat_warnings(each, folder)
    names = [os.path.basename(os.path.abspath(file.parent)) for file in files]
    labels = labels or (names if len(set(names)) == len(names) else [str(path) for path in paths])
    return [
        Source(file, plain(label), each, choices, units)
        for file, label, each in zip(files, labels, results, strict=True)
    ]


def of_field(sources: Sequence[Source], name: str) -> list[Source]:
    """That field of each source that has it."""
    return [Part(source, name) for source in sources if name in source.fields]


def of_windows(sources: Sequence[Source]) -> list[Source]:
    """Each source's windows that have samples, or some that are spread evenly over them."""
    parts: list[Source] = []
    sources = [source for source in sources if source.results.case.analysis.windows]
    for number, source in enumerate(sources):
        case, datasets = source.results.case, source.results.datasets
        windows = [
            each.window
            for each in case.averagings[1:]
            if np.isfinite(datasets.get(f"{each.prefix}spectrum/steady", ())).any()
        ]
        if len(windows) > _MOST_WINDOWS:
            warn(f"{_MOST_WINDOWS} of the {len(windows)} windows are drawn; 'export' gives them all")
            windows = some_of(windows, _MOST_WINDOWS)
        for window in windows:
            start, end = case.analysis.windows[window - 1]
            # A run may have stopped within the window.
            times = source.units.interval(start, min(end, source.last_time))
            parts.append(
                Part(source, source.subject, window, f"{source.label}, " * bool(sources[1:]) + times, number)
            )
    return parts


def colours_of(sources: Sequence[Source]) -> list[Any]:
    """A colour for each folder; or for each window, darker with age."""
    if not sources[0].window:
        return colours(len(sources))
    times = [source.results.case.analysis.windows[source.window - 1] for source in sources]
    by_age = dict(zip(sorted(set(times)), ordered_colours(len(set(times))), strict=True))
    return [by_age[each] for each in times]


def wavenumber_label(sources: Sequence[Source]) -> str:
    """Only a grid modifies the wavenumber."""
    is_continuum = all(source.results.attributes.get("limit") == "continuum" for source in sources)
    return sources[0].units.label(
        "wavenumber $k$" if is_continuum else r"modified wavenumber $\tilde k$", "wavenumber"
    )


def field_names(sources: Sequence[Source]) -> list[str]:
    return list(dict.fromkeys(name for source in sources for name in source.fields))


def spectrum_label(sources: Sequence[Source], text: str, has_unit: bool = True) -> str:
    """Adds whose spectrum it is, unless that is a lone solute, and its unit."""
    subject, *others = {source.subject for source in sources}
    subject = SIGNAL if others else subject
    units = sources[0].units
    if subject == SIGNAL:
        text += "" if has_unit and units.of("spectrum") else " of the signal"  # Its unit would name it.
    elif subject != "concentration" or any(len(source.fields) > 1 for source in sources):
        text += f" of ${math_symbol(subject)}$"
    return units.label(text, "spectrum", subject) if has_unit else text


def shown_rows(sources: Sequence[Source], *, with_start: bool = False) -> tuple[list[dict], dict, list]:
    """Each source's records to draw, by their time; the colour of each time; and their legend entries.

    The records are the nearest to the chosen times, by default a few that halve from the first source's end.
    """
    chosen = list(sources[0].choices.times)
    if not chosen:
        chosen = [0.0] * with_start + list(sources[0].results["time"][-1] / 2.0 ** np.arange(_ROWS_SHOWN))
    rows = []
    for source in sources:
        time = source.results["time"]
        # Pick the first record only if t = 0 was asked for, because its spectrum is often zero.
        nearest = {
            int(np.abs(time[1:] - each).argmin()) + 1 if each and time.size > 1 else 0 for each in chosen
        }
        rows.append({float(f"{time[row]:.12g}"): row for row in sorted(nearest)})
    times = sorted(set().union(*rows))
    colour = dict(zip(times, ordered_colours(len(times)), strict=True))
    return (
        rows,
        colour,
        [key(sources[0].units.time(time), color=colour[time], linewidth=2.5) for time in times],
    )


def theory_keys(sources: Sequence[Source], label_of: Callable[[Source, Curves], str]) -> list[Line2D]:
    """Legend entries for the curves of theory: one, unless they differ in how well they hold."""
    labels = [(source, label_of(source, source.theory)) for source in sources if source.theory]
    distinct = {label for _, label in labels}
    if len(distinct) > 1 and sources[0].window:
        distinct -= {EXACT}  # An entry for each window would crowd the legend, so the weaker claim stands.
    if len(distinct) == 1:
        return [key(*distinct)]
    return [key(f"{source.label}:\n {label}") for source, label in labels]


def label_in_time(source: Source, theory: Curves) -> str:
    """For the theory of a time series, which ends where the fluctuations grow too strong for it."""
    if theory.linear_until is None:
        return theory.label
    return f"linear theory, which\n holds to {source.units.time(theory.linear_until)}"
