import csv
import re
import shutil
import signal
from pathlib import Path

import jax
import numpy as np
import pytest
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.numerics.parallel.batching import Batching
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.studies import cell, page
from diffaero.studies.study_file import read_study

pytestmark = pytest.mark.usefixtures("quick_compiles")

STORED = Path(__file__).parents[1] / "data" / "study-format-1"
TABLES = ("results.csv", "summary.csv", "tests.csv")
SMALL = """
problems = [{name = "zdt1", n_var = 3}]
optimizers = [{name = "nsga2", population_size = 8}]
seeds = 3
max_evals = 200
archive = 20
"""
# It acts on the files beside it, once a cell is stored: `hang` makes it wait, and `die` kills one worker.
MOODY = """
import os, pathlib, time
import diffaero as da
here = pathlib.Path(__file__).parent

def solve(x):
    if (here / "hang").exists() and any(here.glob("*/cells/*/*.npz")):
        (here / "waiting").touch()
        time.sleep(300)
    if (here / "die").exists():
        (here / "die").unlink()
        os.kill(os.getpid(), 9)
    return [x[0], 1 - x[0] + x[1]]

problem = da.Problem.from_callable(solve, [0, 0], [1, 1])
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cells_run(monkeypatch):
    """The seeds of the cells that are run in this process. Figures are left out, to save time."""
    seeds, plan_for = [], cell.plan_for
    monkeypatch.setattr(cell, "plan_for", lambda *arguments: seeds.append(arguments[2]) or plan_for(*arguments))
    monkeypatch.setattr(page, "study_page", lambda findings: "")
    return seeds


def study(text, **options):
    Path("s.toml").write_text(text)
    return da.study("s.toml", **options)


def command(line="", status=0):
    result = CliRunner().invoke(app, ["study", "s.toml", *line.split()], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def tables(folder="s-results"):
    return [Path(folder, name).read_text() for name in TABLES]


def pair_in(text):
    Path("s.toml").write_text(text)
    ((pair,),) = read_study(Path("s.toml")).pairs.values()
    return pair


def test_a_cell_is_what_minimize_gives_and_its_snapshots_are_the_run_so_far(cells_run):
    table = study(SMALL)
    problem, optimizer = da.get_problem("zdt1", n_var=3), da.optimizers.NSGA2(population_size=8)
    for seed in range(3):
        result = da.minimize(problem, optimizer, seed=seed, max_evals=200, archive=20)
        stored = cell.Cell(
            **{k: v for k, v in np.load(Path("s-results", table["file"][seed])).items() if k != "versions"}
        )
        assert np.array_equal(stored.x, result.x)
        assert table["igd"][seed] == da.metrics.igd(result.f, problem.pareto_front())
        assert table["igd_plus"][seed] == da.metrics.igd_plus(result.f, problem.pareto_front())
        assert table["hypervolume"][seed] == da.metrics.hypervolume(result.f, [1.1, 1.1])
    assert stored.snapshot_costs.tolist() == [8 * -(-cost // 8) for cost in range(10, 201, 10)]
    for cost, front in list(zip(stored.snapshot_costs, stored.snapshots, strict=True))[::6]:
        assert np.array_equal(front, da.minimize(problem, optimizer, seed=2, max_evals=cost, archive=20).f)
    rows = list(csv.DictReader(tables()[0].splitlines()))
    assert list(rows[0]) == list(table)
    assert [float(row["igd"]) for row in rows] == table["igd"].tolist()


def test_further_seeds_compile_nothing(caplog):
    pair = pair_in(SMALL)
    cell.try_cell(pair, 0)
    with jax.log_compiles():
        assert cell.try_cell(pair, 1).n_evals == 200
    assert "Compiling" not in caplog.text


class Scheduled(da.optimizers.NSGA2):
    def pace(self, state, spent):
        return state._replace(key=jax.random.fold_in(state.key, (1000 * spent).astype(int)))


def test_a_schedule_sees_the_whole_budget_and_the_population_can_be_scored(monkeypatch):
    monkeypatch.setitem(OPTIMIZERS, "scheduled", Scheduled)
    pair = pair_in(SMALL.replace("nsga2", "scheduled").replace("archive = 20", "archive = 0"))
    result = da.minimize(pair.case.problem, pair.optimizer, seed=5, max_evals=200, archive=0)
    assert np.array_equal(cell.try_cell(pair, 5).f, result.f)
    assert len(result.f) <= 8


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMIZERS)
def test_every_optimisers_cell_is_what_minimize_gives(name):
    Path("own.py").write_text("import diffaero as da\np = da.Problem.from_function(lambda x: x @ x, [-1, -2], 3)")
    for problem in ('{name = "zdt1", n_var = 3}', '"own.py:p"'):
        pair = pair_in(f'problems = [{problem}]\noptimizers = ["{name}"]\nmax_evals = 250')
        if not isinstance(found := cell.try_cell(pair, 1), str):
            break
    result = da.minimize(pair.case.problem, name, seed=1, max_evals=250)
    assert (found.n_evals, found.n_grads) == (result.n_evals, result.n_grads)
    assert np.array_equal(found.x, result.x)


def test_only_missing_cells_are_run_and_others_are_kept(cells_run, caplog):
    def seeds_run(text):
        cells_run.clear()
        study(text)
        return cells_run

    assert seeds_run(SMALL) == [0, 1, 2]
    first = tables()
    assert seeds_run(SMALL.replace("seeds = 3", "seeds = [7, 2]")) == [7]
    assert seeds_run(SMALL.replace("8}", '8}, {name = "nsga2", population_size = 8, label = "../twin"}')) == []
    assert seeds_run(SMALL.replace("8}", '8}, {name = "nsga2", population_size = 8, mutation_index = 5}')) == [0, 1, 2]
    assert seeds_run(SMALL.replace("200", "96")) == [0, 1, 2]
    assert tables() != first
    assert seeds_run(SMALL) == []
    assert tables() == first
    assert "Running 0 of 3 cells (7 stored ones are kept unused)" in command("--workers 2").stderr

    damaged = Path("s-results", study(SMALL)["file"][1])
    damaged.write_bytes(damaged.read_bytes()[:500])
    assert seeds_run(SMALL) == [1]
    assert "1.npz is damaged" in caplog.text
    assert tables() == first


def test_a_failed_cell_is_reported_loses_no_other_and_is_tried_again(cells_run, monkeypatch):
    whole, new_run = study(SMALL, out="whole"), cell.new_run
    with monkeypatch.context() as patch:
        patch.setattr(cell, "new_run", lambda *arguments: 1 / 0 if arguments[2].seed == 1 else new_run(*arguments))
        assert "failed with seed 1: ZeroDivisionError" in command(status=1).stderr
        table = da.study("s.toml")
    assert table["status"].tolist() == ["feasible", "failed", "feasible"]
    assert table["igd"][::2].tolist() == whole["igd"][::2].tolist()
    cells_run.clear()
    command()
    assert cells_run == [1]
    assert tables() == tables("whole")


def test_an_optimiser_that_cannot_take_a_problem_says_why():
    Path("s.toml").write_text(
        SMALL.replace("8}", '8}, "ego"').replace("3}", '3}, {name = "zdt1", n_var = 3, max_evals = 5, label = "brief"}')
    )
    printed = command(status=1)
    assert re.search(r"ego on zdt1 n_var=3 failed with seed 0 and 2 more: .*objective", printed.stderr)
    assert "the first round costs 8. Raise max_evals" in printed.stderr
    assert re.search(r"zdt1 n_var=3 +IGD\+ +0\.\d+ \(0\.\d+\) +failed", printed.stdout)
    report = Path("s-results/report.html").read_text()
    assert "the first round costs 8" in report
    assert [source[:5] for source in re.findall(r'(?:src|href)="([^"]*)"', report)] == ["data:"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("study.json", '{"format": 2}', "has format 2, and this version reads 1"),
        ("study.json", "{", "study.json is damaged"),
        ("results.csv", "mine", "holds a results.csv"),
    ],
)
def test_another_folder_is_left_alone(name, content, message):
    Path(name).write_text(content)
    with pytest.raises(da.InputError, match=message):
        study(SMALL, out=".")
    assert {path.name for path in Path().iterdir()} == {name, "s.toml"}
    assert Path(name).read_text() == content


def test_a_study_of_format_1_opens(cells_run):
    shutil.copytree(STORED, "old")
    table = da.study("old/tiny.toml")
    assert cells_run == []
    rows = list(csv.DictReader((STORED / "tiny-results" / "results.csv").read_text().splitlines()))
    assert table["file"].tolist() == [row["file"] for row in rows]
    assert table["hypervolume"] == pytest.approx([float(row["hypervolume"]) for row in rows])


@pytest.fixture
def moody(cells_run):
    """A study of a solver that can be made to hang or die, and its tables when nothing goes wrong."""
    Path("moody.py").write_text(MOODY)
    study(SMALL.replace('{name = "zdt1", n_var = 3}', '"moody.py:problem"').replace("3", "6"), out="whole")
    shutil.move("whole", aside := Path("aside", "whole"))
    cells_run.clear()
    return tables(aside)


@pytest.mark.parametrize(
    ("workers", "press"),
    [
        ("", signal.SIGKILL),
        ("--workers 2", signal.SIGKILL),
        ("", signal.SIGINT),
        ("--workers 2", signal.SIGINT),
    ],
)
@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_tables(moody, cells_run, interrupt, workers, press):
    Path("hang").touch()
    # Workers share the command's standard error, so this returns only if none outlives it.
    status, message = interrupt(f"study s.toml {workers}", Path("waiting").exists, press)
    if press == signal.SIGINT:
        assert (status, message.splitlines()[2:]) == (
            1,
            ["Interrupted. The finished cells are kept. To go on, give the same command."],
        )
    Path("hang").unlink()
    command()
    assert 0 < len(cells_run) < 6
    assert tables() == moody


@pytest.mark.slow
def test_a_lost_worker_is_reported_and_costs_no_cell(moody, cells_run, caplog):
    Path("die").touch()
    command("--workers 1")
    assert "A worker was lost in seed 0 of nsga2 population_size=8 on moody.py:problem" in caplog.text
    assert cells_run == []
    assert tables() == moody


@pytest.mark.slow
def test_a_worker_refuses_a_file_that_has_changed_since_the_study_began():
    Path("moody.py").write_text(MOODY)
    pair = pair_in('problems = ["moody.py:problem"]\noptimizers = ["nsga2"]')
    Path("moody.py").write_text(MOODY.replace("1 - x[0]", "2 - x[0]"))
    assert list(cell.run_cells({pair: [0]}, 1)) == [(pair, 0, "The problem's file was changed while the study ran.")]


def test_a_problem_that_is_spread_over_the_devices_stays_in_this_process(monkeypatch):
    pair = pair_in(SMALL)
    object.__setattr__(pair.case.problem, "batching", Batching(1, spread=True))
    monkeypatch.setattr(jax, "local_device_count", lambda: 2)
    monkeypatch.setattr(cell, "try_cell", lambda pair, seed: "here")
    assert list(cell.run_cells({pair: [0]}, 2)) == [(pair, 0, "here")]
