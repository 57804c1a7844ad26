"""Exact statistics of weak fluctuations in a laterally uniform layer, and the paper's closed forms."""

from fhdpetsc.theory.comparison import compare
from fhdpetsc.theory.coverage import why_not_covered
from fhdpetsc.theory.limit import continuum
from fhdpetsc.theory.paper import ClosedForms, closed_forms
from fhdpetsc.theory.prediction import predict
from fhdpetsc.theory.verdict import Comparison, Deviation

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
