"""Each way by which a user's text leaves, without a run."""

import csv
import dataclasses
import io
import itertools
import json
import os
import sys
from pathlib import Path
from urllib.parse import unquote

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.cbook import is_math_text

import diffaero as da
from diffaero.io.tables import read_rows
from diffaero.report.analysis import Analysis
from diffaero.report.canvas import label, new_figure, plain_lettering
from diffaero.report.layout import Part, render
from diffaero.report.pages import design_page
from diffaero.report.text import aligned, printable
from diffaero.runs.design_table import read_designs
from diffaero.runs.result import Designs
from diffaero.runs.tables import as_cell, design_columns, to_csv
from diffaero.wing import WingProblem, export, read_wing, replace

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("quick_compiles")]

TEXTS = st.text("'\"=-+@,;|#$\\ \t\r\n_a<é", max_size=8)
UNDECODABLE = "caf\udce9"


def problem_with(variables):
    return da.Problem.from_callable(sum, variables=variables, n_obj=1)


@settings(max_examples=100)
@given(st.lists(TEXTS, min_size=2, max_size=4, unique=True))
def test_any_text_is_one_cell_and_no_formula(texts):
    content = to_csv({text: [text] for text in texts})
    header, row = csv.reader(io.StringIO(content, newline=""))
    assert header == row
    assert len(set(row)) == len(texts)
    for text, cell in zip(texts, row, strict=True):
        assert cell in (text, f"'{text}")
        assert not cell.lstrip().startswith(tuple("=+-@"))
        assert not cell.startswith(("\t", "\r"))


def test_a_table_is_plain_utf_8_with_quotes_where_a_spreadsheet_needs_them():
    assert to_csv({"area [m2]": [1.0], "ID": ["a;b"]}).encode() == b'area [m2],"ID"\n1,"a;b"\n'
    assert to_csv({"area [m²]": [UNDECODABLE]}).encode() == "area [m²]\ncaf\\udce9\n".encode()


def test_a_table_is_read_back_whichever_name_comes_first(names, tmp_path):
    x, path = np.array([[0.25, 0.5]]), tmp_path / "front.csv"
    for name, unit in itertools.product(names, ["", "[m²],;"]):
        description = problem_with([da.Variable(name, 0, 1, unit), da.Variable("y", 0, 1)]).description
        path.write_bytes(to_csv(design_columns(description, Designs(x, x[:, :1], x[:, :0]))).encode())
        np.testing.assert_array_equal(read_designs(read_rows(path), description, path), x, as_cell(name))


def test_every_place_in_a_page_keeps_text(names, page_texts):
    drawing = '<svg xmlns="http://www.w3.org/2000/svg"/>'
    for name, shown in [*zip(names, names, strict=True), (UNDECODABLE, r"caf\udce9")]:
        part = Part(name, {name: drawing}, [[name], [name]], {name: {name: name}}, name)
        texts = page_texts(render(name, name, [name], [part]).encode())
        for tag in ("title", "h1", "h2", "h3", "p", "figcaption", "th", "td", "dt", "dd"):
            assert set(texts[tag]) == {shown}


@given(TEXTS, st.integers(1, 40), st.integers(5, 30))
def test_a_label_is_short_and_never_mathematics(text, repeats, width):
    lines = label(text * repeats, "kg", width).split("\n")
    assert (len(lines) <= 4, lines[-1].endswith("]")) == (True, True)
    assert not any(is_math_text(line) or len(line.replace(r"\$", "$")) > width for line in lines)


def test_a_figure_takes_any_name_though_matplotlib_is_set_for_latex(names):
    with matplotlib.rc_context({"text.usetex": True}):
        figure, (panel,) = new_figure(6, 12)
        for name in [*names, UNDECODABLE]:
            panel.plot([], label=label(name))
        legend = panel.legend(fontsize=6)
        render("", "", [], [Part("", {"": figure})])
    assert len(legend.texts) == len(names) + 1
    assert not any(text.get_usetex() for text in legend.texts)


