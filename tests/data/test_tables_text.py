"""Text files as people save them give the clean file's values, or an error that names the cause."""

import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbart_dist.data.tables import ReadOptions, find_column, load_table, options, read_table, write_csv
from sbart_dist.errors import InputError

CLEAN = """\
price,area,city,sold
1234.5,1200,Zürich,2024-01-31
-7.25,85,"Köln, Süd",2023-12-01
0.125,,São Paulo,2022-06-15
98000,2500,Zürich,2021-03-04
"""
EXPECTED = pd.DataFrame(
    {
        "price": [1234.5, -7.25, 0.125, 98000],
        "area": [1200, 85, np.nan, 2500],
        "city": pd.Categorical(["Zürich", "Köln, Süd", "São Paulo", "Zürich"]),
        "sold": pd.to_datetime(["2024-01-31", "2023-12-01", "2022-06-15", "2021-03-04"]),
    }
)
GERMAN = """\
price;area;city;sold
1.234,5;1.200;Zürich;31.01.2024
-7,25;85;Köln, Süd;01.12.2023
0,125;;São Paulo;15.06.2022
98.000;2.500;Zürich;04.03.2021
"""
AMERICAN = """\
price,area,city,sold
"$1,234.50","1,200 m²",Zürich,1/31/2024
($7.25),85 m²,"Köln, Süd",12/1/2023
$0.125,#N/A,São Paulo,6/15/2022
"$98,000","2,500 m²",Zürich,3/4/2021
"""
TABS = re.sub(r",(?! )", "\t", CLEAN)
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": TABS.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": CLEAN.replace("Zürich", "Zu\u0308rich", 1),
    "padding": CLEAN.replace("price,area", " price , area\u00a0").replace(",85,", ", 85 ,"),
    "German": GERMAN,
    "French": re.sub(r"\.(?=\d{3}\b)", "\u202f", GERMAN),
    "American": AMERICAN,
    "declared separator": "sep=;\n" + GERMAN,
    "title": "House sales\n\n" + CLEAN,
    "title with commas": "Sales, by city, by size, by date, in full\n" + CLEAN,
    "padded title": "House sales,,,\nExported:,2024-02-01,,\n" + CLEAN,
    "group names": "Size,Size,Sale,Sale\n" + CLEAN,
    "units": CLEAN.replace("sold\n", "sold\nEUR,m2,-,-\n"),
    "empty rows": CLEAN.replace("\n-7", "\n\n,,,\n  \n-7") + ",,,\n\n",
    "empty last column": CLEAN.replace("\n", ",\n"),
    "footnote": CLEAN + "\nSource: the land registry\n",
    "typographic minus": CLEAN.replace("-7", "\N{MINUS SIGN}7"),
    "month names": CLEAN.replace("2024-01-31", "31 Jan 2024").replace("2023-12-01", '"December 1, 2023"'),
    **{f"missing as {text}": CLEAN.replace(",,", f",{text},") for text in ("NA", "n/a", "NULL", ".", "-")},
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_values(saved, form):
    pd.testing.assert_frame_equal(read_table(saved(FORMS[form])).reset_index(drop=True), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1.5,2\n3.5,4\n5.5,6\n", "line 1 looks like data"),
        ("1.5,2\nabout 3,4\n5.5,6\n7.5,8\n", "line 1 looks like data"),
        ("a,b\n1,2\n3\n5,6\n", "line 3 has 1 fields"),
        ("a,b\n1,2\n3,4\n5", "line 4 has 1 fields"),
        ("a,b\n1,2\n3,4,5\n5,6\n", "line 3 has 3 fields"),
        ("a\n1,5\n2,5\n3,5\n", "line 2 has 2 fields"),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3 has a stray or unclosed quotation mark"),
        ("a,b\n1,2\n3,4\n5,six\n7,8\n", "line 4, column 'b': 'six' is not a number"),
        ("a,b\n" + "1,unknown\n" * 9 + "1,2.5\n1,3.5\n1,4.5\n", "'unknown' is not a number"),
        ("a,b\nkg,\n1,x\n3,y\n5,z\n", "holds units"),
        ("a;b\n1,5;1\n2.5;2\n3,5;3\n", "line 3, column 'a': '2.5' does not fit the decimal mark"),
        ("a;b\n1.234;1\n2.345;2\n", "'1.234' could be a fraction"),
        ('a,b\n"1,234",1\n"2,345",2\n', "'1,234' could be a fraction"),
        ("a,b\n300,1\n5k,2\n400,3\n", "'5k' is not"),
        (
            "a,b\n" + "".join(f"{k} kg,1\n" for k in range(20)) + "300 g,1\n",
            "'300 g' is not in the same unit",
        ),
        ("a,b\n5%,1\n0.07,2\n6%,3\n", "line 3, column 'a'"),
        ("a,b\n01/02/2024,1\n03/04/2024,2\n", "--date-order dmy or mdy"),
        ("a,b\n13/02/2024,1\n14/02/2024,1\n02/13/2024,2\n", "'02/13/2024' is not a date in the order dmy"),
        ("a,b\n2024-02-30,1\n2024-02-01,2\n", "'2024-02-30' is not a possible date"),
        ("a,a\n1,2\n3,4\n", "two different columns are named 'a'"),
        ("a,b\n1,Köln\n".encode() + "2,Köln\n".encode("cp1252"), "line 3 is not valid utf-8"),
        ('[{"a": 1, "b": 2},\n{"a": 3, "b": 4}]', "JSON"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be read"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_table(saved(content))


@pytest.mark.parametrize(
    ("content", "keywords", "expected"),
    [
        ("a;b\n1.234;1\n2.345;2\n", {"decimal": "."}, [1.234, 2.345]),
        ("a;b\n1.234;1\n2.345;2\n", {"decimal": ","}, [1234, 2345]),
        ("a;b\n1.234;1.5\n2.345;2\n", {}, [1.234, 2.345]),
        ("a;b\n1.234;1,5\n2.345;2\n", {"columns": "a"}, [1234, 2345]),
        ("a,b\n?,?\n1,2\n3,4\n", {}, [np.nan, 1, 3]),
        ("a,b\n1.234,1\n2.345,2\n", {}, [1.234, 2.345]),
        ("a\n1,5\n2,5\n", {"delimiter": ";"}, [1.5, 2.5]),
        ("a,b\n01/02/2024,1\n", {"date_order": "mdy"}, [pd.Timestamp("2024-01-02")]),
        ("a,b\n2024-01-02T10:00+02:00,1\n", {}, [pd.Timestamp("2024-01-02 08:00")]),
        ("a,b\n-999.0,1\nrefused,2\n5,3\n", {"missing": ["-999", "refused"]}, [np.nan, np.nan, 5]),
        ("a,b\n01234,1\n90210,2\n", {"categorical": "A"}, ["01234", "90210"]),
        ("a,b\n1st,1\n2nd,2\n3rd,3\n", {}, ["1st", "2nd", "3rd"]),
        ("a,b\nNone,1\nSome,2\nNA,3\n", {}, ["None", "Some", np.nan]),
        ("a,b\nTRUE,1\nfalse,2\n", {}, [1, 0]),
        ("a,b\n50%,1\n2.5 %,2\n", {}, [0.5, 0.025]),
        ("a,b\n01:30:00,1\n12:15:00,2\n", {}, [1.5, 12.25]),
        ("a,b\n+1,1\n.5,2\n1e3,3\n", {}, [1, 0.5, 1000]),
        ("b,a\nx,1\ny,2\nTotal,3\n", {}, [1, 2]),
        ('"a"\t"b"\n"1"\t7\t1\n"2"\t8\t2\n"3"\t9\t3\n', {}, [7, 8, 9]),
        (",a,b\n0,x,u\n1,y,v\n2,x,v\n", {}, ["x", "y", "x"]),
        ("a,2019,2020\nx,1,2\ny,3,4\n", {"header_line": 1}, ["x", "y"]),
        ("a,b\nМосква,1\nКазань,2\n".encode("cp1251"), {"encoding": "cp1251"}, ["Москва", "Казань"]),  # noqa: RUF001
    ],
)
def test_a_column_has_the_right_values(saved, content, keywords, expected):
    found = read_table(saved(content), **keywords)["a"].astype(object).reset_index(drop=True)
    pd.testing.assert_series_equal(found, pd.Series(expected, dtype=object, name="a"))


def test_whatever_is_skipped_or_guessed_is_noted(saved):
    content = "Sales\n" + CLEAN.replace("\n-7", "\n\n-7") + "Total,99227.375,,\n"
    table = load_table(saved(content.encode("cp1252")), ReadOptions())
    assert table.frame.index.tolist() == [3, 5, 6, 7]
    for words in ("read as cp1252", "taken from line 2", "first at line 4", "Line 8"):
        assert any(words in note for note in table.notes)


def test_known_kinds_are_kept_and_other_columns_are_not_read(saved):
    path = saved("Zip Code,notes,SIZE\n01234,1,\n90210,oops,\n90210,2,\n")
    frame = load_table(path, ReadOptions(), only={"size": "number", "zip_code": "category"}).frame
    assert frame["zip_code"].tolist() == ["01234", "90210", "90210"]
    assert frame["size"].isna().all()
    with pytest.raises(InputError, match="'01234' is not a date"):
        load_table(path, ReadOptions(), only={"zip code": "date"})


def test_a_name_is_found_exactly_first_and_a_misspelt_one_gets_a_suggestion():
    assert find_column(["x", "X"], "X") == "X"
    assert find_column(["Log Income"], " log_income") == "Log Income"
    with pytest.raises(InputError, match="did you mean 'income'"):
        find_column(["age", "income"], "incme")
    with pytest.raises(InputError, match="could be any of"):
        find_column(["ab", "AB"], "Ab")


@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_a_table_past_a_limit_is_refused(saved, monkeypatch, limit):
    monkeypatch.setattr(options, f"MAX_{limit}", 3)
    with pytest.raises(InputError, match=f"limit of 3 {limit.lower()}"):
        read_table(saved(CLEAN))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_any_float_survives_any_dialect(tmp_path_factory, values, dialect):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    pd.DataFrame({"a": values, "b": 0.5}).to_csv(path, sep=dialect[0], decimal=dialect[1], index=False)
    assert read_table(path)["a"].tolist() == values


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from([*'12.,;\t\n\n"-/:e%$ (x', "NA", "inf", "true", "Jan", "2024", "\0"]), max_size=30
    )
)
def test_any_text_is_read_or_refused_but_never_crashes(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("a;b\n" * (len(pieces) % 2) + "".join(pieces))
    try:
        frame = read_table(path)
    except InputError as error:
        assert "noise.csv" in str(error)
    else:
        assert len(frame) > 0


def test_written_text_cannot_become_a_formula():
    texts = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", " =x", "a;=1+1", "-5", "\x1b[2Jplain"]
    file = io.StringIO()
    write_csv(pd.DataFrame({"=name": texts, "mean": -1.5}), file)
    lines = file.getvalue().splitlines()
    assert lines[0] == "'=name,mean"
    cells = [*(f"'{text}" for text in texts[:5]), "a;=1+1", "-5", "[2Jplain"]
    assert lines[1:] == [f'"{cell}",-1.5' for cell in cells]
