"""The uniform scheme at long steps, in runs: strong noise, the Earth experiment in 2D, and glycerol."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fhdpetsc import Case, CaseWarning, load_case, run, theory

FAULTS = Path(__file__).parents[2] / "tests" / "faults"
UNIFORM = {"time.scheme": "uniform"}

Check = tuple[str, bool]


def strong_noise() -> Iterator[Check]:
    for step in (2.0, 5.0):
        # One realisation has a sampling error of about 1.5 %.
        changes = {"time.step": step, "ensemble.realizations": 8}
        case = load_case(FAULTS / "strong-noise.toml", UNIFORM | changes)
        results = run(case)
        shells, counts = (results[f"structure_factor/shells/{name}"] for name in ("concentration", "count"))
        ratio = np.average(shells, weights=counts) / case.solute.equilibrium_spectrum
        yield f"strong noise, Δt = {step:g}: S/ϑ = {ratio:.4f}", abs(ratio - 1) < 0.02


def agreement(name: str, case: Case) -> Check:
    comparison = theory.compare(run(case))
    return f"{name}:\n{comparison}", comparison.verdict == "agrees"


def earth() -> Iterator[Check]:
    lengths = {"analysis.skip": 2000, "analysis.sample_every": 1, "analysis.record_every": 1000}
    for step, steps in ((0.5, 20_000), (0.05, 60_000)):
        changes = UNIFORM | lengths | {"time.step": step, "time.steps": steps}
        yield agreement(f"Earth, Δt = {step:g}", load_case("earth", changes))


def glycerol() -> Iterator[Check]:
    short = load_case(FAULTS / "glycerol.toml", {"analysis": {"record_every": 200}})
    long = short.updated(UNIFORM | {"time.step": 0.5, "time.steps": 240, "analysis.record_every": 4})
    expected, found = theory.predict(short), theory.predict(long)
    late = found["time"] >= 40
    miss = np.abs(found["spectrum/transient"][late] / expected["spectrum/transient"][late] - 1).max()
    yield f"glycerol, from 40 s on: S(k; t) is within {miss:.1%} of Algorithm 2's at 0.01 s", miss < 0.03
    yield agreement("glycerol", load_case("glycerol"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", CaseWarning)
    passed = True
    for study in (strong_noise, earth, glycerol):
        for text, holds in study():
            print(text, flush=True)
            passed &= holds
    sys.exit(0 if passed else "A check failed.")
