"""Run every scheme, wall and term on a small grid, and compare each run with theory.

Usage: python jobs/validation/theory_agreement.py [REALISATIONS]
"""

import sys
import warnings

from theory_cases import CASES, FIELDS, SHEARED

import fhdpetsc
from fhdpetsc import theory


def main(realizations: int) -> int:
    failures = 0
    for name, case in (CASES | SHEARED | FIELDS).items():
        repeated = case.updated({"ensemble.realizations": realizations * case.ensemble.realizations})
        comparison = theory.compare(fhdpetsc.run(repeated))
        # Over all shells, which come last, for whichever of the signal and the fields is furthest off.
        averages = {each.quantity: each for each in comparison.deviations if "average" in each.quantity}
        average = max(averages.values(), key=lambda each: abs(each.standard_errors))
        print(f"{name:48} {average.relative:+7.2%} ± {average.error:.2%}  {comparison.verdict}", flush=True)
        if comparison.verdict != "agrees":
            failures += 1
            print(comparison)
    return 1 if failures else 0


if __name__ == "__main__":
    # These cases are chosen for their large errors, which is what the solver warns of.
    warnings.simplefilter("ignore", fhdpetsc.CaseWarning)
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 16))
