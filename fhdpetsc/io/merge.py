"""Joining independent runs into the results that one ensemble of all their realisations would give."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fhdpetsc.analysis.observables import estimates
from fhdpetsc.analysis.tally import Arrays, Tally, joined, within
from fhdpetsc.case.planning.solvers import most_general
from fhdpetsc.errors import InputError, warn
from fhdpetsc.io.identity import OF_FILE, differences, unchecked_callables
from fhdpetsc.io.origin import SOLUTE, first_record, has_lone_solute_file, stored_origin
from fhdpetsc.io.results import GRID_SIZED, Results, failure_of, read_results, repeat_warnings, warnings_of
from fhdpetsc.progress import report, task

# These change a run's random numbers, but not its statistics.
_FREE_KEYS = ("noise.seed", "noise.streams")
_TIMING = "timing/seconds_per_step"


@task("merging")
def merge_results(sources: Sequence[Path]) -> Results:
    """Reads one source at a time. Raises InputError unless they are different samples of one case."""
    first = read_results(sources[0], grid_sized=False)
    owners: dict[tuple[int, int], Path] = {}
    total: list[Tally] = []
    grid_sums: Arrays = {}
    timings, ranks, paths, doubts, failures, complete = [], [], [], [], [], True
    units = None
    for done, source in enumerate(sources):
        report(done / len(sources))
        results = read_results(source)
        tally = _tally_of(source, results)
        doubts += [*warnings_of(results), *_check_same_case(sources[0], first, source, results)]
        units = units or results.case.units
        _claim_members(owners, source, tally)
        if total and tally.step != total[0].step:
            raise InputError(
                f"{sources[0]} has reached step {total[0].step} but {source} step {tally.step}; "
                "finish the unfinished run with --resume, then merge"
            )
        _check_same_layout(first, source, results)
        total = joined([*total, tally])
        for name in filter(GRID_SIZED.match, results):
            grid_sums[name] = grid_sums.get(name, 0.0) + tally.count * results[name]
        timings.append(float(results.datasets.get(_TIMING, np.nan)))
        if failure := failure_of(results):
            failures.append(f"in {source}, {failure}")
        paths.append(results.attributes.get("solver_path", "fourier"))
        ranks.append(results.attributes.get("ranks", 1))
        if tally.step < results.case.time.steps or tally.count < results.case.ensemble.realizations:
            complete = False
            warn(f"{source} is unfinished; only what it has done is merged", stacklevel=2)

    count = total[0].count
    case = first.case.updated(
        {"ensemble.realizations": count, "ensemble.groups": 1, "noise.seed": min(owners)[0], "units": units}
    )
    try:
        datasets = estimates(case, total)
    except (LookupError, ValueError) as error:
        raise InputError(f"{sources[0]} is damaged: its tally does not fit its case ({error})") from None
    datasets |= {name: values / count for name, values in grid_sums.items()}
    timed = [seconds for seconds in timings if np.isfinite(seconds)]
    datasets[_TIMING] = np.array(np.median(timed) if timed else np.nan)
    attributes = {
        "kind": "merged",
        "ranks": max(ranks),
        "solver_path": most_general(paths),
        "complete": complete,
        "failed": bool(failures),
        "failure": "; ".join(failures),
        "warnings": "\n".join(dict.fromkeys(doubts)),
    }
    merged = Results(case, datasets, first.attributes | attributes)
    repeat_warnings(merged, "the ensemble")
    return merged


def _tally_of(source: Path, results: Results) -> Tally:
    if results.attributes["kind"] == "theory":
        raise InputError(f"{source} holds theory, not a run: it has no samples to merge")
    arrays = within("tally", results.datasets)
    if not arrays and "ensemble/step" in results:
        raise InputError(f"{source} is unfinished; finish it with --resume, then merge")
    try:
        return Tally.from_arrays(arrays)
    except (KeyError, TypeError) as error:
        raise InputError(f"{source} is damaged: its tally cannot be read ({error})") from None


def _check_same_case(first_source: Path, first: Results, source: Path, results: Results) -> list[str]:
    """Returns a warning for each part that cannot be compared."""
    origins, doubts = [stored_origin(first), stored_origin(results)], unchecked_callables(results.case)
    may_be_old = has_lone_solute_file(first.case) and has_lone_solute_file(results.case)
    if may_be_old and not origins[0][SOLUTE].is_comparable(origins[1][SOLUTE]):
        origins[0][SOLUTE], origins[1][SOLUTE] = first_record(first), first_record(results)
        doubts.append(
            "results of format 1 do not describe their start file, so the starts are taken to be the same "
            "from their first records alone"
        )
    if found := differences((first.case, origins[0]), (results.case, origins[1]), _FREE_KEYS):
        keys = ", ".join(
            f"{key} ({'the files held other values' if key.endswith(OF_FILE) else ' against '.join(values)})"
            for key, values in found.items()
        )
        raise InputError(f"{first_source} and {source} are not the same case: they differ in {keys}")
    ours, theirs = (each.attributes.get("observables") or "none" for each in (first, results))
    if ours != theirs:
        raise InputError(f"{first_source} and {source} have different observables: {ours} against {theirs}")
    return doubts


def _claim_members(owners: dict[tuple[int, int], Path], source: Path, tally: Tally) -> None:
    for seed, realization in tally.members.tolist():
        if (seed, realization) in owners:
            raise InputError(
                f"seed {seed} would be counted twice: its realisation {realization} is in both "
                f"{owners[seed, realization]} and {source}. Give each run its own noise.seed"
            )
        owners[seed, realization] = source


def _check_same_layout(first: Results, source: Path, results: Results) -> None:
    def shapes(each: Results) -> dict[str, tuple[int, ...]]:
        names = [name for name in each if name.startswith(("tally/mean/", "tally/spread/"))]
        return {name: each[name].shape for name in names}

    if shapes(first) != shapes(results):
        raise InputError(f"{source} cannot be merged: its tally is laid out differently from the first run's")
