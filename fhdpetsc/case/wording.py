"""Pieces of messages."""

import difflib
from collections.abc import Iterable, Sequence


def shown(value: object, limit: int = 70) -> str:
    """The user's value as they would write it: on one line, short, with no control characters."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge integer"
    if isinstance(value, list | tuple):
        entries = ("[...]" if isinstance(entry, list | tuple) else shown(entry) for entry in value[:8])
        text = "[" + ", ".join(entries) + (", ...]" if value[8:] else "]")
    elif isinstance(value, str):
        return repr(value if len(value) <= limit else value[: limit - 3] + "...")
    else:
        text = "a table" if isinstance(value, dict) else " ".join(str(value).split())
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listed(words: Iterable[str], last: str = "and") -> str:
    *first, final = words
    return f"{', '.join(first)} {last} {final}" if first else final


def shape(counts: Iterable[int]) -> str:
    return "×".join(map(str, counts))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table, with each column aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    return next(iter(difflib.get_close_matches(word[:100], list(known), n=1, cutoff=cutoff)), None)


def percent(share: float) -> str:
    """To two digits, which is all that an estimate has."""
    return f"{float(f'{100 * share:.2g}'):g} %"
