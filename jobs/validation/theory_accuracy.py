"""The shortcuts of the theory on the full GRADFLEX grid, against the plain recursion in some shells.

The run is long enough to pass from single steps through strides to doubling.
"""

import sys

import numpy as np

from fhdpetsc import load_case, theory
from fhdpetsc.analysis.shells import Shells
from fhdpetsc.theory.discrete.prediction import mean_history
from fhdpetsc.theory.discrete.scalars import MeanStep
from fhdpetsc.theory.discrete.schemes import Modes

SHELLS = (1, 3, 7, 19, 45)
TOLERANCE = 1e-5


def main() -> int:
    case = load_case("gradflex", {"time.steps": 1200})
    results, shells, start = theory.predict(case), Shells(case), mean_history(case, 0)
    worst = 0.0
    for shell in SHELLS:
        own = shells.mode_shell == shell - 1
        wavenumbers, index = np.unique(shells.mode_k_modified[own].round(9), return_inverse=True)
        modes, profile = Modes(start.layer, wavenumbers), start.start
        covariance, spectra = modes.starting_covariance(start.start), []
        for step in range(case.time.steps):
            matrix, source = modes.transition(profile, step)
            covariance = matrix @ covariance @ matrix.swapaxes(1, 2) + source
            profile = profile + MeanStep(start.layer, profile, step).change
            spectra.append((covariance @ modes.probes[0] @ modes.probes[0])[index] @ shells.mode_weight[own])
        plain = np.array(spectra)[results["step"][1:] - 1]
        miss = np.abs(results["spectrum/transient"][1:, shell - 1] / plain - 1).max()
        print(f"shell {shell}, {wavenumbers.size} wavenumbers: largest relative miss {miss:.1e}", flush=True)
        worst = max(worst, miss)
    return int(not worst <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
