"""Refuses a step of the uniform scheme that is too long for a growing wave.

A step multiplies such a wave by (2 + σΔt)/(2 − σΔt), which is too much, and past σΔt = 2 not even positive.
"""

import math
from contextlib import suppress

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.advice.step_checks import ADVISED_ERROR, WARNED_ERROR, step_that_would_do
from fhdpetsc.case.sampling import given_concentration, sample_of, start_file
from fhdpetsc.case.wording import percent
from fhdpetsc.errors import InputError
from fhdpetsc.io.start import start_planes
from fhdpetsc.theory.discrete.growth import growth_rates
from fhdpetsc.theory.discrete.mean import steady_profile
from fhdpetsc.theory.discrete.solute import DiscreteLayer, MeanMidpoint
from fhdpetsc.theory.material import Material
from fhdpetsc.theory.numerics import matrix_work

_MOST_GROWTH = 1.0  # σΔt
# The rate is too high by about (σΔt)²/12.
_WARNED_GROWTH, _ADVISED_GROWTH = (math.sqrt(12 * error) for error in (WARNED_ERROR, ADVISED_ERROR))
_WAVES = 10


def growth_advice(case: Case) -> list[str]:
    """Raises InputError if the step is far too long, and gives a warning if it is somewhat so."""
    has_weight = case.fluid.gravity and case.solute.expansion
    if not (case.time.traits.is_implicit and has_weight and case.grid.shell_count):
        return []
    path = start_file(case)
    start = sample_of(case.grid, start_planes(path, case.grid.cells)) if path else given_concentration(case)
    rate, step = 0.0, case.time.step
    if start is not None:
        with suppress(InputError), matrix_work(start.shape[1]):  # The run names a bad coefficient itself.
            rate = _fastest_growth(case, start.mean(axis=(0, 2)))
    if not rate * step > _WARNED_GROWTH:
        return []
    cause = f"the waves that grow in this top-heavy layer at the rate {rate:.3g}"
    remedy = step_that_would_do(_ADVISED_GROWTH / rate)
    if rate * step > _MOST_GROWTH:
        raise InputError(f"time.step = {step:g} is too long for {cause}; {remedy}")
    error = 2 * math.atanh(rate * step / 2) / (rate * step) - 1
    return [f"at time.step = {step:g}, {cause} grow about {percent(error)} too fast; {remedy}"]


def _fastest_growth(case: Case, start: np.ndarray) -> float:
    """On the mean profile at the start and at the end of the run. A harmless rate may count as 0."""
    grid, longest = case.grid, case.time.step
    cells = (grid.cells[0], start.size, *grid.cells[2:])

    def layer_at(step: float) -> DiscreteLayer:
        time = case.time.model_copy(update={"step": step})
        sampled = case.model_copy(update={"grid": grid.model_copy(update={"cells": cells}), "time": time})
        return DiscreteLayer(Material(sampled, start.mean()))

    layer = layer_at(longest)

    def bound(profile: np.ndarray) -> float:
        """No wave grows faster than a parcel with no friction would where the layer is steepest."""
        squares = layer.material.weight * layer.column.slope(profile)[layer.column.inner] / case.fluid.density
        return math.sqrt(squares.max(initial=0.0))

    first, steady = layer.material.start_and_limit(start, steady_profile(layer, start))
    profiles = [first]
    if steady is not None and not case.initial.steady and bound(steady) * longest > _WARNED_GROWTH:
        last = start
        # Steps that grow steadily damp every scale in turn, and cross a run of any length.
        for step in np.diff(np.geomspace(1e-7, 1.0, 40), prepend=0.0) * longest * case.time.steps:
            last = last + MeanMidpoint(layer_at(step), last, 0).change
        profiles.append(last)
    spacing = max(grid.spacing[axis] for axis in grid.lateral_axes)
    k = grid.shell_width * np.unique(np.geomspace(1.0, grid.shell_count, _WAVES).round())
    waves = 2 / spacing * np.sin(k * spacing / 2)
    risky = [profile for profile in profiles if bound(profile) * longest > _WARNED_GROWTH]
    return max((growth_rates(layer_at(0.1 / bound(each)), each, waves).max() for each in risky), default=0.0)
