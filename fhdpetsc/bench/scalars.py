"""The GRADFLEX case with further scalars."""

from collections.abc import Iterator

import numpy as np

from fhdpetsc.case import Case


def with_further_scalars(base: Case) -> Iterator[tuple[str, Case]]:
    """Each has the Soret flux, and no random flux of its own, like the solute of `gradflex`."""
    assert base.soret and base.solute
    walls = {"boundary.y_low.temperature": 291.3, "boundary.y_high.temperature": 308.7}
    heat = {
        "heat.diffusivity": 9e-4,
        "soret.temperature_difference": None,
        "initial.temperature": "291.3 + 174*y",
    }
    yield "heat", base.updated(heat | walls)
    for count in (2, 8):
        # A full matrix, whose eigenvalues are real as it is similar to a symmetric one.
        scales = np.linspace(1.0, 2.0, count)
        matrix = (np.eye(count) + 0.1) * scales * base.solute.diffusivity
        lists = {
            "soret.coefficient": base.soret.coefficient / scales,
            "initial.concentration": 0.018 / scales,
        }
        yield f"{count} solutes", base.updated({"solute.diffusivity": matrix, **lists})
