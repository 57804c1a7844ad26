"""What the user asks for: the schema, reading, formulas and checks. Private, but for what
`fhdpetsc` exports.
"""

from fhdpetsc.case.boundary import Wall
from fhdpetsc.case.formula import Formula
from fhdpetsc.case.loading import load_case
from fhdpetsc.case.model import Case
from fhdpetsc.case.tables import Soret, StartFile

__all__ = ["Case", "Formula", "Soret", "StartFile", "Wall", "load_case"]
