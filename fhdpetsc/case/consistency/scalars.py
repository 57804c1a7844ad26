"""Whether the keys that describe the solutes and the heat fit each other."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fhdpetsc.case.schema.boundary import Wall
from fhdpetsc.case.schema.fields import fields_of, has_barodiffusion, imposed_gradient, solutes_of
from fhdpetsc.case.schema.formula import depends_on
from fhdpetsc.case.schema.mixture import NEGLIGIBLE_EIGENVALUE, correlations, linked_groups, mixture_of
from fhdpetsc.case.schema.schedule import at_time
from fhdpetsc.case.schema.tables import CaseTables, StartFile
from fhdpetsc.case.wording import listed, shown
from fhdpetsc.errors import InputError


def check_tables(case: CaseTables) -> None:
    """A key for a field needs that field's table."""
    needed = {"concentration": "solute", "temperature": "heat"}
    for key, table in needed.items():
        users = [f"initial.{key}"] * (getattr(case.initial, key) is not None)
        users += [f"{side}.{key}" for side, wall in _walls(case) if not isinstance(getattr(wall, key), str)]
        users += ["[soret]"] * (table == "solute" and case.soret is not None)
        if users and getattr(case, table) is None:
            raise InputError(f"[{table}] is missing, and {listed(users)} need{'s' * (len(users) == 1)} it")
    if case.solute and case.initial.concentration is None:
        raise InputError("initial.concentration is missing")
    if case.soret and case.heat and case.soret.temperature_difference is not None:
        raise InputError(
            "soret.temperature_difference cannot be given with [heat], where the Soret flux follows the "
            "local gradient of the temperature; remove it, and give the walls their temperatures"
        )
    if case.soret and not case.heat and case.soret.temperature_difference is None:
        raise InputError("soret.temperature_difference is missing; only a case with [heat] does without it")


def check_lengths(case: CaseTables) -> None:
    if case.solute is None:
        return
    given: dict[str, Any] = {f"solute.{key}": value for key, value in case.solute}
    given |= {"soret.coefficient": case.soret and case.soret.coefficient}
    given |= {"initial.concentration": case.initial.concentration}
    given |= {f"{side}.concentration": wall.concentration for side, wall in _walls(case)}
    count = case.solute.count
    for key, value in given.items():
        length = len(value) if isinstance(value, tuple) else 1
        # These mean the same for any count: nothing, a closed wall, and a snapshot with every field.
        is_shared = value is None or isinstance(value, str | StartFile) or (value == 0 and "solute." in key)
        if length != count and not is_shared:
            entries = f"{length} entries" if length > 1 else "one entry"
            raise InputError(
                f"{key} has {entries}, but solute.diffusivity is for {count} solute{'s' * (count > 1)}; "
                "the lists must have the same length, an entry for each solute"
            )


def check_mixture(case: CaseTables) -> None:
    if (mixture := mixture_of(case)) is None:
        return
    rates, spectrum = mixture.rates, mixture.spectrum
    if np.iscomplexobj(rates) or not rates.min() > 1e-14 * rates.max():
        raise InputError(
            "the eigenvalues of solute.diffusivity must be real and positive, but they are "
            + listed(f"{rate:.4g}" for rate in rates)
        )
    scaled = correlations(spectrum)
    if np.abs(scaled - scaled.T).max() > NEGLIGIBLE_EIGENVALUE:
        raise InputError("solute.equilibrium_spectrum is a covariance, and must be symmetric")
    silent = spectrum[np.diag(spectrum) == 0]
    if silent.any() or np.linalg.eigvalsh(scaled)[0] < -NEGLIGIBLE_EIGENVALUE:
        raise InputError("solute.equilibrium_spectrum is a covariance, but has a negative eigenvalue")
    if np.linalg.eigvalsh(correlations(mixture.noise_covariance))[0] < -NEGLIGIBLE_EIGENVALUE:
        raise InputError(
            "the noise covariance DΘ + ΘDᵀ has a negative eigenvalue, so no random fluxes can keep this "
            "solute.equilibrium_spectrum Θ with this solute.diffusivity D"
        )
    solutes = solutes_of(case)
    for group in linked_groups(mixture.diffusion, spectrum):
        for side, wall in _walls(case):
            fixed = [solutes[n].symbol for n in group if solutes[n].on_wall(wall) is not None]
            if fixed and (free := [solutes[n].symbol for n in group if solutes[n].symbol not in fixed]):
                raise InputError(
                    f"{side}.concentration fixes {listed(fixed)} but not {listed(free)}; a wall must fix all "
                    "or none of the solutes that solute.diffusivity or solute.equilibrium_spectrum couples"
                )


