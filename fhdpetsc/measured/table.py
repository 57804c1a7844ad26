"""A table of text, as people and their spreadsheets save it."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fhdpetsc.case import Case
from fhdpetsc.case.reading.text import decode
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError, refusing
from fhdpetsc.measured.data import Data, check_rows
from fhdpetsc.measured.header import QUANTITIES, Header, role_and_unit
from fhdpetsc.measured.numbers import decimal_mark, number
from fhdpetsc.measured.units import in_si

MAX_BYTES = 64_000_000
_HEADER_WITHIN = 200  # lines
_LONGEST_LINE = 10_000
_DELIMITERS = ("\t", ";", ",", "|", None)  # None stands for runs of spaces.
_COMMENTS = ("#", "%", "//", "```")


def read_table(name: str, content: bytes, case: Case) -> Data:
    if len(content) > MAX_BYTES:
        raise InputError(f"it is too large for a table: the limit is {MAX_BYTES:,} bytes")
    text = re.sub("[\ufeff\u200b\x1a]", "", decode(content))
    lines = re.sub(r"\r+\n|\r", "\n", text).split("\n")
    check_rows(len(lines) - _HEADER_WITHIN)
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"it is not a table: a line has over {_LONGEST_LINE:,} characters")
    index, delimiter, titles = _find_header(lines)
    header, rows = Header.of(titles), list(_rows(lines, index + 1, delimiter))
    if rows and (units := _units_in(rows[0][1], header)):
        header, rows = replace(header, units={**header.units, **units}), rows[1:]
    for beside in (*lines[:index][-1:], *lines[index + 1 : index + 2]):
        header = replace(header, units={**header.units, **_units_beside(_titles(beside, delimiter), header)})

    places, width = list(header.places.values()), len(titles)
    while delimiter == "," and not titles[width - 1]:  # Decimal commas would spill into unnamed columns.
        width -= 1
    picked = [[cells[place] if place < len(cells) else "" for place in places] for _, cells in rows]
    mark = decimal_mark(picked, delimiter)
    numbers, line = [], 0
    try:
        for (line, cells), own in zip(rows, picked, strict=True):  # noqa: B007
            values = [number(cell, mark) for cell in own]
            if any(value is not None and not math.isnan(value) for value in values):
                _check_row(
                    cells, width, delimiter, [c for c, v in zip(own, values, strict=True) if v is None]
                )
                numbers.append(values)
            elif cells != titles and sum(role_and_unit(cell)[0] is not None for cell in cells) > 1:
                raise InputError("another header begins here; put each table in a file of its own")
            elif _units_beside(cells, header):
                raise InputError("other units begin here; put each table in a file of its own")
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
    columns = np.array(numbers, float).reshape(-1, len(places)).T
    data = header.data(name, dict(zip(header.places, columns, strict=True)), case)
    skipped = len(rows) - len(numbers)
    return replace(data, left_out={"with no numbers": skipped} if skipped else {})


def _find_header(lines: list[str]) -> tuple[int, str | None, list[str]]:
    """The header's place among the lines, its delimiter, and its cells.

    The header is the last line above the numbers that names the most columns: a title may name some too.
    """
    best: tuple[int, int, str | None, list[str]] = (0, 0, None, [])
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        if best[0] > 1 and re.fullmatch(r"""[\s"'|;,]*[-+]?\.?\d[^a-cf-zA-CF-Z]*""", line):
            break
        for delimiter in _DELIMITERS:
            cells = _titles(line, delimiter)
            named = len({role_and_unit(cell)[0] for cell in cells} - {None})
            if named > best[0] or (named == best[0] > 0 and index > best[1]):
                best = named, index, delimiter, cells
    named, index, delimiter, titles = best
    if not named:
        first = next((line for line in lines if line.strip()), None)
        if first is None:
            raise InputError("it is empty")
        raise InputError(
            f"it has no header that names its columns, such as k,lag,value; it begins {shown(first)}"
        )
    return index, delimiter, titles


def _titles(line: str, delimiter: str | None) -> list[str]:
    line = re.sub(r"^\s*(#+|%|//) *", "", line)
    if delimiter is None:  # A unit in brackets stays with its name.
        return re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*', line)
    return _cells(line, delimiter)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None or '"' not in line:
        return [cell.strip().strip("'\"") for cell in line.split(delimiter)]
    with refusing(f"{shown(line)} is not a row of a table", csv.Error):
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _rows(lines: list[str], first: int, delimiter: str | None) -> Iterator[tuple[int, list[str]]]:
    for line, text in enumerate(lines[first:], start=first + 1):
        bare = text.strip()
        if bare.strip("-=|:+ ") and not (bare.startswith(_COMMENTS) and not bare.startswith("#N/A")):
            cells = _cells(text.partition(" #")[0] if " # " in text else text, delimiter)
            yield from [(line, cells)] * any(cells)


def _units_in(cells: Sequence[str], header: Header) -> dict[str, str]:
    """The units in a row of their own, as some programs put them under the header."""
    own = {role: cells[place].strip("()[] ") for role, place in header.places.items() if place < len(cells)}
    if cells == header.titles or any(re.fullmatch(r"[-+−]?[\d.,]+([eE].*)?", cell) for cell in own.values()):
        return {}
    units = {role: cell for role, cell in own.items() if number(cell, ".") is None}
    for role in units:
        if header.units[role] not in ("", units[role]):
            raise InputError(f"{role} has two units, {shown(header.units[role])} and {shown(units[role])}")
    return units


def _units_beside(cells: Sequence[str], header: Header) -> dict[str, str]:
    """New units in a comment or a title next to the header: bare, in their columns, or after a name."""
    bare = {role: cells[at].strip("()[] ") for role, at in header.places.items() if at < len(cells)}
    found = {
        role: unit
        for role, unit in (*bare.items(), *map(role_and_unit, cells))
        if role in header.units and role in QUANTITIES and in_si(unit, QUANTITIES[role])
    }
    for role, unit in list(found.items()):
        if given := header.units[role]:
            if in_si(given, QUANTITIES[role]) != in_si(unit, QUANTITIES[role]):
                raise InputError(f"{role} has two units, {shown(given)} and {shown(unit)}")
            del found[role]
    return found


def _check_row(cells: list[str], width: int, delimiter: str | None, words: list[str]) -> None:
    if any(cells[width:]) or (delimiter is None and len(cells) < width):
        hint = "; with decimal commas, part the columns by semicolons" * (delimiter == ",")
        raise InputError(f"it has {len(cells)} cells, and the header has {width}{hint}")
    if words:
        raise InputError(f"{shown(words[0])} is not a number")
