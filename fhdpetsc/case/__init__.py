"""What the user asks for: the schema, reading, formulas and checks. Private, but for what
`fhdpetsc` exports.
"""

from fhdpetsc.case.loading import load_case
from fhdpetsc.case.model import Case
from fhdpetsc.case.schema.boundary import Wall
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.schema.tables import StartFile

__all__ = ["Case", "Formula", "StartFile", "Wall", "load_case"]
