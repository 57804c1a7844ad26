"""The outcome of comparing a run with theory, and its printed form."""

import math
from dataclasses import dataclass
from typing import Literal

# A run is conclusive only if it would catch noise that is 5 % too strong.
_WANTED_RESOLUTION = 1.05**2 - 1


@dataclass(frozen=True)
class Deviation:
    """One quantity in one band of shells. `relative` is (run − theory)/S, and `error` its standard error.

    `chance` is that of so large a deviation in a correct run; below `limit` it is taken as a disagreement.
    """

    quantity: str
    shells: tuple[int, int]
    relative: float
    error: float
    chance: float
    limit: float

    @property
    def standard_errors(self) -> float:
        return self.relative / self.error

    @property
    def failed(self) -> bool:
        return bool(self.chance < self.limit)


@dataclass(frozen=True)
class Comparison:
    """`faults` are disagreements that are not statistical. `resolution` is the least relative excess in S
    that the run would have shown, in whichever of the fields and the velocity is known least, and `allowance`
    the relative deviation that is put down to nonlinear terms.
    `unfinished` says how far an unfinished run got, and `run_failed` whether it ended in a failure.
    """

    deviations: tuple[Deviation, ...]
    faults: tuple[str, ...]
    notes: tuple[str, ...]
    resolution: float
    allowance: float
    unfinished: str = ""
    run_failed: bool = False

    @property
    def verdict(self) -> Literal["agrees", "disagrees", "failed", "inconclusive"]:
        if self.faults or any(each.failed for each in self.deviations):
            return "disagrees"
        if self.run_failed:
            return "failed"
        return "agrees" if self.resolution <= _WANTED_RESOLUTION else "inconclusive"

    def __str__(self) -> str:
        lines = self._table() if self.deviations else []
        lines += [*(f"Fault: {text}." for text in self.faults), *(f"Note: {text}." for text in self.notes)]
        state = "FAILED" if self.run_failed else "is UNFINISHED (running, stopped or failed)"
        caveat = f"the run {state}, and {self.unfinished}. So far: " if self.unfinished else ""
        return "\n".join([*lines, f"Verdict: {caveat}{self._conclusion()}."])

    def _table(self) -> list[str]:
        width = max(len(each.quantity) for each in self.deviations)
        lines = [f"{'quantity':<{width}}     shells  run vs theory    ± error  standard errors"]
        previous = None
        for each in self.deviations:
            first, last = each.shells
            lines.append(
                f"{each.quantity if each.quantity != previous else '':<{width}}  "
                f"{first if first == last else f'{first}-{last}':>9}  {100 * each.relative:>+11.2f} %  "
                f"{100 * each.error:>7.2f} %  {each.standard_errors:>+15.1f}" + "  FAILS" * each.failed
            )
            previous = each.quantity
        return [*lines, ""]

    def _conclusion(self) -> str:
        if self.verdict == "disagrees":
            return "the run disagrees with theory"
        if self.verdict == "failed":
            return "no stored row disagrees with theory, but a failed run does not pass"
        if not self.deviations:
            if self.verdict == "agrees":
                return "the run agrees with theory: it has no noise, and its mean profile is right"
            return "inconclusive: the run holds no fluctuations that can be tested, too little to judge"
        if not math.isfinite(self.resolution):
            return "inconclusive: what was tested agrees with theory, but not all that fluctuates was tested"
        shown = f"an excess in S of {100 * self.resolution:.3g} % would have shown"
        if self.verdict == "agrees":
            return (
                f"the run agrees with theory within sampling error and the {100 * self.allowance:.2g} % "
                f"allowed for nonlinear terms; {shown}"
            )
        return (
            f"inconclusive: the run agrees with theory within sampling error, but is too short to judge, "
            f"as only {shown}; raise time.steps or ensemble.realizations"
        )
