"""What a run keeps of the starts that its case only points to: files, or Python callables.

With this in its results and checkpoints, nothing needs those files again.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fhdpetsc.case import Case, Formula, StartFile
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.case.sampling import UNIFORM, given_start, lateral_mean, planes_of
from fhdpetsc.case.schema.fields import Field, fields_of, signal_of, solutes_of
from fhdpetsc.case.schema.values import TEMPERATURE
from fhdpetsc.errors import InputError, warn
from fhdpetsc.io.results import Results
from fhdpetsc.io.start import refuse_shared_array, seeds_behind, start_planes

_SAME_PROFILE = 1e-12
# The only field of formats 1 and 2.
SOLUTE = "concentration"


@dataclass(frozen=True)
class FieldOrigin:
    """Empty for a number or a formula, which the case itself holds."""

    digest: str = ""
    """Of a file, as "kind:value". Only digests of one kind can be compared."""
    profile: tuple[float, ...] = ()
    """The lateral mean."""
    is_layered: bool = True
    """Whether the field equals that mean everywhere."""
    seeds: tuple[int, ...] = ()
    """Of a snapshot: the seeds of the runs whose noise is in the field."""
    ripple: float = 0.0
    """The largest wave of c⊥, if the field is known only from a first record."""

    def stored(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "ripple"}

    @classmethod
    def from_stored(cls, given: Mapping[str, Any]) -> FieldOrigin:
        profile, seeds = tuple(map(float, given["profile"])), tuple(map(int, given["seeds"]))
        return cls(str(given["digest"]), profile, bool(given["is_layered"]), seeds)

    def is_comparable(self, other: FieldOrigin) -> bool:
        """Whether `differs_from` looks at every value, and not only at the profile."""
        return bool(self.digest) and self.digest.partition(":")[0] == other.digest.partition(":")[0]

    def differs_from(self, other: FieldOrigin) -> bool:
        if self.is_comparable(other):
            return self.digest != other.digest
        if not self.profile or len(self.profile) != len(other.profile):
            return False
        ours, theirs = (np.append(each.profile, each.ripple) for each in (self, other))
        return bool(np.abs(ours - theirs).max() > _SAME_PROFILE * np.abs(ours).max())


class Origin(dict[str, FieldOrigin]):
    """By the field's name. One that is not known is empty."""

    def __missing__(self, name: str) -> FieldOrigin:
        return FieldOrigin()

    @property
    def seeds(self) -> set[int]:
        return {seed for each in self.values() for seed in each.seeds}

    def to_text(self) -> str:
        """A lone solute's record stands without its name, as in the older formats."""
        records = {name: each.stored() for name, each in self.items()}
        return json.dumps(records[SOLUTE] if list(records) == [SOLUTE] else records)

    @classmethod
    def from_text(cls, text: str) -> Origin:
        try:
            given = json.loads(text)
            records = {SOLUTE: given} if "digest" in given else given
            return cls({name: FieldOrigin.from_stored(each) for name, each in records.items()})
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError("the stored record of the starting field is damaged") from None

    def stand_in(self, case: Case) -> Case:
        """The case with these profiles for its starts. It serves for advice and theory, not for a run."""
        known = {name: _layers(each.profile, case) for name, each in self.items() if each.profile}
        return with_starts(case, known) if known else case


def _layers(profile: tuple[float, ...], case: Case) -> Any:
    values, spacing = np.array(profile), case.grid.spacing[1]
    return lambda y: values.take((y / spacing).astype(int), mode="clip")


def with_starts(case: Case, starts: Mapping[str, Any]) -> Case:
    """The case with other starts for the fields of these names."""
    keys = {"initial.temperature": starts[TEMPERATURE]} if TEMPERATURE in starts else {}
    if solutes := [starts.get(each.name, each.initial) for each in solutes_of(case)]:
        keys["initial.concentration"] = solutes if len(solutes) > 1 else solutes[0]
    return case.updated(keys)


def read_origin(case: Case) -> Origin:
    """Goes through each whole start, a plane at a time. Raises InputError if one is bad."""
    refuse_shared_array(case)
    return Origin({field.name: _origin_of(field) for field in fields_of(case)})


