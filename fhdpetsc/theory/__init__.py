"""Exact statistics of weak fluctuations in a laterally uniform layer, and the paper's closed forms."""

from fhdpetsc.theory.paper import ClosedForms, closed_forms
from fhdpetsc.theory.coverage import why_not_covered
from fhdpetsc.theory.prediction import predict

__all__ = ["ClosedForms", "closed_forms", "predict", "why_not_covered"]
