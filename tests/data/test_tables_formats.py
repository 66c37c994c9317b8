"""Parquet, workbooks, and files of Stata, SAS and SPSS, each written by its usual library."""

import datetime
import decimal
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from sbart_dist.data.tables import ReadOptions, load_table, read_table
from sbart_dist.errors import InputError

TABLE = pd.DataFrame(
    {
        "price": [1.234, 0.0, -7.25, np.nan, 98000.0],
        "city": ["Bern", "Oslo", None, "Bern", "Lima"],
        "sold": pd.to_datetime(["2024-01-31", "2023-12-01", "1959-06-15", None, "2021-03-04"]),
    }
)
WRITERS = {
    "table.parquet": TABLE.to_parquet,
    "table.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "old.dta": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "new.dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "v5.xpt": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=5),
    "v8.xpt": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=8),
    "table.sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "table.ods": lambda path: TABLE.to_excel(path, index=False),
    "parquet_in_disguise.csv": TABLE.to_parquet,
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_table(tmp_path, name):
    WRITERS[name](tmp_path / name)
    found = read_table(tmp_path / name).reset_index(drop=True).astype({"sold": TABLE["sold"].dtype})
    pd.testing.assert_frame_equal(found, TABLE.astype({"city": "category"}), check_exact=True)


@pytest.mark.parametrize(
    "name", ["table.parquet", "table.xlsx", "new.dta", "v5.xpt", "table.sav", "table.ods"]
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / name)


def test_a_workbook_s_own_numbers_are_not_subject_to_the_locale_of_its_text(tmp_path):
    rows = [
        [],
        [None, "Title"],
        [None, "a", "b"],
        [None, 1.234, "1,5"],
        [None, 2.345, 1.125],
        [None, 3, "2,5"],
    ]
    frame = read_table(workbook(tmp_path / "mixed.xlsx", data=rows))
    assert frame.to_dict("list") == {"a": [1.234, 2.345, 3], "b": [1.5, 1.125, 2.5]}
    assert frame.index.tolist() == [4, 5, 6]


def test_the_sheet_with_the_table_is_found_unless_there_are_two(tmp_path):
    first, second = ([["a", "b"], *([k, factor * k] for k in range(6))] for factor in (1, 2))
    notes = [["About this file"], ["Exported", 2024]]
    assert len(read_table(workbook(tmp_path / "one.xlsx", notes=notes, data=first))) == 6
    path = workbook(tmp_path / "two.xlsx", train=first, test=second)
    with pytest.raises(InputError, match="'train', 'test' with --sheet"):
        read_table(path)
    assert read_table(path, sheet="test")["b"].max() == 10


def test_stata_labels_make_categories_only_when_every_value_has_one(tmp_path):
    labels = {"sex": {1: "male", 2: "female"}, "income": {-9: "refused"}}
    frame = pd.DataFrame({"sex": [1, 2, 2], "income": [-9, 300, 450]})
    frame.to_stata(tmp_path / "survey.dta", write_index=False, value_labels=labels)
    table = load_table(tmp_path / "survey.dta", ReadOptions())
    assert table.frame.to_dict("list") == {"sex": ["male", "female", "female"], "income": [-9, 300, 450]}
    assert "-9 (refused)" in table.notes[0]
    assert read_table(tmp_path / "survey.dta", missing=[-9])["income"].isna().sum() == 1


def test_stata_labels_follow_the_kind_that_a_column_had_in_training(tmp_path):
    labels = {"region": {1: "north"}, "income": {-9: "refused"}}
    frame = pd.DataFrame({"region": [1, 7], "income": [-9, -9]})
    frame.to_stata(tmp_path / "new.dta", write_index=False, value_labels=labels)
    table = load_table(tmp_path / "new.dta", ReadOptions(), only={"region": "category", "income": "number"})
    assert table.frame.to_dict("list") == {"region": ["north", "7"], "income": [-9, -9]}


def test_parquet_s_richer_types(tmp_path):
    columns = {
        "money": [decimal.Decimal("1.250"), decimal.Decimal("2.500")],
        "flag": [True, None],
        "day": [datetime.date(2024, 1, 2), None],
        "size": pd.Categorical(["small", "large"], ["small", "large"], ordered=True),
        "digits": ["1.5", "2"],
        "tags": [["a"], []],
    }
    pd.DataFrame(columns, index=[10, 30]).to_parquet(tmp_path / "rich.parquet")
    frame = read_table(tmp_path / "rich.parquet")
    assert list(frame) == ["money", "flag", "day", "size", "digits"]
    assert frame.iloc[0].tolist() == [1.25, 1, pd.Timestamp("2024-01-02"), "small", 1.5]
    assert frame["size"].cat.ordered


