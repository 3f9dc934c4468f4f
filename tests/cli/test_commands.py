import csv
import html
import re
import shutil
import signal

import numpy as np
import openpyxl
import pytest

import diffaero as da
from diffaero.cli.output import new_folder
from diffaero.problems.hpa import drag_table
from diffaero.problems.hpa.catalogue import KINDS

OWN_PROBLEM = """
import jax.numpy as jnp
import diffaero as da

def make(offset=1.0):
    variables = [da.Variable("<b>$\\\\oops$", -2, 2), da.Variable("=y", -2, 2)]
    return da.Problem.from_function(lambda x: jnp.stack([x @ x, (x - offset) @ (x - offset)]), variables=variables)

problem = make()
"""
# The scale is an array, so that the first two problems share a compiled loop on disk.
ODD_PROBLEMS = """
import jax
import diffaero as da

class NeverFeasible(da.Problem):
    scale: jax.Array

    def __init__(self, scale):
        super().__init__(da.Problem.from_function(lambda x: (x, x[0]), [0, 0], [1, 1]).description)
        self.scale = jax.numpy.asarray(scale, float)

    def compute(self, x):
        return self.scale * x, 1 + x[:1]

failing = NeverFeasible(float("nan"))
infeasible = NeverFeasible(1)
single = da.Problem.from_function(lambda x: x[0], [0, 0], [1, 1])
"""


@pytest.mark.parametrize("read_back", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_main_job(diffaero, tmp_path, paper_designs, read_back):
    wing = "goland --set aero=doublet-lattice"
    printed = diffaero(f"optimize {wing}")
    assert printed.stderr.split("\n")[:3] == ["Compiling", "Running", "Checking the front"]
    result = da.load("runs/goland")
    assert result.n_evals + result.n_grads <= 4000
    assert da.metrics.hypervolume(result.f, [58.16972, -118.9267]) >= 5000
    assert (result.recheck.rechecked >= 0.95 * result.recheck.searched).all()
    assert result.recheck.g.shape == result.g.shape
    assert result.recheck.flagged.mean() < 0.5
    assert () in result.design_warnings

    page = (tmp_path / "runs/goland/report.html").read_text()
    assert "These speeds come from the doublet lattice" in page
    assert all(part in page for part in ("Front", "Convergence", "Layup", "Mode shapes", "Damping", "The flutter mode"))
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)"', page))

    assert f"mass [kg]: {result.f[0, 0]:.5g}" in diffaero(f"analyze {wing} runs/goland").stdout
    if not read_back:  # What follows compiles two more programs.
        return

    stored = list(csv.DictReader((tmp_path / "runs/goland/front.csv").read_text().splitlines()))
    again = list(csv.DictReader(diffaero(f"evaluate {wing} runs/goland/front.csv").stdout.splitlines()))
    for before, after in zip(stored, again, strict=True):
        assert float(after["critical_speed [m/s]"]) == pytest.approx(float(before["critical_speed [m/s]"]), rel=1e-7)
        assert float(before["critical_speed [m/s]"]) > 0
        assert after["feasible"] == "true"

    assert "mass [kg]: 37.706" in diffaero("analyze goland " + ",".join(map(str, paper_designs[6]["x"]))).stdout
    assert sorted(path.name for path in tmp_path.glob("*.html")) == [
        "goland-analysis-2.html",
        "goland-analysis.html",
    ]


@pytest.mark.usefixtures("quick_compiles")
def test_a_problem_from_a_file_runs_resumes_and_keeps_its_names_as_text(diffaero, tmp_path, monkeypatch, caplog):
    (tmp_path / "mine.py").write_text(OWN_PROBLEM)
    diffaero("optimize mine.py:make --set offset=0.5 --set population_size=10 --optimizer nsga2 --max-evals 100")
    assert diffaero("evaluate mine.py:problem runs/make/front.csv").stdout.startswith("<b>$\\oops$,'=y,f1,f2,ok")

    monkeypatch.chdir(tmp_path / "runs")
    assert "300 evaluations" in diffaero("resume make --max-evals 300").stdout
    assert da.load("make").f.max() < 0.8
    (tmp_path / "mine.py").write_text(OWN_PROBLEM.replace("x @ x", "2 * x @ x"))
    diffaero("resume make --max-evals 400")
    assert "Changed model:" in caplog.text

    (tmp_path / "mine.py").unlink()
    page = (tmp_path / "runs" / diffaero("report make").stdout.strip()).read_text()
    assert "Changed model:" in page
    assert "<b>" not in page
    assert html.escape("<b>$\\oops$") in page


