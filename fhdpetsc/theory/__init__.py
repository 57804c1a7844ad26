"""Exact statistics of weak fluctuations in a laterally uniform layer, and the paper's closed forms."""

from fhdpetsc.theory.continuous.limit import continuum
from fhdpetsc.theory.coverage import why_not_covered
from fhdpetsc.theory.discrete.prediction import predict
from fhdpetsc.theory.judging.comparison import compare
from fhdpetsc.theory.judging.verdict import Comparison, Deviation
from fhdpetsc.theory.paper import ClosedForms, closed_forms

__all__ = [
    "ClosedForms",
    "Comparison",
    "Deviation",
    "closed_forms",
    "compare",
    "continuum",
    "predict",
    "why_not_covered",
]