def test_an_archive_is_not_taken_for_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.csv", "a,b\n1,2\n")
    with pytest.raises(InputError, match="Unpack it"):
        read_table(tmp_path / "table.zip")


@pytest.mark.parametrize("name", ["survey.dta", "survey.sav"])
def test_a_labelled_column_may_have_gaps(tmp_path, name):
    frame = pd.DataFrame({"answer": [1, 2, np.nan, 1], "age": pd.array([30, None, 41, 52], "Int16")})
    labels = {"answer": {1: "no", 2: "yes"}, "age": {99: "refused"}}
    if name.endswith("dta"):
        frame.astype({"answer": "Int8"}).to_stata(tmp_path / name, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(frame.astype(float), tmp_path / name, variable_value_labels=labels)
    found = read_table(tmp_path / name)
    assert found["answer"].value_counts().to_dict() == {"no": 2, "yes": 1}
    np.testing.assert_array_equal(found["age"], [30, np.nan, 41, 52])


def test_spss_s_own_missing_codes_are_missing(tmp_path):
    frame = pd.DataFrame({"income": [300.0, -9, 450]})
    pyreadstat.write_sav(frame, tmp_path / "survey.sav", missing_ranges={"income": [-9]})
    np.testing.assert_array_equal(read_table(tmp_path / "survey.sav")["income"], [300, np.nan, 450])


def test_a_damaged_sas_data_set_is_not_read_as_text(tmp_path):
    magic = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    (tmp_path / "table.bin").write_bytes(magic + bytes(2000))
    with pytest.raises(InputError, match="cannot be read as SAS data"):
        read_table(tmp_path / "table.bin")


@pytest.mark.parametrize("name", ["codes.parquet", "codes.dta", "codes.xlsx", "codes.ods"])
def test_digits_that_a_file_declares_as_text_stay_categories(tmp_path, name):
    frame = pd.DataFrame({"area": ["8001", "1010", "8001", "50667"], "price": [1.5, 2.5, 3.5, 4.5]})
    write = {"parquet": frame.to_parquet, "dta": frame.to_stata}.get(name.split(".")[1], frame.to_excel)
    write(tmp_path / name, **{"write_index" if name.endswith("dta") else "index": False})
    assert read_table(tmp_path / name)["area"].tolist() == frame["area"].tolist()
    assert read_table(tmp_path / name, numeric="area")["area"].tolist() == [8001, 1010, 8001, 50667]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets_gives_the_one_that_is_named(tmp_path, version):
    members = []
    for name, rows in (("DEMO", 33), ("LABS", 7)):
        table = pd.DataFrame({name.lower(): np.arange(rows, dtype=float), "id": 1.0})
        pyreadstat.write_xport(table, tmp_path / name, table_name=name, file_format_version=version)
        members.append((tmp_path / name).read_bytes())
    (tmp_path / "both.xpt").write_bytes(members[0] + members[1][240:])  # one library header
    assert read_table(tmp_path / "both.xpt", sheet="DEMO")["demo"].tolist() == list(range(33))
    assert read_table(tmp_path / "both.xpt", sheet="labs")["labs"].tolist() == list(range(7))
    for sheet in (None, "other"):
        with pytest.raises(InputError, match="Choose among 'DEMO', 'LABS' with --sheet"):
            read_table(tmp_path / "both.xpt", sheet=sheet)


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt"])
@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("latin-1", "Genève"),
        ("iso8859_2", "Łódź"),
        ("mac_roman", "Zürich"),
        ("ms932", "東京"),
        ("U8", "voilà"),
    ],
)
def test_any_python_name_of_an_encoding_reads_a_statistical_file(tmp_path, suffix, encoding, word):
    path, content = tmp_path / f"table.{suffix}", word.encode(encoding)
    blank = "q" * len(content)
    write = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}[suffix]
    labels = {} if suffix == "xpt" else {"variable_value_labels": {"code": {1: blank}}}
    write(pd.DataFrame({"town": [blank, "a"], "code": np.int32(1)}), path, **labels)
    path.write_bytes(path.read_bytes().replace(blank.encode(), content))
    table = read_table(path, encoding=encoding)
    assert table["town"].tolist() == [word, "a"] and table["code"].iloc[0] == (word if labels else 1)