@pytest.mark.usefixtures("quick_compiles")
def test_a_second_run_gets_its_own_folder_or_is_refused(diffaero, tmp_path):
    # The problem and optimiser of tests/runs/test_runs.py, so that the two share a compiled loop on disk.
    line = "optimize ZDT1 --set n_var=4 --optimizer NSGA2 --max-generations 2"
    diffaero(line)
    before = (tmp_path / "runs/zdt1/checkpoint.npz").read_bytes()
    assert "runs/zdt1-2/report.html" in diffaero(line).stdout
    assert "already holds a run" in diffaero(line + " --out runs/zdt1", status=2).stderr
    assert (tmp_path / "runs/zdt1/checkpoint.npz").read_bytes() == before


def test_commands_started_together_get_a_folder_each_and_leave_no_empty_one(tmp_path):
    with new_folder(tmp_path / "runs/wing") as first, new_folder(tmp_path / "runs/wing") as second:
        (second / "run.json").touch()
    assert (first.name, second.name) == ("wing", "wing-2")
    assert list((tmp_path / "runs").iterdir()) == [second]


@pytest.mark.usefixtures("quick_compiles")
def test_runs_with_no_front_to_draw_still_get_a_report(diffaero, tmp_path):
    (tmp_path / "odd.py").write_text(ODD_PROBLEMS)
    for name, has_warning in {"failing": True, "infeasible": True, "single": False}.items():
        diffaero(f"optimize odd.py:{name} --optimizer nsga2 --max-evals 100")
        assert ('class="warning"' in (tmp_path / f"runs/{name}/report.html").read_text()) == has_warning, name


def test_list_shows_problems_optimisers_and_options(diffaero):
    printed = diffaero("list").stdout
    assert all(word in printed for word in ("goland", "mesh=1,1,1", "dtlz7", "mogba", "local_share=0.1"))
    assert all(name in printed for name in KINDS)
    assert printed.count("level=0  n_div=4  airfoil_tables=DIR") == 1
    assert re.search(r"hpa241 +hpa201 +strain clearance tip_rise power +power \+speed\n", printed)


@pytest.mark.usefixtures("quick_compiles")
def test_analyze_draws_a_human_powered_aircraft_from_one_analysis(diffaero, tmp_path, monkeypatch):
    calls, analyze = [], da.Problem.analyze
    monkeypatch.setattr(da.Problem, "analyze", lambda problem, x: calls.append(x) or analyze(problem, x))
    assert "span [m]: 28\n" in diffaero("analyze hpa241 --set level=2").stdout
    page = (tmp_path / "hpa241-analysis.html").read_text()
    assert all(part in page for part in ("no airfoil coordinates", "Planform and ply layout", "Lift, strain"))
    assert len(calls) == 1


@pytest.mark.parametrize("name", ["2024", "a,b", "[1]", "true"])
def test_a_folder_of_workbooks_may_have_any_name(diffaero, tmp_path, name):
    (tmp_path / name).mkdir()
    for section in drag_table.SECTIONS:
        (tmp_path / name / f"{section}.xlsx").write_bytes(b"PK and no more")
    refusal = diffaero(f"optimize hpa201 --set airfoil-tables={name}", status=2).stderr
    assert f"{name}/DAE11.xlsx is damaged" in refusal