def test_a_character_is_drawn_from_a_font_that_has_it():
    figure, (panel,) = new_figure(2, 2)
    panel.set_title("\N{MATHEMATICAL SCRIPT CAPITAL A}")  # Matplotlib brings STIX, which has it.
    with pytest.warns(UserWarning, match="Glyph"):
        figure.draw_without_rendering()
    with plain_lettering(figure):
        pass
    figure.draw_without_rendering()


def test_a_terminal_gets_escapes_and_straight_columns():
    assert printable(f"\x1b[2J\r\x9b\u202e{UNDECODABLE} 翼\n") == r"\x1b[2J\r\x9b\u202ecaf\udce9 翼" + "\n"
    assert aligned([["翼幅", "a\nb"], ["1", "2"]]).split("\n") == [r"翼幅  a\nb", "   1     2"]


def test_a_solver_gets_its_arguments_and_its_folder_unchanged(names, tmp_path):
    here = tmp_path / "-a {b} $(touch oops) 'é'; *"
    here.mkdir()
    (here / "echo it.py").write_text(
        "import json, sys\njson.dump(sys.argv, open(sys.argv[0] + '.json', 'w'))\nopen('results.txt', 'w').write('f 1')"
    )
    literal = [name.replace("{", "{{").replace("}", "}}") for name in names]
    command = json.dumps(["{python}", "-S", "{here}/echo it.py", "{é.1-b}", *literal])
    (here / "-my solver.toml").write_text(
        'format = 1\nvariables = [{name = "é.1-b", lower = -1, upper = 1}]\nobjectives = [{name = "f"}]\n'
        f"solver.command = {command}",
        "utf-8",
    )
    assert da.get_problem(here / "-my solver.toml").evaluate([-0.5]).ok
    assert json.loads((here / "echo it.py.json").read_text()) == [f"{here}/echo it.py", "-0.5", *names]


def test_a_worker_may_print_what_its_encoding_lacks(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    problem = da.Problem.from_callable(lambda x: print("翼") or 1, [0], [1], n_obj=1)
    assert problem.evaluate([0.5], workers=1).ok


@pytest.mark.slow
def test_openmdao_takes_any_name_and_runs_no_unit(names):
    import openmdao.api as om

    from diffaero.interop.openmdao import ProblemComponent

    variables = [da.Variable(f"{name} {i}", 0, 1, unit=name) for i, name in enumerate(names)]
    model = om.Problem(reports=False)
    part = ProblemComponent(problem_with([*variables, da.Variable("z", 0, 1, "exit()")]))
    model.model.add_subsystem("part", part, promotes=["*"])
    model.setup()
    model.run_model()
    assert model["f1"] == (len(names) + 1) / 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Other systems refuse such a file name.")
def test_a_wings_names_pass_through_its_page_and_exports(page_texts, tmp_path):
    import meshio
    from pyNastran.bdf.bdf import read_bdf

    wing, x = read_wing(Path(__file__).parents[1] / "data" / "coupled_beam_wing.toml"), np.array([1.5, 0.4])
    cases = dict.fromkeys(["_first", "引き起こし", "a_very_long_name_" * 3], wing.cases["pull_up"])
    walls = dict(wing.walls)
    walls["_外板"] = replace(walls.pop("skins"), parts=["skins"])
    problem = WingProblem(replace(wing, cases=cases, walls=walls))
    name = os.fsdecode(b"<b>\nENDDATA\n$x$ \xe9.toml")
    problem = problem.described_as(dataclasses.replace(problem.description, name=name))

    texts = page_texts(design_page(Analysis.of(problem, x)).encode())
    assert texts["h1"] == ["<b>\nENDDATA\n$x$ \\udce9.toml: analysis"]
    assert {"_外板_thickness_1 [mm]", *(f"{case}_lift [N]" for case in cases)} <= set(texts["dt"])
    export(problem, x, tmp_path / "wing.bdf")
    assert len(read_bdf(str(tmp_path / "wing.bdf"), debug=None).elements) == wing.mesh.elements
    for suffix in (".vtu", ".vtk"):
        export(problem, x, tmp_path / f"wing{suffix}")
        arrays = map(unquote, meshio.read(tmp_path / f"wing{suffix}").point_data)
        assert {f"{case}_displacement" for case in cases} <= set(arrays)
