"""Random finite differences: derivatives of a matrix, right on average, from one more evaluation of it.

`there` is the matrix at x + δ w and `here` the matrix at x, for a random w of mean 0 and covariance 1.
"""

import numpy as np

from fhdpetsc.sde.algebra import Array, adjoint, gram_times, times

# The default δ, as a share of the noise's displacement in one step. Any dt that suits the equation keeps that
# displacement below the coefficients' own length scale, in whatever units, so the O(δ²) bias is a millionth
# of the time-step error; and round-off in the difference is about 1e-13 of the displacement.
SHARE_OF_A_STEP = 1e-3
# Where the noise vanishes at the start, x + δ w must still differ from x.
SHARE_OF_THE_STATE = 1e-10
WITHOUT_ANY_SCALE = 1e-8


def default_delta(x: Array, noise_step: float) -> float:
    return (
        max(SHARE_OF_A_STEP * noise_step, SHARE_OF_THE_STATE * float(np.abs(x).mean())) or WITHOUT_ANY_SCALE
    )


def divergence(there: Array, here: Array, w: Array, delta: float) -> Array:
    """∂ⱼMᵢⱼ: Eq. (11)."""
    return times(there - here, w / delta)


def gram_divergence(there: Array, here: Array, w: Array, delta: float) -> Array:
    """∂ⱼ(H H*)ᵢⱼ, given H."""
    return (gram_times(there, w) - gram_times(here, w)) / delta


def adjoint_divergence(there: Array, here: Array, w: Array, delta: float) -> Array:
    """∂ⱼMⱼᵢ."""
    return times(adjoint(there - here), w / delta)


def kinetic_excess(there: Array, here: Array, w: Array, delta: float) -> Array:
    """Hᵢₖ ∂ⱼHⱼₖ: the part of ∂·(H H*) that Stratonovich noise does not bring, as in Eq. (36)."""
    return times(here, adjoint_divergence(there, here, w, delta))
