"""A front's warnings and its verified constraints, wherever they are shown."""

import csv
import html
import io

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.core.description import Description, Objective
from diffaero.core.verification import Recheck
from diffaero.io.arrays import read_arrays, write_arrays
from diffaero.io.tables import read_rows
from diffaero.metrics.dominance import no_worse
from diffaero.report.pages import write_run_report
from diffaero.report.run_figures import front_figure
from diffaero.report.summary import front_table, run_facts
from diffaero.runs.design_table import read_designs
from diffaero.runs.design_warnings import front_warnings, grouped, listed_rows
from diffaero.runs.result import Result
from diffaero.runs.tables import front_columns, to_csv
from diffaero.wing.exports.formats import write_design

pytestmark = pytest.mark.usefixtures("quick_compiles")

STALL = 'Stall: the lift is {}, past 7 at 21°, "so to say"; <b>lower it</b>.'
OBJECTIVES = (Objective("mass", "kg"), Objective("speed", "m/s", maximize=True))


class Staller(da.Problem):
    """Its front is 1 to 10. By its finer model 3 is slower than 2, 5 fails, and 9 and 10 break a limit."""

    def __init__(self, name="warnings"):
        super().__init__(Description("staller", (da.Variable.integer(name, 1, 10),), OBJECTIVES, ("g_load", "g_idle")))

    def compute(self, x):
        return jnp.array([x[0], -100 - x[0]]), jnp.array([x[0] / 10 - 1, -1])

    def find_warnings(self, x):
        stall = [STALL.format(int(x[0]))] if x[0] > 7 else []
        return stall + (["=Units: odd."] if x[0] in (2, 8) else [])

    def recheck(self, x, f):
        finer = f + np.where(x == 3, [0, 2], 0) + np.where(x == 5, np.nan, 0)
        g = np.hstack([x / 10 - 0.83, np.full_like(x, -1)])
        return Recheck("a finer model", OBJECTIVES[1:], -f[:, 1:], -finer[:, 1:], f=finer, g=g)


class Costly(Staller):
    is_costly = True


@write_design.register
def _write(problem: Staller, x, path, solution):
    path.write_text(str(x))


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def result_of(problem, x, **fields):
    x = np.array(x, float)[:, None]
    history = dict.fromkeys(("generation", "n_evals", "n_failed"), np.zeros(0))
    f = np.hstack([x, -100 - x])
    g = np.hstack([x / 10 - 1, -np.ones_like(x)])
    return Result(x, f, g, None, 9, 0, 0, "max_evals", history, 0, 0, problem.description, **fields)


