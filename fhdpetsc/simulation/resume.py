"""Finds the checkpoints to resume from, and refuses a resume that would lose work. It changes no file."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.sampling import start_files
from fhdpetsc.case.wording import listed
from fhdpetsc.errors import InputError
from fhdpetsc.io import checkpoints, frames, results, snapshots
from fhdpetsc.io.checkpoints import Header
from fhdpetsc.io.collective import on_root, together
from fhdpetsc.io.identity import OF_FILE, Problem, differences, unchecked_callables
from fhdpetsc.io.origin import SOLUTE, Origin, has_lone_solute_file, read_origin, stored_origin
from fhdpetsc.io.results import Results

_RECORD_KEY = "analysis.record_every"
# A resume may go further, and keep fewer rows.
_FREE_KEYS = ("time.steps", _RECORD_KEY)
_OR_START_AGAIN = "choose another folder, or start again with --force in place of --resume"
_MOST_LISTED = 5


@dataclass
class Progress:
    """What earlier submissions left. `case` is the one to run."""

    case: Case
    origin: Origin
    latest: dict[int, tuple[Path, Header]] = field(default_factory=dict)
    files: dict[int, list[Path]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def reached(self) -> dict[int, int]:
        return {number: header.step for number, (_, header) in self.latest.items()}

    @property
    def seconds_per_step(self) -> float:
        return next((header.seconds_per_step for _, header in reversed(self.latest.values())), math.nan)


def no_progress(case: Case, comm: Any) -> Progress:
    return Progress(case, on_root(comm, lambda: read_origin(case)))


def find_progress(folder: Path, case: Case, comm: Any, force: bool) -> Progress:
    """Collective. Raises InputError if going on could give a wrong answer or, without `force`, lose work."""
    files = on_root(comm, lambda: checkpoints.list_checkpoints(folder))
    with together(comm):
        share = list(files.items())[comm.rank :: comm.size]
        found = {number: _newest_whole(paths) for number, paths in share}
    found = {number: newest for part in comm.allgather(found) for number, newest in part.items()}
    latest = {number: newest for number in sorted(found) if (newest := found[number]) is not None}

    if not files:
        streams = on_root(comm, lambda: _streams_of_results(folder))
        progress = no_progress(_with_stored_streams(case, streams), comm)
    elif not latest:
        raise InputError(
            f"cannot resume: every checkpoint in {folder / checkpoints.FOLDER_NAME} is damaged. "
            f"Nothing was changed; restore a copy, {_OR_START_AGAIN}"
        )
    else:
        headers = [header for _, header in latest.values()]
        case = _with_stored_interval(case, max(header.record_interval for header in headers))
        case = _with_stored_streams(case, Case.from_toml(headers[0].case).noise.streams)
        origin = on_root(comm, lambda: _present_origin(case, headers))
        progress = Progress(case, origin, latest, files)
        _refuse_changes(folder, progress)
        progress.warnings = _damage_reports(progress) + unchecked_callables(case)
    if not force:
        on_root(comm, lambda: _refuse_losses(folder, progress))
    return progress


def refuse_other_observables(progress: Progress, layouts: list[str]) -> None:
    """`layouts` describes the user's observables on each rank."""
    if len(set(layouts)) > 1:
        raise InputError(f"the observables differ between groups: {' against '.join(sorted(set(layouts)))}")
    for stored in sorted({header.observables for _, header in progress.latest.values()} - {layouts[0]}):
        raise InputError(
            f"cannot resume with other observables: the stored run has {stored or 'none'}, and this one "
            f"{layouts[0] or 'none'}. Resume from Python with the same ones, {_OR_START_AGAIN}"
        )


def _newest_whole(paths: list[Path]) -> tuple[Path, Header] | None:
    return next(((path, header) for path in paths if (header := checkpoints.read_header(path))), None)


def _with_stored_interval(case: Case, interval: int) -> Case:
    """The default record_every changes with time.steps. Keep the stored one if the new needs missing rows."""
    if case.analysis.record_every is None and case.record_interval % interval:
        return case.updated({_RECORD_KEY: interval})
    return case


def _with_stored_streams(case: Case, streams: str | None) -> Case:
    """A case that names no streams goes on with those that the run began with."""
    if streams in (None, case.noise.streams) or "streams" in case.noise.model_fields_set:
        return case
    return case.updated({"noise.streams": streams})


def _streams_of_results(folder: Path) -> str | None:
    """For a run that was killed before its first checkpoint."""
    with suppress(InputError):
        return results.read_results(folder, grid_sized=False).case.noise.streams
    return None


def _present_origin(case: Case, headers: list[Header]) -> Origin:
    """The starts as they are now, or as they were stored if a file has gone."""
    origins = [Origin.from_text(header.origin) for header in headers]
    stored = max(origins, key=lambda each: len(each[SOLUTE].profile))
    try:
        origin = read_origin(case)
    except InputError:
        return stored  # Reading the field reports it, if the field is still needed.
    # A checkpoint of format 1 knows its start file only by a checksum of the bytes.
    old = stored[SOLUTE]
    if has_lone_solute_file(case) and old.digest and not old.is_comparable(origin[SOLUTE]):
        with suppress(OSError):
            if (by_bytes := checkpoints.origin_by_bytes(start_files(case)[SOLUTE])).differs_from(old):
                origin[SOLUTE] = by_bytes
    return origin


