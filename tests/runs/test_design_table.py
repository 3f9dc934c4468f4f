from pathlib import Path

import numpy as np
import pytest

from diffaero import Designs, InputError, Variable
from diffaero.core.description import Description
from diffaero.io import tables as rows
from diffaero.io.tables import read_rows
from diffaero.runs.design_table import read_designs
from diffaero.runs.tables import design_columns, to_csv

VARIABLES = (
    Variable("skin_gauge", 0, 2000, "mm"),
    Variable("angle", -90, 90, "deg"),
    Variable.choice("metal", [1, 3]),
)
CLEAN = "skin_gauge [mm],angle [deg],metal\n0.5,-45,1\n1.25,30,3\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "designs.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_designs(read_rows(path), Description("box", VARIABLES, ()), path).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("deg", "°").encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\xa0,\xa0").replace("-", "\N{MINUS SIGN}"),
        f"```csv\n{CLEAN}```",
        "2026\n" + CLEAN,
        "#" + CLEAN,
        ",skin_gauge,,angle,metal\n,(mm),,°,-\n0,0.5,,-45,1\n1,1.25,,30,3\n",
        "| skin_gauge | angle | metal |\n|---|--:|---|\n| 0.5 | -45 | 1 |\n| 1.25 | 30 | 3 |",
        'skin_gauge,angle,metal,note\n0.5,-45,1,a; b\n1.25,30,3,"c;\n# d"\n',
        "skin_gauge;angle;metal;заметка\n0,5;-45;1;да\n1,250;30;3;нет".encode("cp1251"),
        ";0,5;;-45;1\n;1,25;;30;3",
        "0.5\t-45 1\n1.25 30\t3",
        CLEAN.replace("\n", ",,\r\n\r\n"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "My designs, second try\n\n" + CLEAN,
        "Study,2026\n" + CLEAN,
        "0.5,-45,1\n1.25,30,3",
        "0,5;-45;1\n1,25;30;3",
        "# from numpy\n5e-1 -4.5e+01 1\n 1.25   30 3\n",
        "# angle,skin_gauge,metal\n-45,0.5,1\n# 7,7,1\n30,1.25,3",
        "Designs\n0.5,-45,1\n1.25,30,3",
        "skin_gauge [mm] angle [deg] metal f1 f2\n0.5 -45 1 1 1\n1.25 30 3 3 3",
        "x1,x2,x3\n0.5,-45,1\n1.25,30,3\n",
        'name,METAL, Angle (deg) ,Skin gauge\n"a, b",1,"-45","0,5"\nc,3,+30,1.25\n',
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(read, content):
    assert read(content) == [[0.5, -45, 1], [1.25, 30, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (CLEAN.partition("\n")[0], "no designs"),
        (b"PK\x03\x04\x14\x00\x00\x00", "workbook"),
        (CLEAN.replace("angle", "sweep"), "line 1.*no columns named angle"),
        (CLEAN.replace("metal", "angle"), "2 columns named angle"),
        (CLEAN.replace("metal", "metal,metal"), "2 columns named metal"),
        (CLEAN.replace("[mm]", "[m]"), "Give it in mm"),
        (CLEAN.replace("30", "thirty"), "line 3: angle is 'thirty'"),
        (CLEAN.replace("30", "nan"), "line 3: angle"),
        (CLEAN.replace("30", ""), "line 3: angle"),
        (CLEAN.replace("30", "91"), "line 3: angle is 91.*-90 to 90"),
        (CLEAN.replace(",3\n", ",2\n"), "metal is 2.*one of 1, 3"),
        (CLEAN.replace("1.25", "1,25"), "line 3 has 4 values"),
        ("O.5,-45,1\n1.25,30,3", "line 1: skin_gauge"),
        (CLEAN.replace("0.5", "#DIV/0!"), "line 2: skin_gauge"),
        ("id,skin_gauge,angle,metal,f\n1,30,1,3", "line 2 has 4 values"),
        ("0.5,-45\n", "line 1 has 2 values"),
        ("1,250;30;3", "line 1: skin_gauge is 1,250, which can be read two ways"),
        ("0.5;-45;1\n1,250;30;3", "line 2.*two ways"),
        ("0,5;-45;1\n1.250;30;3", "line 2.*two ways"),
        ("1.234,5;30;3", "line 1.*without thousands separators"),
        ("0.5;-45;1\n1.25,30,3\n1.25,30,3", "line 1: the header has no"),
        (",0.5,-45,1\n7,1.25,30,3", "line 2 has 4 values"),
        (CLEAN.replace("metal\n", "metal\ncm,deg,\n"), "line 2: skin_gauge is 'cm'"),
        ('skin_gauge,angle,metal,note\n0.5,-45,1,"a\n1.25,30,3,b', "line 2: a quotation mark"),
        pytest.param("1," * rows.MAX_COLUMNS, "line 1 has 200,001 columns, over the limit", id="columns"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_too_many_cells_are_refused_before_any_is_read(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_CELLS", 8)
    with pytest.raises(InputError, match="limit of 8 cells at line 3"):
        read(CLEAN.replace("0.5", "wrong"))


@pytest.mark.parametrize(
    ("names", "content", "outcome"),
    [
        (["épaisseur"], "Épaisseur\n1".encode("cp1252"), [[1]]),
        (["épaisseur"], "e\N{COMBINING ACUTE ACCENT}paisseur\n1".encode(), [[1]]),
        (["a"], b"sep=;\n0,5", [[0.5]]),
        (["t", "T"], b"T,t\n1,2", [[2, 1]]),
        (["ab", "AB"], b"Ab,c\n1,2", "no columns named ab"),
        (["хорда"], "хорда\n1".encode("cp1251"), "line 1.*not in UTF-8"),
    ],
)
def test_a_column_goes_only_to_the_variable_that_it_names(tmp_path, names, content, outcome):
    (path := tmp_path / "a.csv").write_bytes(content)
    description = Description("box", tuple(Variable(name, 0, 9) for name in names), ())
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read_designs(read_rows(path), description, path)
    else:
        assert read_designs(read_rows(path), description, path).tolist() == outcome


def test_a_first_row_that_may_number_the_columns_gets_a_warning(caplog):
    description = Description("box", tuple(Variable(name, 0, 9) for name in "abc"), ())
    read_designs([rows.Row(1, ["0", "1", "2"]), rows.Row(2, ["5", "5", "5"])], description, "a.csv")
    assert "line 1 is read as a design" in caplog.text


def test_a_name_is_never_written_as_a_formula():
    assert to_csv({"=1+1": [-2.0], "a,b": [True]}) == '\'=1+1,"a,b"\n-2,true\n'


def test_any_names_that_are_written_read_back(tmp_path):
    units = {"T": "", "t": "W/(m K)", "x[0]": "", "x[1]": "m"}
    variables = tuple(Variable(name, 0, 9, unit) for name, unit in units.items())
    description, x = Description("box", variables, ()), np.array([[1.0, 2, 3, 4]])
    (tmp_path / "front.csv").write_text(to_csv(design_columns(description, Designs(x, x[:, :0], x[:, :0]))))
    assert read_designs(read_rows(tmp_path / "front.csv"), description, "front.csv").tolist() == x.tolist()


@pytest.mark.parametrize("text", ["a;b;stack\n1;2;0,45,90,45,0", "a,b,stack\n1,2,0;45;90;45;0"])
def test_numbers_in_a_remark_do_not_outvote_the_headers_separator(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := Path("~draft.csv")).write_text(text)
    assert [row.cells[:2] for row in read_rows(path)] == [["a", "b"], ["1", "2"]]
