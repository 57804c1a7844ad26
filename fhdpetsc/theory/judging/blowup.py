"""Recognises a run that has blown up, from its stored rows alone."""

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.case.advice.reach import reach
from fhdpetsc.io.results import Results


def blow_up(results: Results, start: np.ndarray) -> str | None:
    """Describes the first stored value of c that no solution of the equations can reach, if there is one."""
    case, count, profiles = results.case, Shells(results.case).count, results["profile/concentration"]
    strength = (case.noise.amplitude**2 or 1.0) / case.grid.volume
    low, high = reach(case, float(start.min()), float(start.max()))
    with np.errstate(all="ignore"):
        waves = np.sqrt(strength * results["spectrum/transient"] @ count)
        sizes = np.maximum(waves, np.abs(profiles).max(axis=1))
        # Check the time average too, as sampling goes on after the last record. It is NaN with no samples.
        sampled = np.sqrt(strength * results["spectrum/steady"] @ count)
    is_sound = (waves <= high - low) & (profiles.min(axis=1) >= low) & (profiles.max(axis=1) <= high)
    if not is_sound.all():
        size, when = sizes[is_sound.argmin()], f"at t = {results['time'][is_sound.argmin()]:g}"
    elif sampled > high - low:
        size, when = sampled, "in the time average"
    else:
        return None
    return f"the run BLEW UP: c reaches {size:.3g} {when}, far beyond any solution; try a shorter time.step"
