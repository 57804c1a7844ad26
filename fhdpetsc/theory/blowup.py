"""Recognises a run that has blown up, from its stored rows alone."""

import numpy as np

from fhdpetsc.analysis.shells import Shells
from fhdpetsc.io.results import Results
from fhdpetsc.theory.material import Material
from fhdpetsc.theory.solute import Layer

# Stirring, however strong, makes no new extremes of c beyond the overshoot of centred differences.
_MARGIN = 10


def blow_up(results: Results, start: np.ndarray) -> str | None:
    """Describes the first stored value of c that no solution of the equations can reach, if there is one."""
    case, count = results.case, Shells(results.case).count
    strength = (case.noise.amplitude**2 or 1.0) / case.grid.volume
    limit = _MARGIN * _reach(Layer(Material(case, start.mean())), start)
    with np.errstate(all="ignore"):
        waves = np.sqrt(strength * results["spectrum/transient"] @ count)
        sizes = np.maximum(waves, np.abs(results["profile/concentration"]).max(axis=1))
        # The samples go on after the last record. Without any, their average is NaN.
        sampled = np.sqrt(strength * results["spectrum/steady"] @ count)
    if (beyond := ~(sizes <= limit)).any():
        size, when = sizes[beyond.argmax()], f"at t = {results['time'][beyond.argmax()]:g}"
    elif sampled > limit:
        size, when = sampled, "in the time average"
    else:
        return None
    return f"the run BLEW UP: c reaches {size:.3g} {when}, far beyond any solution; try a shorter time.step"


def _reach(layer: Layer, start: np.ndarray) -> float:
    """An upper estimate of |c|: a mass fraction of 1, or all the solute in one cell, or its thermal noise."""
    case, material = layer.case, layer.material
    given = max(np.abs(start).max(), np.abs(layer.column.wall_value).max())
    drift = (
        max(abs(case.soret_strength), np.abs(material.settling(layer.column.y, 0.0)).max()) * material.height
    )
    # A wall that fixes c can feed a drift until the profile is exponential.
    piled = start.size if layer.column.conserves_solute else np.exp(min(drift, 200.0))
    theta = material.equilibrium_spectrum(start).max()
    thermal = case.noise.amplitude * np.sqrt(theta / case.grid.cell_volume)
    return float(max(1.0, given * (piled + drift * (1 + given)) if drift else given) + thermal)
