"""How often `compare` fails a correct run, and how often it catches noise that is 5 % too strong.

Usage: python jobs/validation/theory_false_alarms.py [SEEDS]
"""

import re
import sys
import warnings

import numpy as np
from scipy.stats import binom
from theory_cases import BASE, CASES, GRAVITY, MASS_NOISE

import fhdpetsc
from fhdpetsc.theory.judging.comparison import judge
from fhdpetsc.theory.judging.expectation import Expectation

PROMISED = 1e-3
SPECTRA = re.compile(r"spectrum/(transient|steady)|correlation/value|.*shells/(concentration|velocity_.)")
FEW_MODES = {"grid": {"cells": [8, 4], "size": [8.0, 1.0], "depth": 1.0}, "analysis.modes": [1, 4]}
BOX = BASE.updated(
    GRAVITY
    | MASS_NOISE
    | {
        "boundary.y": "periodic",
        "soret": None,
        "analysis": {"structure_factors": True, "modes": []},
        "time.steps": 30,
    }
    | {"grid": {"cells": [5, 4], "size": [9.0, 5.0], "depth": 1.0}, "fluid.gravity": 2.0}
)
STUDIES = {
    "four modes, never stationary": CASES["no gravity, no mass noise"].updated(
        FEW_MODES | {"time.steps": 30}
    ),
    "four modes, oscillating": CASES["inertial, slip walls"].updated(
        FEW_MODES | {"time.steps": 60, "fluid.kinematic_viscosity": 0.05, "analysis.skip": 10}
    ),
    "four modes, in windows": CASES["no gravity, no mass noise"].updated(
        FEW_MODES | {"time.steps": 30, "analysis.windows": [[0, 1], [1, 3], [2, 6]]}
    ),
    "3D": CASES["overdamped, fixed walls"].updated({"time.steps": 20}),
    "a small box, from rest": BOX.updated({"time.scheme": "inertial"}),
    "a small box, overdamped": BOX,
    "a 3D box": BOX.updated(
        {"grid": {"cells": [9, 8, 7], "size": [5.0, 3.0, 4.0]}, "time.scheme": "inertial-unsplit"}
    ),
}


def study(case: fhdpetsc.Case, seeds: int) -> tuple[int, int, int, np.ndarray]:
    """The false alarms, the runs long enough to judge, the faults caught in those, and each run's score."""
    alarms = conclusive = caught = 0
    scores, expected = [], None
    for seed in range(seeds):
        results = fhdpetsc.run(case.updated({"noise.seed": seed}))
        expected = expected or Expectation(case, results["step"], results["ensemble/step"])
        rows = np.arange(results["step"].size)
        comparison = judge(results, rows, expected)
        alarms += comparison.verdict == "disagrees"
        averages = [
            each for each in comparison.deviations if re.search("average|concentration", each.quantity)
        ]
        scores.append(averages[-1].standard_errors)
        if comparison.verdict == "agrees":
            # In a linear run this is exactly what stronger noise would give.
            for name in filter(SPECTRA.fullmatch, results):
                results.datasets[name] = 1.05**2 * results[name]
            conclusive += 1
            caught += judge(results, rows, expected).verdict == "disagrees"
    return alarms, conclusive, caught, np.array(scores)


def main(seeds: int) -> int:
    failed = False
    for name, case in STUDIES.items():
        alarms, conclusive, caught, scores = study(case, seeds)
        print(
            f"{name}: {alarms} false alarms in {seeds} runs; strong noise caught in {caught} of the "
            f"{conclusive} that can judge; deviation of the time average "
            f"{scores.mean():+.3f} ± {scores.std():.3f} standard errors",
            flush=True,
        )
        failed |= binom.sf(alarms - 1, seeds, PROMISED) < 1e-3 or binom.cdf(caught, conclusive, 0.95) < 1e-3
        failed |= abs(scores.mean()) > 4 / np.sqrt(seeds) or abs(scores.std() - 1) > 5 / np.sqrt(seeds)
    return int(failed)


if __name__ == "__main__":
    # These cases are chosen for their large errors, which is what the solver warns of.
    warnings.simplefilter("ignore", fhdpetsc.CaseWarning)
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 2000))