def check_drift(case: CaseTables) -> None:
    solutes, is_periodic = solutes_of(case), case.boundary.walls(1) is None
    is_imposed = bool(case.soret and case.soret.temperature_difference)
    if is_periodic and is_imposed and any(solute.soret_coefficient for solute in solutes):
        raise InputError(
            "a Soret flux needs walls in y, but boundary.y is periodic; "
            "add walls, or remove [soret] (--set soret=none)"
        )
    if is_periodic and has_barodiffusion(case):
        raise InputError("barodiffusion (solute.molecular_mass) needs walls in y, but boundary.y is periodic")
    for solute in solutes:
        settling = solute.buoyant_mass * at_time(case.fluid.gravity, 0.0)
        if math.isinf(abs(solute.soret_coefficient * imposed_gradient(case)) + abs(settling)):
            raise InputError(
                "soret.coefficient or solute.molecular_mass is too large: the drift is not a finite number"
            )
        mean, model = solute.initial, case.soret and case.soret.model
        is_unused = model == "modified" or (
            model != "constant" and case.initial.steady and solute.fixed_values(1)
        )
        if is_unused or not (solute.soret_coefficient and (is_imposed or case.heat)):
            continue
        if isinstance(mean, float) and (mean < 0 or (mean > 1 and model != "linear")):
            raise InputError(
                f"{solute.initial_key} is {mean:g}, but with a Soret flux it is a mass fraction, from 0 to 1"
            )


def check_start(case: CaseTables) -> None:
    velocity, dim, fields = case.initial.velocity, case.grid.dim, fields_of(case)
    if isinstance(velocity, tuple) and len(velocity) != dim:
        raise InputError(f"initial.velocity needs {dim} entries, one an axis, not {len(velocity)}")
    is_unstarted = case.fluid.follows_heat and case.initial.temperature is None
    if is_unstarted and not (case.initial.steady and fields[-1].fixed_values()):
        raise InputError("initial.temperature is missing: fluid.temperature follows it, so cannot stand in")
    if not (case.initial.steady and fields):
        return
    if case.boundary.walls(1) is None and not any(field.fixed_values() for field in fields):
        kinds = dict.fromkeys(field.name.partition("_")[0] for field in fields)
        raise InputError(
            "initial.steady: there is no steady profile to start from, as boundary.y is periodic and no wall "
            f"fixes the {listed(kinds, 'or the')}; set initial.steady = false"
        )
    if has_barodiffusion(case) and depends_on(case.fluid.temperature, "t"):
        raise InputError(
            "initial.steady: no steady profile exists, as barodiffusion follows "
            "a fluid.temperature that changes in time"
        )


def check_signal(case: CaseTables) -> None:
    names, signal = [field.name for field in fields_of(case)], case.analysis.signal
    present = f"the fields are {listed(names)}" if names else "a fluid alone has no signal"
    if signal is not None and (unknown := [name for name in signal if name not in names]):
        raise InputError(f"analysis.signal names {shown(unknown[0])}, which is no field here: {present}")
    if signal is not None and not any(signal.values()):
        raise InputError(f"analysis.signal names no field with a factor other than 0; {present}")
    for is_asked, request in (
        (case.analysis.modes, "analysis.modes asks for the signal's S(k, t)"),
        (case.analysis.windows, "analysis.windows asks for the signal's spectra"),
        (case.output.frame_every, "output.frame_every asks for pictures of the signal"),
    ):
        if is_asked and not names:
            raise InputError(f"{request}, but {present}")


def _walls(case: CaseTables) -> Iterator[tuple[str, Wall]]:
    """As they were given, by their keys."""
    return ((f"boundary.{side}", wall) for side, wall in case.boundary if isinstance(wall, Wall))
