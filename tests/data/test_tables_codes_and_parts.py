"""Codes among a file's values, its East Asian encodings, and reading it in parts."""

import numpy as np
import pandas as pd
import pytest

from sbart_dist.data.missing_codes import likely_codes
from sbart_dist.data.tables import ReadOptions, load_table, open_parts, read_table
from sbart_dist.errors import InputError


def test_leading_zeros_mark_codes(tmp_path):
    (tmp_path / "t.csv").write_text("zip,share\n10115,0.5\n01067,0\nNA,1\n")
    frame = read_table(tmp_path / "t.csv")
    assert frame["zip"].tolist()[:2] == ["10115", "01067"] and frame["share"].tolist() == [0.5, 0, 1]
    assert read_table(tmp_path / "t.csv", numeric=["zip"])["zip"].max() == 10115


def test_only_columns_that_are_used_need_names_of_their_own(tmp_path):
    (tmp_path / "t.csv").write_text("x,flag,y,flag\n1,1,2,2\n3,1,4,2\n")
    for options in ({"columns": ["x", "y"]}, {"ignore": "flag"}):
        assert read_table(tmp_path / "t.csv", **options).to_dict("list") == {"x": [1, 3], "y": [2, 4]}
    with pytest.raises(InputError, match="two different columns are named 'flag'"):
        read_table(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([12, 80, 45, -999], [-999]),
        ([18, 30, 85, 999999], [999999]),
        ([0, 52000, 9e5, -9, -8], [-9, -8]),
        ([1, 2, 5, 98, 99], [98, 99]),
        ([18, 30, 85, 99], []),
        ([-12, -9, -1, 4], []),
        ([-1, 0, 1], []),
    ],
)
def test_likely_missing_codes(values, codes):
    assert likely_codes(np.array(values, float)) == codes


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", "城市 北京 上海 广州 深圳"),
        ("gbk", "性别 男 女"),
        ("gbk", "地区 东部 北部 南部"),
        ("cp949", "도시 서울 부산 대구 인천"),
        ("cp949", "성별 남 여"),
        ("cp932", "都市 東京 大阪 名古屋 さいたま"),
        ("cp1251", "Город Москва Казань Самара Новосибирск"),
    ],
)
def test_a_code_page_is_told_from_its_neighbours(tmp_path, encoding, words):
    name, *levels = words.split()
    (tmp_path / "t.csv").write_text(f"{name},y\n" + "".join(f"{level},1\n" for level in levels * 3), encoding)
    assert read_table(tmp_path / "t.csv")[name].tolist() == levels * 3


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.dta"])
def test_parts_use_the_evidence_of_the_whole_file(tmp_path, name):
    """Only the last row shows that the comma is decimal, and only the first that the day comes first."""
    days = ["13/01/2024"] + ["01/02/2024"] * 39
    frame = pd.DataFrame({"day": days, "price": ["1,234"] * 39 + ["2,5"], "count": range(40)})
    write = {"t.csv": frame.to_csv, "t.parquet": frame.to_parquet, "t.dta": frame.to_stata}[name]
    write(tmp_path / name, **{"write_index" if name == "t.dta" else "index": False})
    arguments = (
        tmp_path / name,
        ReadOptions(),
        {"day": "date", "price": "number", "count": "number"},
        ("count",),
    )
    with open_parts(*arguments, rows=3) as parts:
        found = list(parts())
    whole = load_table(*arguments)
    assert max(len(part.frame) for part in found) == 3 and whole.frame["price"].iloc[0] == 1.234
    pd.testing.assert_frame_equal(
        pd.concat(part.frame for part in found), whole.frame, check_index_type=False
    )
    assert pd.concat(part.verbatim for part in found)["count"].tolist() == whole.verbatim["count"].tolist()


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ('"subject","age","y"\n"101",31,0.5\nNA,40,1.5\n"102",31,2\n', "Off"),
        ('Title\n\nsubject;y\n"101";0,5\n"102";1,5\n"102";3\n', "Of"),
        ('"subject","age","y"\n"101","31","0.5"\n"102","40","1.5"\n', "fff"),  # everything is quoted
        ('price,y\n"1,250",0.5\n"2,300",1.5\n', "ff"),  # quoted for its comma
    ],
)
def test_quoted_digits_are_codes_where_other_numbers_are_bare(tmp_path, text, kinds):
    (tmp_path / "t.csv").write_text(text)
    assert "".join(dtype.kind for dtype in read_table(tmp_path / "t.csv").dtypes) == kinds


@pytest.mark.parametrize("cell", ["<0.006", "≥ 9", "ND"])
def test_a_limit_among_numbers_is_refused_with_advice_that_keeps_its_row(tmp_path, cell):
    (tmp_path / "t.csv").write_text(f"lead,y\n0.01,1\n{cell},2\n0.02,3\n0.5,4\n", encoding="utf-8")
    with pytest.raises(InputError, match="Keep such rows") as caught:
        read_table(tmp_path / "t.csv")
    assert "--missing" not in str(caught.value)