@pytest.mark.slow
@pytest.mark.usefixtures("quick_compiles")
def test_a_run_whose_workbooks_have_gone_still_gets_a_report(diffaero, tmp_path):
    (tmp_path / "tables").mkdir()
    for section, table in zip(drag_table.SECTIONS, drag_table.read_drag_table(None), strict=True):
        book = openpyxl.Workbook()
        book.active.title = "Cd"
        for row in [None, *drag_table.ANGLES], *np.column_stack([drag_table.REYNOLDS, table]).tolist():
            book.active.append(row)
        book.save(tmp_path / f"tables/{section}.xlsx")
    diffaero("optimize hpa201 --set level=2 --set airfoil_tables=tables --optimizer nsga2 --max-evals 200 --out run")
    assert "Planform" in (tmp_path / "run/report.html").read_text()
    shutil.rmtree(tmp_path / "tables")
    diffaero("report run")
    page = (tmp_path / "run/report.html").read_text()
    assert re.search('class="warning">.*tables does not exist', page)
    assert ("Variables" in page, "Planform" in page) == (True, False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimize golan", "Did you mean goland"),
        ("optimize goland --optimizer nsga", "Did you mean nsga"),
        ("optimize goland --set meshh=2,2,1", "Did you mean mesh"),
        ("optimize zdt1 --set populaton_size=20", "Did you mean population_size"),
        ("analyze zdt1 " + "0.123456789," * 29 + "abc", "x30 is 'abc'"),
        ("optimize goland --set mesh=2", "three whole numbers"),
        ("optimize goland --set mesh=[2,x,1]", "'x'"),
        ("optimize goland --set continuous", "OPTION=VALUE"),
        ("optimize goland --set population_size=1e9", "from 2 to"),
        ("optimize goland --max-evals -5", "max_evals is -5"),
        ("optimize goland --max-evals many", "--max-evals"),
        ("optimize goland --seed -1", "--seed"),
        ("optimize goland --maxevals 5", "--max-evals"),
        ("optimize goland --out broken.py/run", "not a folder"),
        ("optimize broken.py", "broken.py:NAME"),
        ("optimize broken.py:p", "line 2: ZeroDivisionError"),
        ("optimize missing.py:p", "no file"),
        ("optimize plain.py:q", "Unknown name"),
        ("optimize plain.py:p", "does not give a problem"),
        ("evaluate goland missing.csv", "cannot be read"),
        ("evaluate zdt1 .", "cannot be read"),
        ("analyze zdt1 0.5,0.5", "2 values, where 30"),
        ("analyze zdt1 0.5,7 --set n_var=2", "x2 is 7"),
        ("analyze zdt1 --row 2", "--row is 2"),
        ("analyze zdt1 --out plain.py", "exists already"),
        ("optimize hpa201 --set level=3", "level is 3"),
        ("analyze hpa201 --set n_div=0", "n_div is 0"),
        ("analyze hpa201 3,3,3", "3 values, where 18"),
        ("evaluate hpa201 wings.csv --set n_div=1", "line 2: chord_1 is 1.6"),
        ("resume nowhere", "holds no run"),
        ("report .", "holds no run"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(diffaero, tmp_path, line, message):
    (tmp_path / "broken.py").write_text("\n1 / 0")
    (tmp_path / "plain.py").write_text("p = 3")
    (tmp_path / "wings.csv").write_text("9,1,1,5,-1,0.5,0.5,600,2\n9,1,1.6,5,-1,0.5,0.5,600,2")
    result = diffaero(line, status=2)
    assert message in result.stderr
    assert (result.stderr.count("Error: ") - result.stderr.count("DivisionError: "), result.stdout) == (1, "")
    assert not (tmp_path / "runs").exists()


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.parametrize(
    ("press", "wait_for"),
    [
        (signal.SIGINT, "folder"),
        (signal.SIGINT, "progress"),
        (signal.SIGKILL, "progress"),
    ],
)
@pytest.mark.slow
def test_ctrl_c_or_a_kill_leaves_a_run_that_resumes(diffaero, interrupt, tmp_path, press, wait_for):
    def ready():
        return (tmp_path / "run/history.csv").exists() and (wait_for != "progress" or da.load("run").n_evals)

    status, message = interrupt("optimize zdt1 --optimizer nsga2 --max-evals 1000000000 --out run", ready, press)
    if press == signal.SIGINT:
        assert (status, message.splitlines()[-1]) == (
            1,
            "Interrupted. To go on: diffaero resume run",
        )
        assert "Traceback" not in message

    budget = da.load("run").n_evals + 200
    resumed, unbroken = (
        da.resume("run", max_evals=budget),
        da.minimize(da.get_problem("zdt1"), "nsga2", max_evals=budget),
    )
    np.testing.assert_array_equal(resumed.x, unbroken.x)
