"""How long a fit of two keys to a structure function takes, from starts three times off."""

import tempfile
from pathlib import Path

import numpy as np

from fhdpetsc.bench.machine import seconds_of
from fhdpetsc.case import load_case
from fhdpetsc.errors import RunError
from fhdpetsc.fitting.api import fit
from fhdpetsc.io.export import write_table
from fhdpetsc.theory import continuum

_TRUTH = {"solute.diffusivity": 6.21e-6, "soret.coefficient": 9.5e-3}
_START = {"solute.diffusivity": 3 * 6.21e-6, "soret.coefficient": 9.5e-3 / 3}


def measure(wavenumbers: int, lags: int) -> float:
    """Seconds to read the table, fit it and write the figure. The data are `earth`'s, with 2 % of noise."""
    case = load_case("earth", {"time.step": 10 / lags, "analysis.sample_every": 1, "analysis.max_lag": 10})
    k = np.linspace(10, 500, wavenumbers)
    exact = continuum(case, k, transient=False)
    loss = 1 - exact["correlation/value"][:, 1:] / exact["spectrum/steady"][:, None]
    seen = (np.sin(k[:, None] ** 2 / 9000) ** 2 + 0.02) * loss + 0.01
    seen *= 1 + 0.02 * np.random.default_rng(0).standard_normal(seen.shape)
    with tempfile.TemporaryDirectory() as folder:
        columns = {"k": k[:, None], "lag": exact["correlation/lag"][1:], "value": seen}
        table = write_table(Path(folder) / "data.csv", columns)

        def run() -> None:
            found = fit(case.updated(_START), table, list(_TRUTH), output=folder)["parameters"]
            if any(abs(found[key]["value"] / value - 1) > 0.02 for key, value in _TRUTH.items()):
                raise RunError(f"the fit that was timed missed the true values: {found}")

        return seconds_of(run)
