import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffaero import Designs, InputError, Variable
from diffaero.problem import Description
from diffaero.runs.design_table import read_designs, read_rows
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
        ("1,250;30;3", "two ways"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@given(st.text('0123.,;-e \t\n"x\0'))
def test_any_text_gives_designs_in_the_box_or_a_message(read, text):
    with contextlib.suppress(InputError):
        assert all(v.allows(value) for design in read(text) for v, value in zip(VARIABLES, design, strict=True))


def test_a_name_is_never_written_as_a_formula():
    assert to_csv({"=1+1": [-2.0], "a,b": [True]}) == '\'=1+1,"a,b"\n-2,true\n'


def test_any_names_that_are_written_read_back(tmp_path):
    units = {"T": "", "t": "W/(m K)", "x[0]": "", "x[1]": "m"}
    variables = tuple(Variable(name, 0, 9, unit) for name, unit in units.items())
    description, x = Description("box", variables, ()), np.array([[1.0, 2, 3, 4]])
    (tmp_path / "front.csv").write_text(to_csv(design_columns(description, Designs(x, x[:, :0], x[:, :0]))))
    assert read_designs(read_rows(tmp_path / "front.csv"), description, "front.csv").tolist() == x.tolist()
