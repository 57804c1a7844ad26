"""Numbers as spreadsheets write them: with decimal commas, grouped thousands and marks for gaps."""

import math
import re
from collections.abc import Sequence
from itertools import chain

from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError

_MISSING = re.compile(r"|[-–—?.]+|n/?a|n\.a\.?|null|none|missing|indeterminate|#[\w/]+[!?]?", re.IGNORECASE)
_PLAIN = str.maketrans("−–－．dD", "---.ee")
# What may be a whole number with one separator of thousands, as in 14,880.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


def decimal_mark(rows: Sequence[Sequence[str]], delimiter: str | None) -> str | None:
    """The mark that the whole table uses, or None if it has both or does not tell."""
    sure, unsure = set(), set()
    for cell in chain.from_iterable(rows):
        if _EITHER_WAY.fullmatch(cell):
            unsure.add(cell[-4])
        elif grouped := _GROUPED.fullmatch(cell):
            sure.add(grouped[2] or {".": ",", ",": "."}.get(grouped[1]))
        elif mark := re.search(r"[.,](?=\d)", cell):
            sure.add(mark[0])
    sure.discard(None)
    if (
        not sure
        and (unsure == {"."} or delimiter == ";")
        and not any(map(_passes_a_thousand, zip(*rows, strict=True)))
    ):
        sure = unsure  # type: ignore[assignment]
    return sure.pop() if len(sure) == 1 else None


def _passes_a_thousand(column: Sequence[str]) -> bool:
    """As 980 beside 1.310 does."""
    return any(map(_EITHER_WAY.fullmatch, column)) and any(re.fullmatch(r"\d{3}", cell) for cell in column)


def number(cell: str, mark: str | None) -> float | None:
    """NaN for a cell that is empty or marks a gap, and None for text. Raises InputError if ambiguous."""
    if _EITHER_WAY.fullmatch(cell) and mark is None:
        raise InputError(
            f"{shown(cell)} may have decimals or thousands; save the numbers with no separators of thousands"
        )
    if (grouped := _GROUPED.fullmatch(cell)) and not (cell[-4:-3] == mark and _EITHER_WAY.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    try:
        return float(cell.replace(",", ".").translate(_PLAIN))
    except ValueError:
        return math.nan if _MISSING.fullmatch(cell) else None
