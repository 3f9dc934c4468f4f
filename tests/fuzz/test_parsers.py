import io
import logging
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import diffaero as da
from diffaero.cli.design_choice import chosen_design
from diffaero.cli.parsing import parse_angles, parse_assignments, parse_goals
from diffaero.core.description import Description
from diffaero.core.external.command import BadResults, read_results
from diffaero.io.tables import read_rows
from diffaero.optimizers.registry import get_optimizer
from diffaero.problems.hpa.drag_table import ANGLES, REYNOLDS, _coefficients
from diffaero.runs.design_table import read_designs
from diffaero.studies.study_file import read_study
from diffaero.wing.aerodynamics import Precomputed
from diffaero.wing.file import SHIPPED, shipped_text

DATA = Path(__file__).parents[1] / "data"
TABLES = [
    "skin_gauge [mm],angle [deg],metal,note\n0.5,-45,1,a\n1.25,30,3,b\n1500,0,1,c\n",
    'sep=;\nMy designs\n\n;METAL;Angle (°);"Skin gauge"\n;;deg;mm\n0;1;-45;0,5\n1;3;30;"1,250"\n',
    "# from numpy\n5e-1 -4.5e+01 1\n 1.25   30 3\n",
]
RESULTS = [
    "p 1.5 2 -3e-100\nq 4\n",
    "# title\nQ = 4.\nother text\n P:\t0.15D+01 2.0 -0.3-099 # a\n",
    '"p";1,5;2;3\nq;4;;',
]
SOLVER = """format = 1
solver = { command = ["{python}", "{here}/a.py", "{a}"], gradient_command = ["./b"], time_limit = 60 }
variables = [
    { name = "a", lower = 0.02, upper = 0.1, unit = "m" },
    { name = "b", lower = 1, upper = 5, integer = true },
    { name = "c", values = [1, 2.5], ordered = true },
]
objectives = [{ name = "p", reference = 4 }, { name = "q", unit = "N/m", maximize = true, reference = 1 }]
[[constraints]]
name = "r"
"""
STUDY = """format = 1
problems = ["zdt1", { name = "dtlz2", n_obj = 3, n_var = 7, shift = true, max_evals = 600, label = "sphere" }]
optimizers = ["auto", { name = "nsga2", label = "small", population_size = 20, crossover_index = 15.0 }]
seeds = [1, 2]
max_evals = 4000
archive = 100
"""


@pytest.fixture(autouse=True)
def _quiet_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.ERROR, "diffaero")


def saved(name, content):
    Path(name).write_bytes(content)
    return Path(name)


def test_tables_of_designs(fuzz):
    gauge, angle = da.Variable("skin_gauge", 0, 2000, "mm"), da.Variable("angle", -90, 90, "deg")
    description = Description("box", (gauge, angle, da.Variable.choice("metal", [1, 3])), ())

    def case(damage):
        designs = read_designs(read_rows(saved("a.csv", damage.file(damage.choice(TABLES)))), description, "a.csv")
        assert all(v.allows(x) for design in designs for v, x in zip(description.variables, design, strict=True))

    fuzz(case)


def test_airfoils(fuzz):
    samples = [path.read_text("latin-1") for path in sorted((DATA / "coordinate-forms").glob("*.dat"))]

    def case(damage):
        section = da.read_airfoil(saved("a.dat", damage.file(damage.choice(samples))))
        assert np.isfinite(section).all()
        assert section.area > 0

    fuzz(case)


def test_results(fuzz):
    def case(damage):
        results = read_results(saved("results.txt", damage.file(damage.choice(RESULTS))), ["p", "q"], 2)
        assert [len(row) in (1, 3) for row in results.values()] == [True, True]

    fuzz(case, BadResults)


def test_wings(fuzz, monkeypatch):
    monkeypatch.setattr("diffaero.wing.problem.precompute", lambda _: Precomputed())  # The one step that compiles.
    samples = [*map(shipped_text, SHIPPED), (DATA / "wing-format-1.toml").read_text("utf-8")]
    fuzz(lambda damage: da.get_problem(saved("a.toml", damage.toml(damage.choice(samples)))))


def test_solver_files(fuzz):
    fuzz(lambda damage: da.get_problem(saved("a.toml", damage.toml(SOLVER))))


def test_studies(fuzz):
    def case(damage):
        study = read_study(saved("study.toml", damage.toml(STUDY)))
        assert all(pair.recipe for row in study.pairs.values() for pair in row)

    fuzz(case)


def test_workbooks(fuzz):
    book = openpyxl.Workbook()
    book.active.title = "Cd"
    for row in [[None, *ANGLES], *([reynolds, *np.full(9, 0.01)] for reynolds in REYNOLDS)]:
        book.active.append(row)
    book.save(clean := io.BytesIO())
    with zipfile.ZipFile(clean) as archive:
        members = {name: archive.read(name) for name in sorted(archive.namelist())}

    def case(damage):
        spoilt = damage.choice([*members, *["xl/worksheets/sheet1.xml"] * 12, *[None] * 5])
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), damage.file(content.decode()) if name == spoilt else content)
        table = np.array(
            _coefficients(saved("a.xlsx", packed.getvalue() if spoilt else damage.bytes(packed.getvalue())))
        )
        assert table.shape == (21, 9)
        assert ((table > 0) & (table < 1)).all()

    fuzz(case)


def test_set(fuzz):
    def case(damage):
        if damage.random() < 0.5:
            text = damage.text(damage.choice(["n_var=12", "n-obj = 3", "shift=true"]))
            da.get_problem("dtlz2", **parse_assignments([text], "dtlz2"))
        else:
            text = damage.text(damage.choice(["population_size=40", "goals=[0.5, 1e3]", "goals=1,2"]))
            get_optimizer("wz-haga", **parse_assignments([text], "dtlz2"))

    fuzz(case)


def test_goals(fuzz):
    fuzz(lambda damage: parse_goals([damage.text(damage.choice(["mass=40", "f1 = 0.5@100", "f2=open@3"])), "mass=3@7"]))


def test_angles(fuzz):
    fuzz(lambda damage: parse_angles([damage.text(damage.choice(["0:8:2", "-1.5, 2, 4", "3:-3"]))]))


def test_lists_of_values(fuzz):
    problem = da.get_problem("zdt1", n_var=3)
    fuzz(lambda damage: chosen_design(problem, damage.text(damage.choice(["0.5,0.25,1", "[0 1e-1 .5]"])), 1))