def _origin_of(field: Field) -> FieldOrigin:
    start = field.initial
    if isinstance(start, Formula) and callable(start.source):
        return _origin_of_callable(field, start)
    if not isinstance(start, StartFile):
        return FieldOrigin()
    digest = hashlib.sha256()

    def digested() -> Iterator[np.ndarray]:
        for plane in start_planes(start.file, field.case.grid.cells, field.name):
            # By value, whatever the file's type and order. Adding 0 turns −0 into 0.
            digest.update(np.ascontiguousarray(plane + 0.0, "<f8").data)
            yield plane

    profile, is_layered = lateral_mean(digested())
    return FieldOrigin(
        f"sha256:{digest.hexdigest()}", tuple(profile.tolist()), is_layered, seeds_behind(start.file)
    )


def _origin_of_callable(field: Field, start: Formula) -> FieldOrigin:
    """Keep the profile only of a layered start. Any other may be random, and differ at each call."""
    with suppress(InputError):
        sample = given_start(field)
        if sample is not None and lateral_mean(sample)[1]:
            profile, is_layered = lateral_mean(planes_of(field.case.grid, start))
            if is_layered:
                return FieldOrigin(profile=tuple(profile.tolist()))
        return FieldOrigin(is_layered=False)
    return FieldOrigin()


def start_advice(case: Case, origin: Origin) -> list[str]:
    """All the warnings about a case, including those that depend on its starting fields."""
    texts = advice(origin.stand_in(case))
    if case.noise.amplitude and case.noise.seed in origin.seeds and not case.initial.steady:
        texts.append(
            f"the start file was made with noise.seed = {case.noise.seed} too, so this run repeats the noise "
            "that is already in it, and S can be twice too large; choose another noise.seed, or use --resume "
            "to carry that run on"
        )
    return texts


def stored_origin(results: Results) -> Origin:
    """Empty for results of format 1."""
    return Origin.from_text(results.attributes["origin"]) if "origin" in results.attributes else Origin()


def first_record(results: Results) -> FieldOrigin:
    """What the results of a lone solute show of it at step 0. Waves with no mean along y do not show."""
    if not results["time"].size:
        return FieldOrigin()
    case, profile = results.case, results[f"profile/{SOLUTE}"][0]
    power = (case.noise.amplitude**2 or 1.0) * results["spectrum/transient"][0].max(initial=0.0)
    ripple = float(np.sqrt(power / case.grid.volume) / abs(signal_of(case)[SOLUTE]))
    is_layered = bool(ripple <= UNIFORM * np.abs(profile).max())
    return FieldOrigin("", tuple(profile.tolist()), is_layered, ripple=ripple)


def has_lone_solute_file(case: Case) -> bool:
    """Whether it may be a case of format 1, which kept no origin of its start file."""
    return len(fields_of(case)) == 1 and isinstance(case.initial.concentration, StartFile)


def standalone_case(results: Results) -> Case:
    """The case of these results for the theory, with no need of its start files or callables.

    Raises InputError if a start varied laterally.
    """
    case, origin = results.case, stored_origin(results)
    if has_lone_solute_file(case) and not origin[SOLUTE].profile:
        origin[SOLUTE] = _recovered_origin(results)
    for field in fields_of(case):
        require_layered(case, origin[field.name].is_layered, field.initial_key)
    return origin.stand_in(case)


def require_layered(case: Case, is_layered: bool, key: str = "initial.concentration") -> None:
    # A steady start keeps only the mean of what is given.
    if not (is_layered or case.initial.steady):
        raise InputError(f"the theory does not cover a laterally varying start: {key} may depend on y only")


def _recovered_origin(results: Results) -> FieldOrigin:
    """The origin of results that store none: from the start file if it still fits, else the first record."""
    case, shown = results.case, first_record(results)
    (solute,) = fields_of(case)
    if case.initial.steady:
        # Fixed walls wipe out the given mean, which the constant Soret model goes on using.
        needs_mean = solute.fixed_values(1) and case.soret and case.soret.model == "constant"
        return _origin_of(solute) if needs_mean else shown
    if shown.is_layered:
        with suppress(InputError):
            if not shown.differs_from(found := _origin_of(solute)):
                return found
        warn(
            "the start file has changed or gone, and these results are of a format that does not describe "
            "it; the start is taken to be their first profile, with no lateral variation",
            stacklevel=3,
        )
    return shown
