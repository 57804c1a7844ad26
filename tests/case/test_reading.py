import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc.case import Case, load_case
from fhdpetsc.case.loading import bundled_cases
from fhdpetsc.case.reading.text import read_tables
from fhdpetsc.errors import InputError

CLEAN = bundled_cases()["gradflex"].read_text()


@pytest.fixture
def load(tmp_path):
    def write_and_load(contents, overrides=()):
        path = tmp_path / "mine.toml"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return load_case(path, overrides)

    return write_and_load


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": ("# 27 °C, Müller’s cell\n" + CLEAN).encode("cp1252"),
    "upper case": CLEAN.upper(),
    "spaces in a key": edited("kinematic_viscosity", '" Kinematic viscosity "'),
    "spaces in a choice": edited('"no-slip"', '" No Slip "'),
    "5e0": edited("record_every = 5", "record_every = 5e0"),
    "300": edited("300.0", "300"),
    "300.": edited("300.0", "300.# kelvin"),
    ".858": edited("0.858", "+.858"),
    "607.E-5": edited("6.07e-3", "607.E-5"),
    "leading zeros": edited("[256, 64, 256]", "[0256,064, 256.]"),
    "bare points in a list": edited("[0.4, 0.1, 0.4]", "[\n.4,.1,\n  4.e-1\n]"),
    "quoted number": edited("0.858", '"0.858"'),
    "curly quotes": edited('"linear"', "“linear”"),
    "no-break spaces": edited(" = ", "\u00a0=\u00a0"),
    "code fence": f"```toml\n{CLEAN}```\n",
    "Python's False": edited("[initial]", "[initial]\nsteady = False"),
    "one table in two spellings": edited("temperature = 300.0", "[FLUID]\ntemperature = 300.0"),
}


@pytest.mark.parametrize("spelling", SAME)
def test_other_spellings_give_the_same_case(load, spelling):
    assert load(SAME[spelling]).to_toml() == load_case("gradflex").to_toml()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.858", "0,858", "not a comma"),
        ("6.07e-3", "6,07e-3", "not a comma"),
        ("[0.4, 0.1, 0.4]", "[0,4, 0,1, 0,4]", "decimal comma"),
        ("[0.4, 0.1, 0.4]", "[0,4; 0,1; 0,4]", "not a comma"),
        ('concentration = "no-flux"', "concentration = 0,5", "not a comma"),
        ('"overdamped"', "overdamped", "need quotes"),
        ("[256, 64, 256]", "[1,024, 64]", "not a comma"),
        ("[0.4, 0.1, 0.4]", "[1,05, 0.1]", "not a comma"),
        ("0.858", ".5 * c", r"= \.5 \* c.*need quotes"),
        ("0.858", "1.e", r"= 1\.e.*not valid TOML"),
        ("0.858", "1. 5", "not valid TOML"),
    ],
)
def test_syntax_errors_name_the_line(load, old, new, cause):
    line = CLEAN[: CLEAN.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"line {line}\b.*{cause}"):
        load(edited(old, new))


NUMERALS = st.from_regex(
    r"[-+]?(D|D\.|\.D|D\.D)([eE][-+]?0?[0-9])?".replace("D", "[0-9]{1,3}(_[0-9]{3})?"), fullmatch=True
)


@given(NUMERALS)
def test_a_number_in_a_file_is_the_number_that_set_reads(numeral):
    wall = f"{{velocity=[{numeral}, 0, {numeral}],concentration={numeral}}}"
    text = edited("[boundary]", f"[boundary]\ny_low = {wall}").replace(
        "[solute]", f"[solute]\nexpansion={numeral}"
    )
    case = Case.from_toml(text)
    assert case == load_case("gradflex", [f"boundary.y_low={wall}", f"solute.expansion={numeral}"])
    low = case.boundary.side(1, "low")
    assert low.speed[0] == low.speed[2] == low.fixed_value == case.solute.expansion == float(numeral)


def test_only_values_are_respelled():
    text = """[01]
        a.02 = "c.5 = .5"  # .5
        03 = { 04 = '''
        = 05
        ''', b = [
        [06]] }
        [07.08]
        seed = 09007199254740993"""
    assert read_tables(text) == {
        "01": {"a": {"02": "c.5 = .5"}, "03": {"04": "        = 05\n        ", "b": [[6]]}},
        "07": {"08": {"seed": 9007199254740993}},
    }


REFUSED = {
    "misspelt key": (
        edited("density", "densty"),
        r"toml: unknown key 'fluid.densty'; did you mean fluid.density\?$",
    ),
    "misspelt table": (edited("[solute]", "[solut]"), r"toml: unknown key .* did you mean solute"),
    "wrong table": (edited("[time]", "[time]\nseed = 3"), "did you mean noise.seed"),
    "twice": (edited("steps = 200", "steps = 200\nSteps = 200"), "'time.steps' is given twice"),
    "missing": (edited("step = 10.0", ""), "time.step is missing"),
    "contradiction": (edited("y = {", 'x = "periodic"\nx_low = {}\nx_high = {}\ny = {'), "are walls"),
    "empty": ("", r"\[grid\].* are missing"),
    "binary": (b"\x89HDF\r\n\x1a\n\0\0" + b"\xff" * 20, "not a text file"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-1], "cut short"),
    "huge": (CLEAN + "#" * 1_000_000, "too large"),
    "nested": ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
    "dots": ("a." * 100_000 + "a = 1", "too many dots"),
    "quotes": ('a = "' + '\\"' * 100_000, "line 1"),
    "long number": ("a = " + "0" * 400_000 + ".e" + " " * 400_000 + "1", "line 1"),
    "digits": (edited("steps = 200", "steps = " + "9" * 5000), "too many digits"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_bad_files_are_refused(load, fault):
    contents, cause = REFUSED[fault]
    with pytest.raises(InputError, match=cause):
        load(contents)


@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.text("\"'[]{}=,.#\n -e1", max_size=4))
def test_any_damage_gives_a_case_or_an_input_error(start, length, insert):
    try:
        case = Case.from_toml(CLEAN[:start] + insert + CLEAN[start + length :])
    except InputError as error:
        assert 0 < len(str(error)) < 1000
    else:
        assert Case.from_toml(case.to_toml()) == case


def test_names(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "earth").mkdir()
    assert load(CLEAN).name == "mine"
    assert load_case("earth").updated({"time.steps": 1}).name == "earth"
    with pytest.raises(InputError, match="did you mean gradflex"):
        load_case("gradflx")
    with pytest.raises(InputError, match="not a folder"):
        load_case(tmp_path)


def test_a_start_file_counts_from_the_case_and_an_override_from_here(load, tmp_path, monkeypatch):
    here = tmp_path / "here"
    here.mkdir()
    monkeypatch.chdir(here)
    text = edited("concentration = 0.018", 'concentration = { file = "c.npy" }')
    (here / "c.npy").touch()
    assert load(text).initial.concentration.file == here / "c.npy"
    (tmp_path / "c.npy").touch()
    assert load(text).initial.concentration.file == tmp_path / "c.npy"
    assert load(text, ["initial.concentration.file=c.npy"]).initial.concentration.file == here / "c.npy"


def test_a_stored_callable_must_be_given_again(load):
    stored = load_case("gradflex", {"solute.diffusivity": lambda c: 1e-6 + 0 * c}).to_toml()
    with pytest.raises(InputError, match=r"solute\.diffusivity was a Python callable"):
        load(stored)
    assert load(stored, ["solute.diffusivity=1.97e-6"]) == load_case("gradflex")