def command(*words):
    outcome = CliRunner().invoke(app, list(map(str, words)), env={"DIFFAERO_TRACEBACK": "1"}, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


@pytest.fixture
def folder(tmp_path):
    da.minimize(Staller(), da.optimizers.NSGA2(population_size=16), max_evals=64, out=tmp_path / "run")
    return tmp_path / "run"


def test_a_run_stores_and_shows_warnings_broken_constraints_and_dominated_designs(folder, caplog):
    result = da.load(folder)
    assert list(result.x[:, 0]) == list(range(1, 11))
    assert result.design_warnings == tuple(tuple(Staller().warnings(x)) for x in result.x)
    assert result.warnings == [
        "3 of 10 designs lose more than 5 % or break a limit, or fail, when checked again by a finer model. "
        "They are flagged: do not rely on them (rows 5, 9-10). Broken constraints: g_load reaches 0.17 (rows 9-10).",
        "=Units: 2 of 10 designs (rows 2, 8). In row 2: odd.",
        "Stall: 3 of 10 designs (rows 8-10). In row 8: " + STALL.format(8).removeprefix("Stall: "),
    ]
    assert [record.getMessage() for record in caplog.get_records("setup")] == result.warnings

    rows = rows_of((folder / "front.csv").read_text("utf-8"))
    assert list(rows[0]) == [
        *("warnings", "mass [kg]", "speed [m/s]", "g_load", "g_idle", "rechecked_speed [m/s]", "flagged", "dominated"),
        *("rechecked_mass [kg]", "rechecked_g_load", "rechecked_g_idle", "design_warnings"),
    ]
    assert [row["warnings"] for row in rows if row["dominated"] == "true"] == ["3"]
    assert [row["warnings"] for row in rows if row["flagged"] == "true"] == ["5", "9", "10"]
    assert [float(row["rechecked_g_load"]) for row in rows] == pytest.approx(result.g[:, 0] + 0.17)
    assert [rows[i]["design_warnings"] for i in (0, 1, 7)] == ["", "'=Units: odd.", f"{STALL.format(8)} | =Units: odd."]
    assert (read_designs(read_rows(folder / "front.csv"), result.description, "") == result.x).all()

    facts = run_facts(result)
    assert (facts["Dominated after that"], facts["Designs with warnings"]) == ("1 (row 3)", "4")
    table = front_table(result, 10)
    assert [table[row][-2:] for row in (0, 8, 9)] == [
        ["breaks", "warnings"],
        ["", "Stall, =Units"],
        ["g_load", "Stall"],
    ]
    (marks,) = [line for line in front_figure(result, np.arange(1)).axes[0].lines if "dominated" in line.get_label()]
    assert marks.get_xydata().tolist() == [[3, 101]]
    page = write_run_report(folder).read_text("utf-8")
    assert "<b>" not in page
    assert all(text in html.unescape(page) for text in (*result.warnings, STALL.format(10), "It breaks g_load."))


def test_commands_show_a_designs_warnings_and_its_runs_flag(folder, tmp_path, caplog):
    name = f"{__file__}:Staller"
    caplog.clear()
    rows = rows_of(command("evaluate", name, folder / "front.csv"))
    assert [bool(row["design_warnings"]) for row in rows] == [n in (2, 8, 9, 10) for n in range(1, 11)]
    assert "Stall: 3 of 10 designs" in caplog.text

    rows = rows_of(command("evaluate", f"{__file__}:Costly", folder / "front.csv"))
    assert [row["design_warnings"] for row in rows[8:]] == ["not checked"] * 2
    assert "Only the first 8 of 10 designs" in caplog.text

    caplog.clear()
    command("analyze", name, folder, "--row", 9, "--out", tmp_path / "page.html")
    top = html.unescape((tmp_path / "page.html").read_text("utf-8").partition("<section>")[0])
    assert [message.partition(":")[0] for message in caplog.messages] == ["Stall", "Flagged"]
    assert all(message in top for message in caplog.messages)

    caplog.clear()
    command("export", name, folder / "front.csv", "--row", 9, "--out", tmp_path / "design.toml")
    assert [message.partition(":")[0] for message in caplog.messages] == ["Flagged", "Stall"]


def test_a_checkpoint_opens_without_warnings_and_is_refused_with_those_of_another_front(folder):
    arrays = read_arrays(folder / "checkpoint.npz")
    for damaged in ('[["Stall: no."]]', "[1]", "["):
        write_arrays(folder / "checkpoint.npz", arrays | {"front/warnings": np.asarray(damaged)})
        with pytest.raises(da.InputError, match="checkpoint"):
            da.load(folder)
    del arrays["front/warnings"]
    write_arrays(folder / "checkpoint.npz", arrays)
    assert da.load(folder).design_warnings is None


def test_a_costly_problem_is_asked_only_about_the_designs_that_were_verified():
    x = np.array([[1.0], [8], [9]])
    recheck = Recheck("", (), np.zeros((3, 0)), np.zeros((3, 0)), checked=np.array([True, False, True]))
    assert None not in front_warnings(Staller(), x, recheck)
    assert None not in front_warnings(Costly(), x, recheck._replace(checked=None))
    some = result_of(Costly(), x[:, 0], design_warnings=front_warnings(Costly(), x, recheck))
    assert front_columns(some)["design_warnings"] == ["", "not checked", STALL.format(9)]
    assert some.warnings[0].startswith("Stall: 1 of the 2 designs checked (row 3).")
    assert run_facts(some)["Designs with warnings"] == "1 of the 2 checked; 1 not checked"
    none = result_of(Costly(), x[:, 0], design_warnings=front_warnings(Costly(), x, None))
    assert run_facts(none)["Designs with warnings"].startswith("not known")


def test_a_table_of_numbers_stays_so_while_there_is_nothing_to_say():
    table = to_csv(front_columns(result_of(Staller("x"), [1, 3], design_warnings=((), ()))))
    assert np.loadtxt(io.StringIO(table), delimiter=",", skiprows=1).shape == (2, 5)


def test_a_variable_named_flagged_keeps_its_column():
    problem = Staller("flagged")
    result = result_of(problem, [1, 9])
    columns = front_columns(result_of(problem, [1, 9], recheck=problem.recheck(result.x, result.f)))
    assert (list(columns["flagged"]), list(columns["design_flagged"])) == ([1, 9], [False, True])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(text=st.text(' ,;|"\t\n1.5e#', max_size=12), repeats=st.sampled_from([1, 400]))
def test_front_csv_is_a_table_of_designs_whatever_its_warnings_say(tmp_path_factory, text, repeats):
    path = tmp_path_factory.getbasetemp() / "front.csv"
    warnings = (("Stall: " + f" 2 {text}" * repeats,), ("Stall: " + " 3 4" * repeats,))
    result = result_of(Staller(), [1, 9], design_warnings=warnings)
    path.write_bytes(to_csv(front_columns(result)).encode())
    assert read_designs(read_rows(path), result.description, path).tolist() == [[1], [9]]


def test_a_hundred_warnings_of_one_subject_are_one_short_message():
    (message,) = grouped(tuple(("Stall: first.", "Stall: second.") if row % 2 else () for row in range(200)))
    assert message == "Stall: 100 of 200 designs (rows 2, 4, 6, 8, 10, 12, 14, 16, ...). In row 2: first."
    assert grouped((("Stall: first.",),)) == ["Stall: first."]
    assert listed_rows([0, 1, 2, 6]) == "rows 1-3, 7"


def verified(f, g, **fields):
    nothing = np.zeros((len(f), 0))
    return Recheck("", (), nothing, nothing, f=np.array(f, float), g=np.array(g, float), **fields)


def test_a_constraint_may_pass_zero_by_its_tolerance_and_an_objective_lose_5_per_cent():
    g = [[0.04, 0.04], [0.06, 0], [0, 0.4], [0, 0.6], [np.nan, 0]]
    assert list(verified(np.ones((5, 1)), g).flagged) == [False, True, True, True, True]
    own = verified(np.ones((5, 1)), g, tolerances=np.array([0.05, 0.5]))
    assert list(own.flagged) == [False, True, False, True, True]
    f = [[104, -96], [106, -100], [100, -94], [np.inf, -100]]
    losing = verified(f, np.zeros((4, 0)), searched_f=np.tile([100.0, -100], (4, 1)))
    assert list(losing.flagged) == [False, True, True, True]


def test_only_sound_designs_dominate_or_are_dominated():
    f = [[1, 1], [2, 2], [3, 3], [np.nan] * 2, [np.nan] * 2, [4, 4], [2 + 1e-15, 2]]
    g = [[1], [0], [0], [np.nan], [np.nan], [1], [0]]
    recheck = verified(f, g, checked=np.arange(7) != 4)
    assert list(np.flatnonzero(recheck.dominated)) == [2]
    assert list(np.flatnonzero(recheck.flagged)) == [0, 3, 5]
    assert not verified([[1, 1], [2, 2]], [[1], [1]]).dominated.any()


@pytest.mark.parametrize("n_obj", [1, 2, 4])
def test_dominance_agrees_with_that_of_the_optimisers(n_obj):
    f = np.random.default_rng(n_obj).integers(-3, 3, (40, n_obj)).astype(float)
    weakly = np.asarray(no_worse(f, f))
    assert (verified(f, np.zeros((40, 0))).dominated == (weakly & ~weakly.T).any(axis=0)).all()
