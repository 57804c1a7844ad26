"""What a run keeps of a start that its case only points to: a file, or a Python callable.

With this in its results and checkpoints, nothing needs that file again.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np

from fhdpetsc.case import Case, Formula, StartFile
from fhdpetsc.case.advice.checks import advice
from fhdpetsc.case.sampling import UNIFORM, given_concentration, lateral_mean, planes_of
from fhdpetsc.errors import InputError, warn
from fhdpetsc.io.results import Results
from fhdpetsc.io.start import seeds_behind, start_planes

_SAME_PROFILE = 1e-12


@dataclass(frozen=True)
class Origin:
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

    def to_text(self) -> str:
        return json.dumps({key: value for key, value in asdict(self).items() if key != "ripple"})

    @classmethod
    def from_text(cls, text: str) -> Origin:
        try:
            given = json.loads(text)
            profile, seeds = tuple(map(float, given["profile"])), tuple(map(int, given["seeds"]))
            return cls(str(given["digest"]), profile, bool(given["is_layered"]), seeds)
        except (ValueError, LookupError, TypeError):
            raise InputError("the stored record of the starting field is damaged") from None

    def is_comparable(self, other: Origin) -> bool:
        """Whether `differs_from` looks at every value, and not only at the profile."""
        return bool(self.digest) and self.digest.partition(":")[0] == other.digest.partition(":")[0]

    def differs_from(self, other: Origin) -> bool:
        if self.is_comparable(other):
            return self.digest != other.digest
        if not self.profile or len(self.profile) != len(other.profile):
            return False
        ours, theirs = (np.append(each.profile, each.ripple) for each in (self, other))
        return bool(np.abs(ours - theirs).max() > _SAME_PROFILE * np.abs(ours).max())

    def stand_in(self, case: Case) -> Case:
        """The case with this profile for its start. It serves for advice and theory, not for a run."""
        if not self.profile:
            return case
        profile, spacing = np.array(self.profile), case.grid.spacing[1]
        return case.updated(
            {"initial.concentration": lambda y: profile.take((y / spacing).astype(int), mode="clip")}
        )


def read_origin(case: Case) -> Origin:
    """Goes through the whole start, a plane at a time. Raises InputError if it is bad."""
    start = case.initial.concentration
    if isinstance(start, Formula) and callable(start.source):
        return _origin_of_callable(case, start)
    if not isinstance(start, StartFile):
        return Origin()
    digest = hashlib.sha256()

    def digested() -> Iterator[np.ndarray]:
        for plane in start_planes(start.file, case.grid.cells):
            # By value, whatever the file's type and order. Adding 0 turns −0 into 0.
            digest.update(np.ascontiguousarray(plane + 0.0, "<f8").data)
            yield plane

    profile, is_layered = lateral_mean(digested())
    return Origin(
        f"sha256:{digest.hexdigest()}", tuple(profile.tolist()), is_layered, seeds_behind(start.file)
    )


def _origin_of_callable(case: Case, start: Formula) -> Origin:
    """Keep the profile only of a layered start. Any other may be random, and differ at each call."""
    with suppress(InputError):
        sample = given_concentration(case)
        if sample is not None and lateral_mean(sample)[1]:
            profile, is_layered = lateral_mean(planes_of(case.grid, start))
            if is_layered:
                return Origin(profile=tuple(profile.tolist()))
        return Origin(is_layered=False)
    return Origin()


def start_advice(case: Case, origin: Origin) -> list[str]:
    """All the warnings about a case, including those that depend on its starting field."""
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


def first_record(results: Results) -> Origin:
    """What any results show of the field at step 0. Waves whose mean along y is zero do not show."""
    if not results["time"].size:
        return Origin()
    case, profile = results.case, results["profile/concentration"][0]
    power = (case.noise.amplitude**2 or 1.0) * results["spectrum/transient"][0].max(initial=0.0)
    ripple = float(np.sqrt(power / case.grid.volume))
    return Origin("", tuple(profile.tolist()), bool(ripple <= UNIFORM * np.abs(profile).max()), ripple=ripple)


def standalone_case(results: Results) -> Case:
    """The case of these results for the theory, with no need of its start file or callable.

    Raises InputError if that start varied laterally.
    """
    case, origin = results.case, stored_origin(results)
    if not origin.profile and isinstance(case.initial.concentration, StartFile):
        origin = _recovered_origin(results)
    require_layered(case, origin.is_layered)
    return origin.stand_in(case)


def require_layered(case: Case, is_layered: bool) -> None:
    # A steady start keeps only the mean of what is given.
    if not (is_layered or case.initial.steady):
        raise InputError(
            "the theory does not cover a laterally varying start: initial.concentration may depend on y only"
        )


def _recovered_origin(results: Results) -> Origin:
    """The origin of results that store none: from the start file if it still fits, else the first record."""
    case, shown = results.case, first_record(results)
    if case.initial.steady:
        # Fixed walls wipe out the given mean, which the constant Soret model goes on using.
        needs_mean = case.boundary.fixes_concentration(1) and case.soret and case.soret.model == "constant"
        return read_origin(case) if needs_mean else shown
    if shown.is_layered:
        with suppress(InputError):
            if not shown.differs_from(found := read_origin(case)):
                return found
        warn(
            "the start file has changed or gone, and these results are of a format that does not describe "
            "it; the start is taken to be their first profile, with no lateral variation",
            stacklevel=3,
        )
    return shown
