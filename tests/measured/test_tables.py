"""A table as people save it reads as the clean one does, or is refused with the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fhdpetsc import CaseWarning, InputError, load_case
from fhdpetsc.measured import data as data_module
from fhdpetsc.measured import reading
from fhdpetsc.measured.data import Kind
from fhdpetsc.measured.reading import read_all, read_data

CGS = load_case("binary")
SI = CGS.updated({"units": "SI"})
UNNAMED = CGS.updated({"units": None})
CLEAN = "k,lag,value\n12.5,0.25,1500.5\n12.5,0.5,2.125\n1250,0.25,3e-07\n"


def read(tmp_path, text, case=CGS):
    path = tmp_path / "data.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_data(path, case)


def rows(data):
    return np.column_stack([data.k, data.lag, data.value])


SAVED = {
    "semicolons": "k;lag;value\r\n12,5;0,25;1500,5\r\n12,5;0,5;2,125\r\n1250;0,25;3E-07\r\n",
    "German thousands": "sep=;\nk;lag;value\n12,5;0,25;1.500,5\n12,5;0,5;2,125\n1.250;0,25;3E-07\n",
    "English thousands": 'k,lag,value\n12.5,0.25,"1,500.5"\n12.5,0.5,2.125\n"1,250",0.25,3e-07\n',
    "spaced thousands": "k;lag;value\n12,5;0,25;1\u202f500,5\n12,5;0,5;2,125\n1 250;0,25;3e−07\n",
    "quoted commas": '"k","lag","value"\n"12,5","0,25","1500,5"\n"12,5","0,5","2,125"\n"1250","0,25","3e-7"',
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "a mark and old Mac lines": "\ufeff" + CLEAN.replace("\n", "\r"),
    "a title": "Decay time, k, lag and all\n2 March,,\n,,\n\n" + CLEAN,
    "savetxt": "# k [1/cm]  lag [s]  value\n" + CLEAN.partition("\n")[2].replace(",", "  "),
    "other order": "Value, Q ,LAG,\n3e-07,1250,0.25,\n2.125,12.5,.5,\n1500.5,12.5,0.25,\n,,,\n",
    "an index": ",k,lag,value\n0,12.5,0.25,1500.5\n1,12.5,0.5,2.125\n2,1250,0.25,3D-07\n",
    "units": CLEAN.replace("k,lag,value", "q (cm⁻¹),Lag time [s],value (a.u.)"),
    "other units": "k / mm^-1,lag_ms,value\n1.25,250,1500.5\n1.25,500,2.125\n125,250,3e-07\n",
    "a row of units": "k;lag;value\n1/µm;min;a.u.\n0,00125;0,004166666666666667;1500,5\n"
    "0,00125;0,008333333333333333;2,125\n0,125;0,004166666666666667;3e-7\n".encode("cp1252"),
    "units in a comment": "# k lag value\n# 1/mm ms 1\n1.25 250 1500.5\n1.25 500 2.125\n125 250 3e-07\n",
    "units above": "# q [1/mm], lag [ms]\nq,lag,value\n1.25,250,1500.5\n1.25,500,2.125\n125,250,3e-07\n",
    "Markdown": "| k | lag | value |\n|---|---|---|\n|12.5|0.25|1500.5|\n|12.5|0.5|2.125|\n|1250|0.25|3e-07|",
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_a_saved_table_reads_as_the_clean_one(tmp_path, text):
    data = read(tmp_path, text)
    np.testing.assert_allclose(
        rows(data), [[12.5, 0.25, 1500.5], [12.5, 0.5, 2.125], [1250, 0.25, 3e-7]], 1e-14
    )
    assert (data.kind, data.left_out, data.error, data.ages) == (Kind.STRUCTURE, {}, None, None)


def test_rows_that_tell_nothing_are_counted(tmp_path):
    extra = "0,1,5\n0,0,5\n3,0,0\n3,1,\n3,2,NaN\n3,,1\n3,4,#DIV/0!\n3,5\n3,6,inf\nk,lag,value\nThe end,,\n"
    data = read(tmp_path, CLEAN + extra)
    assert (rows(data) == rows(read(tmp_path, CLEAN))).all()
    assert data.left_out == {"with no numbers": 2, "at k = 0": 2, "at lag 0": 1, "with a missing value": 6}


def test_each_kind_has_its_errors_and_ages_in_the_cases_units(tmp_path):
    decay = read(tmp_path, "age [h],k [1/cm],τ [ms],error\n2,3,500,20\n1,3,-1,20\n1,4,5,0", SI)
    assert (decay.kind, decay.k, decay.value, decay.error) == (Kind.DECAY, 300, 0.5, 0.02)
    assert decay.ages.tolist() == [[7200, 7200]] and sum(decay.left_out.values()) == 2
    static = read(tmp_path, "shell,k,k_modified,S(k),S_error [%]\n1,3,2.9,8,25")
    assert (static.kind, static.k, static.value, static.error) == (Kind.STATIC, 2.9, 8, 2)


def test_time_stamps_and_rounded_wavenumbers_join_their_series():
    stamped = read_data({"k": [1, 2, 1 + 1e-9, 2], "tau": 1, "time": [100, 100.2, 200, 200.2]}, CGS)
    assert (
        stamped.ages[:, 0] == pytest.approx([100.1, 100.1, 200.1, 200.1]) and np.unique(stamped.k).size == 2
    )
    close = read_data({"k": [1, 2], "tau": 1, "time": [[100], [100.2]]}, CGS)
    assert close.ages[:, 0].tolist() == [100, 100, 100.2, 100.2]


def test_blocks_that_only_comments_tell_apart_are_doubted(tmp_path):
    (tmp_path / "ages.csv").write_text("k,tau\n# at 600 s\n1,2\n2,3\n# at 1200 s\n1,4\n2,5")
    with pytest.warns(CaseWarning, match="2 rows repeat"):
        read_all(tmp_path / "ages.csv", CGS)


def test_a_column_that_is_not_used_is_named(tmp_path):
    with pytest.warns(CaseWarning, match="not used: 'time since start'"):
        assert read(tmp_path, "k,tau,time since start\n1,2,3").ages is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("1,2,3\n4,5,6", "no header"),
        ("k,lag,value\n", "no rows"),
        ("k,value\n1,2", "column lag is missing"),
        ("k,tau,value\n1,2,3", "tau is a decay time"),
        ("lag,value\n1,2", "column k is missing"),
        ("k,lag\n1,2", "column value is missing"),
        ("k,time\n1,2", "value, tau or S is missing"),
        ("k,tau,S\n1,2,3", "both tau and S"),
        ("k,tau,start\n1,2,3", "both start and end"),
        ("k,tau,start,end\n1,2,4,3", "end lies before its start"),
        ("k,q,tau\n1,2,3", "both 'k' and 'q'"),
        ("k,tau,,\n1,2\n1,5,2,5", "line 3: it has 4 cells.*semicolons"),
        ("k,tau\n1,2 s", "line 2: '2 s' is not a number"),
        ("k tau error\n1 2", "line 2: it has 2 cells"),
        ("k\ttau\n1,250\t2", "'1,250' may have decimals or thousands"),
        ("k;tau\n1,5;2.5\n1.250;1", "'1.250' may have decimals or thousands"),
        ("k,tau\n1,2\ntau,k\n3,4", "line 3: another header"),
        ("k;tau\n5;1.760\n6;980", "'1.760' may have decimals or thousands"),
        ("k,tau\n1,2\n1/mm,ms\n3,4", "line 3: other units begin"),
        ("k,S (log10)\n1,2", "the plain quantity, not 'log10'"),
        ("k;time;S(k,t)\n1;2;3", "no static spectrum"),
        ("k,tau\n-1,2", "k cannot be negative"),
        ("k,tau\n0,2", "no row can be used; 1 row left out: 1 at k = 0"),
        ("k [1/px],tau\n1,2", "'1/px' is not a unit of wavenumber"),
        ("k [cm],tau\n1,2", "'cm' is not a unit of wavenumber"),
        ("k,tau/frames\n1,2", "'frames' is not a unit of time"),
        ("k,tau (s)\n1/cm,ms\n1,2", "two units"),
        ("k,S [a.u.],error [dB]\n1,2,3", "the error is in 'dB'"),
        (b"PK\x03\x04", "a workbook"),
        (b"\x93NUMPY", "a NumPy array"),
        (b"k,tau\n1,2\n\0", "not a text file"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"data.csv: .*{cause}"):
        read(tmp_path, text)


def test_a_case_with_no_units_takes_only_what_needs_no_conversion(tmp_path):
    assert read(tmp_path, "k [1/cm],tau [s]\n1,2", UNNAMED).k == 1
    with pytest.raises(InputError, match="the case names no units"):
        read(tmp_path, "k [1/m],tau [s]\n1,2", UNNAMED)


def test_a_file_past_the_limits_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InputError, match="too large for a table: the limit is 64,000,000 bytes"):
        read_data(tmp_path / "huge.csv", CGS)
    monkeypatch.setattr(data_module, "MOST_ROWS", 10)
    with pytest.raises(InputError, match="it has 11 rows, and the limit is 10"):
        read_data({"k": np.arange(11), "tau": 1}, CGS)


def test_what_is_not_data_is_refused(tmp_path):
    (tmp_path / "data.csv").write_text(CLEAN)
    for sources, cause in [
        (tmp_path / "none.csv", "No such file"),
        (tmp_path, "no results"),
        ([tmp_path / "data.csv", f"{tmp_path}/./data.csv"], "given twice"),
        (np.ones(3), "not a ndarray"),
        ({"k": [1, 2], "tau": [1, 2, 3]}, "shapes that broadcast"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_all(sources, CGS)


POSITIVE = st.floats(1e-12, 1e12)


@given(
    st.lists(st.tuples(POSITIVE, POSITIVE), max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.booleans(),
)
def test_every_digit_survives_any_dialect(pairs, dialect, is_swapped):
    (delimiter, mark), pairs = dialect, [(0.5, 0.25), *pairs]
    lines = [("k", "tau"), *([repr(each).replace(".", mark) for each in pair] for pair in pairs)]
    text = "\n".join(delimiter.join(line[::-1] if is_swapped else line) for line in lines)
    data = reading.read_table("", text.encode(), CGS)
    assert list(zip(data.k, data.value, strict=True)) == pairs


@given(st.text('kqtauSlge ,;.\t\n"#()[]/-+012µ', max_size=60))
@pytest.mark.filterwarnings("ignore::fhdpetsc.CaseWarning")
def test_any_text_is_read_or_refused(text):
    try:
        data = data_module.usable(reading.read_table("", f"k,tau\n1,2\n{text}".encode(), CGS))
    except InputError as error:
        assert str(error)
    else:
        assert (data.k > 0).all() and np.isfinite(data.value).all()