def _changes(stored: Problem, progress: Progress) -> dict[str, str]:
    found = differences(stored, (progress.case, progress.origin), _FREE_KEYS)
    return {
        key: f"{key}, {new}, is not the file that it started from"
        if key.endswith(OF_FILE)
        else f"{key} was {old} and is now {new}"
        for key, (old, new) in found.items()
    }


def _refuse_changes(folder: Path, progress: Progress) -> None:
    case = progress.case
    changes: dict[str, str] = {}
    for text, origin in {(header.case, header.origin) for _, header in progress.latest.values()}:
        stored = Case.from_toml(text)
        changes |= _changes((stored, Origin.from_text(origin)), progress)
        if case.record_interval % stored.record_interval:
            changes[_RECORD_KEY] = (
                f"{_RECORD_KEY} is {case.record_interval}, not a multiple of its {stored.record_interval}"
            )
    if (furthest := max(progress.reached.values())) > case.time.steps:
        changes["time.steps"] = f"time.steps is {case.time.steps}, but it has already reached step {furthest}"
    if (begun := max(progress.latest) + 1) > case.ensemble.realizations:
        changes["ensemble.realizations"] = (
            f"ensemble.realizations is {case.ensemble.realizations}, but it has already begun {begun}"
        )
    _refuse(folder, changes)


def _refuse(folder: Path, changes: dict[str, str]) -> None:
    if changes:
        raise InputError(
            f"cannot resume the run in {folder} with another case: {'; '.join(changes.values())}. "
            f"Undo that, {_OR_START_AGAIN}"
        )


def _refuse_losses(folder: Path, progress: Progress) -> None:
    """Refuse to replace results, snapshots or frames that the resumed run will not make again."""
    earlier, steps = _earlier_results(folder, progress), snapshots.list_snapshots(folder)
    batches = frames.list_batches(folder)
    stored, steps = "frames" if batches and not steps else "snapshots", [*steps, *batches]
    shown: dict[int, int] = {}
    if earlier is not None:
        if earlier.attributes["kind"] != "run" or "ensemble/step" not in earlier:
            raise _no_checkpoint(folder, progress, "results that are not a run's own")
        _refuse(folder, _changes((earlier.case, stored_origin(earlier)), progress))
        shown = dict(
            zip(*(earlier[f"ensemble/{name}"].tolist() for name in ("realization", "step")), strict=True)
        )
        # A realisation that failed before its first checkpoint may start again, as a killed one may.
        shown |= dict.fromkeys(np.ravel(earlier.datasets.get("ensemble/never_saved", ())).tolist(), 0)

    if lost := [str(number) for number, step in shown.items() if step and number not in progress.latest]:
        which = listed(lost) if len(lost) <= _MOST_LISTED else f"{lost[0]} and {len(lost) - 1} more"
        raise _no_checkpoint(
            folder, progress, f"results of realisation {which}" if progress.latest else "results"
        )
    if steps and 0 not in progress.latest and not _was_killed_early(earlier, progress):
        raise _no_checkpoint(folder, progress, f"{stored} of realisation 0")
    if progress.latest and (furthest := max([*shown.values(), *steps, 0])) > progress.case.time.steps:
        raise InputError(
            f"{folder} holds results or {stored} up to step {furthest}, which a resume to time.steps = "
            f"{progress.case.time.steps} would remove. Nothing was changed; raise time.steps, or add --force"
        )


def _earlier_results(folder: Path, progress: Progress) -> Results | None:
    if not os.path.lexists(folder / results.FILE_NAME):
        return None
    try:
        return results.read_results(folder, grid_sized=False)
    except InputError:
        if progress.latest:
            return None  # The checkpoints rebuild a damaged file.
        raise


def _was_killed_early(earlier: Results | None, progress: Progress) -> bool:
    """Whether realisation 0 was killed before its first checkpoint. With groups, others may have one."""
    if earlier is None or 0 in progress.files:
        return False
    return not progress.files or earlier.case.ensemble.groups > 1


def _no_checkpoint(folder: Path, progress: Progress, held: str) -> InputError:
    remedy = "or add --force to redo what has no checkpoint" if progress.latest else _OR_START_AGAIN
    return InputError(
        f"{folder} holds {held}, but no checkpoint to resume from{' for that' if progress.latest else ''}. "
        f"Nothing was changed; restore a copy of the checkpoints, {remedy}"
    )


def _damage_reports(progress: Progress) -> list[str]:
    reports = []
    for number, paths in progress.files.items():
        if number in progress.latest:
            whole, header = progress.latest[number]
            damaged, remedy = paths[: paths.index(whole)], f"falling back to the one of step {header.step}"
        else:
            damaged, remedy = paths, f"realisation {number} starts again at step 0"
        reports += [f"checkpoint {path} is damaged; {remedy}" for path in damaged]
    return reports
