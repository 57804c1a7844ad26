"""TOML as people and their editors write it, and as we write it back."""

import codecs
import re
import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import tomli_w

from fhdpetsc.case.reading.keys import Tables, folded
from fhdpetsc.case.schema.formula import Formula
from fhdpetsc.case.wording import shown
from fhdpetsc.errors import InputError

MAX_BYTES = 1_000_000
MAX_DOTS = 50
DERIVED_MARK = "  # default"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An unclosed string matches too, so that no input can make these patterns backtrack for long.
_STRING = "|".join(
    (r'"""[\s\S]*?(?:"""|\Z)', r"\'\'\'[\s\S]*?(?:\'\'\'|\Z)", r'"(?:[^"\\\n]|\\.)*"?', r"'[^'\n]*'?")
)
# Strings come first, so that what is inside them is left alone.
_REPAIRABLE = re.compile(
    rf"(?P<string>{_STRING})|(?P<comment>#[^\n]*|```\w*)|[“„‘](?P<curly>[^\n\"“„”‘’]*)[”“’]"
    r"|(?P<flag>\b(?i:true|false)\b)|(?P<space>[^\S\n ]|[\u200b\ufeff])|(?P<minus>[−–])"
)
_TOKEN = re.compile(rf"{_STRING}|(?P<word>[^\s\"'=,\[\]{{}}]+)(?P<key> *=)?|[=\[\]{{}}\n]")
_GROUPED = re.compile(r"[-+]?(0|[1-9]\d*),0\d")


def decode(data: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file looks like {encoding.upper()} but is cut short or damaged") from None
        # Guess the code page. Keys and numbers are ASCII, so a wrong guess harms only comments and paths.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text


def _repaired(match: re.Match[str]) -> str:
    spellings = {
        "comment": "",
        "curly": f'"{match["curly"]}"',
        "flag": match[0].lower(),
        "space": " ",
        "minus": "-",
    }
    return spellings.get(match.lastgroup or "", match[0])


def cleaned(text: str) -> str:
    """Plain TOML with the same line numbers: no comments, code fences or word processors' marks."""
    if len(text) > MAX_BYTES:
        raise InputError(f"the case is too long: the limit is {MAX_BYTES:,} bytes")
    return _REPAIRABLE.sub(_repaired, re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a"))


def read_tables(text: str) -> Tables:
    text = cleaned(text)
    # tomllib's time and memory grow with the square of the number of parts in a key.
    if any(piece.count(".") > MAX_DOTS for piece in re.split(r"[\n=,]", re.sub(_STRING, "", text))):
        raise InputError("a key has too many dots, or a formula has no quotes")
    try:
        tables = tomllib.loads(_with_plain_numbers(text))
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(str(error), text)) from None
    except ValueError:
        raise InputError("a number has too many digits") from None
    return folded(tables)


def _with_plain_numbers(text: str) -> str:
    """Respell the values that are numbers to Python and to --set but not to TOML, such as .5, 5. and 05."""
    in_value, depth, suspect = False, 0, -1

    def respelled(token: re.Match[str]) -> str:
        nonlocal in_value, depth, suspect
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if token["key"] or token[0] == "=":
            in_value = True
        elif token[0] == "\n":
            in_value = depth > 0
        elif token["word"] and in_value and token.start() != suspect:
            # In [1,024] and [0,05] the comma is likely part of one number, which has to stay an error.
            suspect = token.end() + 1 if _GROUPED.match(text, token.start()) else -1
            with suppress(ValueError):
                return repr(int(token[0]) if re.fullmatch(r"[-+]?[\d_]+", token[0]) else float(token[0]))
        return token[0]

    return _TOKEN.sub(respelled, text)


def _syntax_message(reason: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)", reason)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line = lines[number - 1].strip()
    bare = re.sub(_STRING, '""', line[:1000])
    if re.search(r"=\s*[-+]?[\d_.]+,\d", bare) or re.search(r"\d,0\d|\d,\d+\s*;", bare):
        reason = "write decimals with a point, not a comma, and thousands with _ or nothing"
    elif reason.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        reason = "this is given twice"
    elif re.search(r"=\s*(?!true|false)[A-Za-z(]|=.*[*/^]", bare):
        reason = 'words and formulas need quotes, as in "overdamped"'
    else:
        reason = "not valid TOML: " + (reason.replace(place[0], "") if place else reason)[:200]
    return f"line {number}, {shown(line)}: {reason}"


def comma_in_list(text: str, message: str) -> str:
    """A hint for `size = [0,4, 0,1]`, valid TOML for four numbers, if `message` is about that key."""
    for number, line in enumerate(cleaned(text).split("\n"), start=1):
        for key, entries in re.findall(r"(size|velocity)[\s\"']*=\s*\[([^\]\"'\[]*)\]", line.lower()):
            is_suspect = re.search(r"\d,\d", entries) and (
                re.search(r",\s", entries) or entries.count(",") > 2
            )
            if is_suspect and f".{key}" in message:
                return f"; line {number} seems to have a decimal comma: write decimals with a point"
    return ""


def read_override(override: str) -> tuple[str, Any]:
    """The key and the value of KEY=VALUE. The value is TOML, or else a string."""
    key, equals, value = override.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(f"--set needs KEY=VALUE, as in time.steps=100, not {shown(override)}")
    return key, _override_value(value.strip(), depth=0)


def _override_value(text: str, depth: int) -> Any:
    if "#" not in re.sub(_STRING, "", text) and "\n" not in text:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {cleaned(text)}")["value"]
    # A shell strips the quotes from {velocity="slip"} and ["sin(y)", 0], so bare words count in there too.
    if depth < 3 and text[:1] + text[-1:] == "[]":
        return [_override_value(entry, depth + 1) for entry in _entries(text[1:-1])]
    if depth < 3 and text[:1] + text[-1:] == "{}":
        pairs = [entry.partition("=") for entry in _entries(text[1:-1])]
        if all(equals for _, equals, _ in pairs) and len({key.strip() for key, _, _ in pairs}) == len(pairs):
            return {key: _override_value(value.strip(), depth + 1) for key, _, value in pairs}
    return text


def _entries(text: str) -> list[str]:
    """Split at the commas that are outside all brackets and quotes."""
    entries, level, start = [], 0, 0
    for token in re.finditer(rf"{_STRING}|[(\[{{}}\]),]", text):
        level += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "," and level == 0:
            entries.append(text[start : token.start()].strip())
            start = token.end()
    return entries + ([text[start:].strip()] if text[start:].strip() else [])


def write_tables(tables: Tables, derived: Collection[str]) -> str:
    """TOML with one line a key. The dotted keys in `derived` are marked as defaults."""
    blocks = []
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            blocks.append(f"{name} = {_written(table)}\n")
            continue
        lines = [
            f"{key} = {_written(value)}{DERIVED_MARK if f'{name}.{key}' in derived else ''}\n"
            for key, value in table.items()
        ]
        blocks.append(f"[{name}]\n" + "".join(lines))
    return "\n".join(blocks)


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_written(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_written, value)) + "]"
    plain = value.text if isinstance(value, Formula) else value
    return tomli_w.dumps({"v": plain}).removeprefix("v = ").rstrip("\n")
