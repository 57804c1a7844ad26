"""Refuses a step of the uniform scheme that is too long for a growing wave.

A step multiplies such a wave by (2 + σΔt)/(2 − σΔt), which is too much, and past σΔt = 2 not even positive.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from fhdpetsc.case import Case, StartFile
from fhdpetsc.case.advice.step_checks import ADVISED_ERROR, WARNED_ERROR, step_that_would_do
from fhdpetsc.case.sampling import MAX_ROWS, given_start, probed, sample_of
from fhdpetsc.case.schema.fields import Field, fields_of, has_weight
from fhdpetsc.case.wording import percent
from fhdpetsc.errors import InputError
from fhdpetsc.io.start import start_planes
from fhdpetsc.theory.discrete.growth import buoyant_rate, exponents
from fhdpetsc.theory.discrete.mean import steady_profile
from fhdpetsc.theory.discrete.scalars import DiscreteLayer, MeanMidpoint
from fhdpetsc.theory.material import Material
from fhdpetsc.theory.numerics import matrix_work

_MOST_GROWTH = 1.0  # σΔt
# The rate is too high by about (σΔt)²/12.
_WARNED_GROWTH, _ADVISED_GROWTH = (math.sqrt(12 * error) for error in (WARNED_ERROR, ADVISED_ERROR))
_WAVES = 10


def growth_advice(case: Case) -> list[str]:
    """Raises InputError if the step is far too long, and gives a warning if it is somewhat so."""
    if not (case.time.traits.is_implicit and has_weight(case) and case.grid.shell_count):
        return []
    fields, step = fields_of(case), case.time.step
    samples = [sample for field in fields if (sample := _sampled_start(field)) is not None]
    if len(samples) < len(fields):
        return []
    start, found = np.array([_on_rows(sample, MAX_ROWS // len(fields)) for sample in samples]), [0j]
    with suppress(InputError), matrix_work(start.size):  # The run names a bad coefficient itself.
        for exponent in _growing_waves(case, start):
            # A wave's oscillation counts only if it has the time to grow.
            found.append(exponent if exponent.real * step * case.time.steps > 1 else exponent.real + 0j)
    worst = max(found, key=_pace)
    if not _pace(worst) * step > _WARNED_GROWTH:
        return []
    kind = "unstable" if len(fields) > 1 else "top-heavy"
    cause = f"the waves that grow in this {kind} layer at the rate {worst.real:.3g}"
    cause += f" and the angular frequency {worst.imag:.3g}" * bool(worst.imag)
    remedy = step_that_would_do(_ADVISED_GROWTH / _pace(worst))
    if _pace(worst) * step > _MOST_GROWTH:
        raise InputError(f"time.step = {step:g} is too long for {cause}; {remedy}")
    error = math.log(abs((2 + worst * step) / (2 - worst * step))) / (worst.real * step) - 1
    miss = f"{percent(abs(error))} too {'fast' if error > 0 else 'slowly'}"
    return [f"at time.step = {step:g}, {cause} grow about {miss}; {remedy}"]


def _pace(exponent: complex) -> float:
    """The rate that a step must resolve. The growth is off by the share (σ² − 3ω²)Δt²/12."""
    return math.sqrt(max(exponent.real**2, 3 * exponent.imag**2))


def _sampled_start(field: Field) -> np.ndarray | None:
    if isinstance(start := field.initial, StartFile):
        return sample_of(field.case.grid, start_planes(start.file, field.case.grid.cells, field.name))
    return given_start(field)


def _on_rows(sample: np.ndarray, most: int) -> np.ndarray:
    """Its lateral mean, on no more than so many even rows."""
    profile = sample.mean(axis=(0, 2))
    rows = min(profile.size, most)
    return np.interp((np.arange(rows) + 0.5) * profile.size / rows - 0.5, np.arange(profile.size), profile)


def _growing_waves(case: Case, start: np.ndarray) -> Iterator[complex]:
    """The exponents σ + iω of a spread of waves, on the profiles that could make the step too long."""
    grid = case.grid
    coarse = grid.model_copy(update={"cells": (grid.cells[0], start.shape[1], *grid.cells[2:])})
    layer = DiscreteLayer(Material(case.model_copy(update={"grid": coarse}), start.mean(axis=1)))
    spacing = max(grid.spacing[axis] for axis in grid.lateral_axes)
    k = grid.shell_width * np.unique(np.geomspace(1.0, grid.shell_count, _WAVES).round())
    waves = 2 / spacing * np.sin(k * spacing / 2)
    for profile, time in _telling_profiles(layer, start):
        if _is_risky(layer, profile, time):
            short = layer.with_step(0.1 / buoyant_rate(layer, profile, time))
            found = exponents(short, profile, waves, time=max(time - short.dt, 0.0))
            yield from found[found.real > 0]


def _is_risky(layer: DiscreteLayer, profile: np.ndarray, time: float) -> bool:
    # With several fields a wave may oscillate as it grows.
    most = complex(1, len(profile) > 1) * buoyant_rate(layer, profile, time)
    return _pace(most) * layer.dt > _WARNED_GROWTH


def _telling_profiles(layer: DiscreteLayer, start: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """The mean profile and the time: at the start, at the end, and in between if that may be worse."""
    case, material = layer.case, layer.material
    profile, steady = material.start_and_limit(start, steady_profile(layer, start))
    yield profile, 0.0
    may_peak = material.changes_with_time or (len(start) > 1 and not case.initial.steady)
    if not may_peak and (steady is None or case.initial.steady or not _is_risky(layer, steady, 0.0)):
        return
    # Steps that grow steadily damp every scale in turn, and cross a run of any length.
    end = case.time.step * case.time.steps
    times, passed = np.append(0.0, np.geomspace(1e-7, 1.0, 40)) * end, []
    if material.changes_with_time:
        dense = np.linspace(0.0, end, min(2 * case.time.steps, 2**16) + 1)
        heaviest = dense[np.nan_to_num(probed(case.fluid.gravity, t=dense)).argmax()]
        times = np.union1d(times, [*np.linspace(0.0, end, 65), heaviest])
    with suppress(InputError):  # A formula may fail late in the run.
        for before, time in pairwise(times):
            step = time - before
            profile = profile + MeanMidpoint(layer.with_step(step), profile, before / step).change
            passed.append((profile, time))
    yield from passed[-1:]
    if may_peak and passed[:-1]:
        yield max(passed[:-1], key=lambda each: buoyant_rate(layer, *each))
