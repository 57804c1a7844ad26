"""Find a case by its path or its bundled name, and read it."""

import os
from pathlib import Path

from fhdpetsc.case.model import Case, Overrides, overridden, tables_in
from fhdpetsc.case.reading import text
from fhdpetsc.case.reading.keys import Tables
from fhdpetsc.case.wording import listed, nearest, shown
from fhdpetsc.errors import InputError, refusing

CaseLike = Case | str | os.PathLike[str]


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("bundled").glob("*.toml"))}


def bundled_path(name: str, problem: str = "there is no bundled case") -> Path:
    cases = bundled_cases()
    spelling = name.strip().lower().replace("_", "-")
    if spelling not in cases:
        close = nearest(spelling, cases)
        hint = f"did you mean {close}?" if close else f"the bundled cases are {listed(cases)}"
        raise InputError(f"{problem} {shown(name, limit=300)}; {hint}")
    return cases[spelling]


def load_case(source: str | os.PathLike[str], overrides: Overrides = ()) -> Case:
    """Read a TOML file, or the bundled case of that name.

    `overrides` change keys first, as `--set` does: `{"time.steps": 5}` or `["time.steps=5"]`.
    """
    source = os.fspath(source)
    path = _find(source)
    label = source if source.isprintable() else shown(source, limit=300)
    with refusing(f"cannot read the case {label}", OSError), path.open("rb") as file:
        data = file.read(text.MAX_BYTES + 1)
    with refusing(label, InputError):
        if len(data) > text.MAX_BYTES:
            raise InputError(f"the file is too large for a case: the limit is {text.MAX_BYTES:,} bytes")
        toml = text.decode(data)
        given = tables_in(toml)
    _anchor_start_files(given, path.parent)
    given = overridden(given, overrides)
    try:
        case = Case(path.stem if path.stem.strip(".") else "case", **given)
    except InputError as error:
        raise InputError(f"{label}: {error}{text.comma_in_list(toml, str(error))}") from None
    for key, formula in case.formulas().items():
        if formula.is_placeholder:
            raise InputError(f"{label}: {key} was a Python callable, which a file cannot hold; give it again")
    return case


def as_case(case: CaseLike) -> Case:
    """The case itself, or the one in that file or of that bundled name."""
    if isinstance(case, str | os.PathLike):
        return load_case(case)
    if not isinstance(case, Case):
        raise InputError(f"case must be a Case, a file or a bundled name, not a {type(case).__name__}")
    return case


def _find(source: str) -> Path:
    path = os.path.expanduser(source)
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    # A folder with a bundled case's name is most likely that case's output.
    is_folder = os.path.isdir(path)
    problem = "a case is a TOML file, not a folder like" if is_folder else "there is no file or bundled case"
    return bundled_path(source, problem)


def _anchor_start_files(given: Tables, folder: Path) -> None:
    """Make a start file's path relative to the case file, unless it is only in the working directory."""
    initial = given.get("initial")
    for given_start in (
        map(initial.get, ("concentration", "temperature")) if isinstance(initial, dict) else ()
    ):
        for start in given_start if isinstance(given_start, list) else [given_start]:
            if isinstance(start, dict) and isinstance(name := start.get("file"), str) and name.strip():
                beside = folder / os.path.expanduser(name)
                if os.path.exists(beside) or not os.path.exists(name):
                    start["file"] = beside
