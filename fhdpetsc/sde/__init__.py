"""Derivative-free weak integrators for finite-dimensional Langevin equations. Needs only NumPy.

A system says what the equation is, a scheme how to take one step, and `integrate` takes the steps for a whole
batch of paths. Only the names in `__all__` are public. Equation numbers are those of
Delong et al., arXiv:1410.0240.
"""

from fhdpetsc.errors import InputError, RunError
from fhdpetsc.sde.driver import Solution, increment_layout, integrate
from fhdpetsc.sde.implicit import Operator
from fhdpetsc.sde.observables import Observation
from fhdpetsc.sde.schemes.fixman import Fixman
from fhdpetsc.sde.schemes.midpoint import Midpoint
from fhdpetsc.sde.schemes.named import ExplicitMidpoint, ExplicitTrapezoidal, ImplicitTrapezoidal
from fhdpetsc.sde.schemes.one_solve import OneSolve
from fhdpetsc.sde.schemes.predictor_corrector import PredictorCorrector
from fhdpetsc.sde.schemes.random_finite_difference import RandomFiniteDifference
from fhdpetsc.sde.schemes.trapezoidal import Trapezoidal
from fhdpetsc.sde.schemes.uniform import Uniform
from fhdpetsc.sde.systems.fast_slow import FastSlow
from fhdpetsc.sde.systems.generic import Generic, Overdamped
from fhdpetsc.sde.systems.langevin import Langevin
from fhdpetsc.sde.weak_noise import Linearization, linearize

__all__ = [
    "ExplicitMidpoint",
    "ExplicitTrapezoidal",
    "FastSlow",
    "Fixman",
    "Generic",
    "ImplicitTrapezoidal",
    "InputError",
    "Langevin",
    "Linearization",
    "Midpoint",
    "Observation",
    "OneSolve",
    "Operator",
    "Overdamped",
    "PredictorCorrector",
    "RandomFiniteDifference",
    "RunError",
    "Solution",
    "Trapezoidal",
    "Uniform",
    "increment_layout",
    "integrate",
    "linearize",
]
