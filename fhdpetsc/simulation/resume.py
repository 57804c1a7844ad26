"""What a resumed run can build on. Nothing here changes a file."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fhdpetsc.case import Case
from fhdpetsc.case.tables import StartFile
from fhdpetsc.errors import InputError
from fhdpetsc.io import checkpoints, results, snapshots
from fhdpetsc.io.checkpoints import Header
from fhdpetsc.io.collective import on_root, together

_START_KEY, _RECORD_KEY = "initial.concentration.file", "analysis.record_every"
# These change how the answer is reached or how much of it there is, but not what it is.
_FREE_KEYS = ("time.steps", "ensemble.", "solver.", "output.", _START_KEY, _RECORD_KEY)
_OR_START_AGAIN = "choose another folder, or start again with --force in place of --resume"
NO_CHECKSUM = -1


@dataclass
class Progress:
    """What earlier submissions left. `case` is the one to run."""

    case: Case
    start_checksum: int = NO_CHECKSUM
    latest: dict[int, tuple[Path, Header]] = field(default_factory=dict)
    files: dict[int, list[Path]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def reached(self) -> dict[int, int]:
        return {number: header.step for number, (_, header) in self.latest.items()}

    @property
    def seconds_per_step(self) -> float:
        return next((header.seconds_per_step for _, header in reversed(self.latest.values())), math.nan)


def start_file(case: Case) -> Path | None:
    source = case.initial.concentration
    return source.file if isinstance(source, StartFile) else None


def no_progress(case: Case, comm: Any) -> Progress:
    return Progress(case, on_root(comm, lambda: _start_checksum(case)))


def find_progress(folder: Path, case: Case, comm: Any) -> Progress:
    """Collective. Raises InputError if going on from what is in the folder could give a wrong answer."""
    progress = no_progress(case, comm)
    progress.files = on_root(comm, lambda: checkpoint_files(folder))
    with together(comm):
        share = list(progress.files.items())[comm.rank :: comm.size]
        found = {number: _newest_whole(paths) for number, paths in share}
    found = {number: newest for part in comm.allgather(found) for number, newest in part.items()}
    progress.latest = {number: newest for number in sorted(found) if (newest := found[number]) is not None}

    if not progress.files:
        on_root(comm, lambda: _refuse_to_replace_results(folder, case))
    elif not progress.latest:
        raise InputError(
            f"cannot resume: every checkpoint in {folder / checkpoints.FOLDER_NAME} is damaged. "
            f"Nothing was changed; restore a copy, {_OR_START_AGAIN}"
        )
    else:
        _adopt_stored_choices(progress)
        _refuse_changes(folder, progress)
        progress.warnings = _damage_reports(progress) + _unchecked_callables(case)
    return progress


def changed_keys(stored: Case, case: Case) -> dict[str, str]:
    """The keys that make `case` another problem than `stored`, each with a phrase that says how."""
    old, new = _flattened(stored.resolved()), _flattened(case.resolved())
    return {
        key: f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}"
        for key in old | new
        if old.get(key) != new.get(key) and not key.startswith(_FREE_KEYS)
    }


def _flattened(tables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = _as_written(value)
    return flat


def _as_written(value: Any) -> Any:
    return list(map(_as_written, value)) if isinstance(value, tuple | list) else getattr(value, "text", value)


def checkpoint_files(folder: Path) -> dict[int, list[Path]]:
    try:
        return checkpoints.list_checkpoints(folder)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def _newest_whole(paths: list[Path]) -> tuple[Path, Header] | None:
    return next(((path, header) for path in paths if (header := checkpoints.read_header(path))), None)


def _start_checksum(case: Case) -> int:
    """A start file is known by its content, so it may move between submissions but not change."""
    path = start_file(case)
    try:
        if path is not None and path.is_file():
            with path.open("rb") as stream:
                return checkpoints.checksum(stream, path.stat().st_size)
    except OSError:
        pass  # Reading the field reports it, if the field is still needed.
    return NO_CHECKSUM


def _adopt_stored_choices(progress: Progress) -> None:
    header = max((header for _, header in progress.latest.values()), key=lambda each: each.record_interval)
    case = progress.case
    # The default follows time.steps. The rows that are there can be thinned to follow it, but not filled in.
    if case.analysis.record_every is None and case.record_interval % header.record_interval:
        progress.case = case.updated({"analysis.record_every": header.record_interval})
    if progress.start_checksum == NO_CHECKSUM:
        progress.start_checksum = header.start_checksum


def _refuse_changes(folder: Path, progress: Progress) -> None:
    case = progress.case
    changes: dict[str, str] = {}
    for text, checksum in {(header.case, header.start_checksum) for _, header in progress.latest.values()}:
        stored = Case.from_toml(text)
        changes |= changed_keys(stored, case)
        if case.record_interval % stored.record_interval:
            changes[_RECORD_KEY] = (
                f"{_RECORD_KEY} is {case.record_interval}, not a multiple of its {stored.record_interval}"
            )
        if start_file(stored) and start_file(case) and checksum != progress.start_checksum:
            changes[_START_KEY] = f"{_START_KEY}, {start_file(case)}, is not the file that it started from"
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


def _refuse_to_replace_results(folder: Path, case: Case) -> None:
    """With no checkpoint, results may only be those of this same run, killed before its first one."""
    if (folder / results.FILE_NAME).exists():
        earlier = results.read_results(folder, grid_sized=False)
        if earlier.attributes["kind"] == "run" and not earlier.attributes.get("complete", True):
            _refuse(folder, changed_keys(earlier.case, case))
            return
    elif not snapshots.list_snapshots(folder):
        return
    raise InputError(f"{folder} holds results but no checkpoint to resume from; {_OR_START_AGAIN}")


def _unchecked_callables(case: Case) -> list[str]:
    return [
        f"{key} is a Python callable, which a checkpoint cannot hold: it is taken to be unchanged"
        for key, formula in case.formulas().items()
        if callable(formula.source)
    ]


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
