import csv
import enum
import json
import shutil
import signal
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.optimizers import NSGA2, Query
from diffaero.runs.console import Interrupts

pytestmark = pytest.mark.usefixtures("quick_compiles")

STORED = Path(__file__).parents[1] / "data" / "run-format-1"


@pytest.fixture(scope="module")
def zdt1():
    return da.get_problem("zdt1", n_var=4)


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "run"))


def table(path):
    header, *rows = csv.reader(path.read_text().splitlines())
    return header, np.array(rows, float)


def test_the_folder_holds_the_result_exactly(zdt1, tmp_path):
    result = da.minimize(zdt1, "NSGA2", max_evals=1000, out=tmp_path / "a" / "b")
    assert sorted(p.name for p in (tmp_path / "a" / "b").iterdir()) == [
        "checkpoint.npz",
        "front.csv",
        "history.csv",
        "run.json",
    ]
    header, front = table(tmp_path / "a" / "b" / "front.csv")
    assert header == ["x1", "x2", "x3", "x4", "f1", "f2"]
    assert_array_equal(front, np.hstack([result.x, result.f]))
    header, history = table(tmp_path / "a" / "b" / "history.csv")
    np.testing.assert_equal(dict(zip(header, history.T, strict=True)), result.history)
    assert list(result.history["n_evals"]) == list(range(50, 1001, 50))
    assert result.history["hypervolume"][-1] == pytest.approx(da.metrics.hypervolume(result.f, [1.1, 1.1]))


def test_without_an_archive_the_result_is_the_best_of_the_final_population(zdt1):
    result = da.minimize(zdt1, "nsga2", max_generations=5, archive=0)
    members = result.population.f
    assert_array_equal(result.f, np.unique(members[moocore.is_nondominated(members)], axis=0))
    assert (result.stop_reason, result.n_evals) == ("max_generations", 250)


def test_no_enum_is_looked_up_by_an_array(zdt1, monkeypatch):
    """Python 3.13.0 raises on that, where other versions compare the array with each member."""
    kinds, look_up = set(), enum.EnumType.__call__

    def watched(cls, value, *arguments, **options):
        if cls.__module__.startswith("diffaero"):
            kinds.add(type(value))
        return look_up(cls, value, *arguments, **options)

    monkeypatch.setattr(enum.EnumType, "__call__", watched)
    assert da.minimize(zdt1, "nsga2", max_generations=1).stop_reason == "max_generations"
    assert kinds == {int}


def test_a_stored_run_of_format_1_opens_and_resumes(folder):
    stored = da.load(folder)
    assert_array_equal(np.hstack([stored.x, stored.f]), table(folder / "front.csv")[1])
    extended = da.resume(folder, max_evals=400)
    assert extended.n_evals > stored.n_evals
    assert_allclose(extended.history["hypervolume"][: len(stored.history["generation"])], stored.history["hypervolume"])


def test_a_run_stored_before_a_setting_existed_takes_its_optimiser_as_an_argument(folder):
    settings = json.loads((folder / "run.json").read_text())["settings"]
    assert "local_step" not in settings
    with pytest.raises(da.InputError, match="Pass the same optimiser"):
        da.resume(folder, optimizer=da.optimizers.MOHA(**settings, local_step="adam"))
    assert da.resume(folder, optimizer=da.optimizers.MOHA(**settings), max_evals=400).n_evals > 0


@pytest.mark.parametrize("kept", ["run.json", "front.csv"])
def test_nothing_is_overwritten(zdt1, tmp_path, kept):
    (tmp_path / kept).write_text("mine")
    with pytest.raises(da.InputError, match="already holds"):
        da.minimize(zdt1, out=tmp_path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [(kept, "mine")]


def edit_plan(change):
    def damage(folder):
        plan = json.loads((folder / "run.json").read_text())
        change(plan)
        (folder / "run.json").write_text(json.dumps(plan))

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "run.json").unlink(), "holds no run"),
        (lambda f: (f / "run.json").write_text("{"), "run.json is damaged"),
        (lambda f: (f / "run.json").write_text("[]"), "run.json is damaged"),
        (edit_plan(lambda plan: plan.update(seed="one")), "seed"),
        (edit_plan(lambda plan: plan.update(max_evals=-5)), "max_evals"),
        (edit_plan(lambda plan: plan.update(max_generations=2)), "max_generations"),
        (edit_plan(lambda plan: plan.update(format=2)), "Upgrade"),
        (edit_plan(lambda plan: plan["problem"]["options"].update(shift=True)), "another problem"),
        (edit_plan(lambda plan: plan["settings"].update(population_size=30)), "does not fit"),
        (lambda f: (f / "checkpoint.npz").unlink(), "missing or damaged"),
        (
            lambda f: (f / "checkpoint.npz").write_bytes((f / "checkpoint.npz").read_bytes()[:900]),
            "missing or damaged",
        ),
        (lambda f: np.savez(f / "checkpoint.npz", n_evals=np.array([{}])), "missing or damaged"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_cause(folder, damage, message):
    damage(folder)
    with pytest.raises(da.InputError, match=message):
        da.resume(folder)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "mhoa"}, "Did you mean moha"),
        ({"optimizer": NSGA2}, "instance"),
        ({"max_evals": 0}, "max_evals is 0"),
        ({"max_evals": 99.5}, "max_evals is 99.5"),
        ({"seed": -1}, "seed is -1"),
        ({"archive": 10**9}, "archive"),
        ({"warm_start": np.zeros((3, 4))}, "x, f and g"),
        ({"warm_start": da.Designs(np.zeros((1, 3)), np.zeros((1, 2)), np.zeros((1, 0)))}, "shapes"),
        ({"warm_start": da.Designs(np.full((1, 4), 2), np.zeros((1, 2)), np.zeros((1, 0)))}, "x1 = 2"),
        ({"warm_start": da.Designs(*(np.zeros((50_001, width)) for width in (4, 2, 0)))}, "limit is 50,000"),
    ],
)
def test_wrong_arguments_are_refused_and_leave_no_folder(zdt1, tmp_path, options, message):
    with pytest.raises(da.InputError, match=message):
        da.minimize(zdt1, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_an_optimiser_that_asks_for_nothing_is_stopped_and_must_be_passed_to_resume(zdt1, tmp_path):
    class Idle(NSGA2):
        def ask(self, problem, state):
            return Query(state.children, jnp.zeros_like(state.live))

    assert da.minimize(zdt1, Idle(), archive=0, out=tmp_path).stop_reason == "stalled"
    with pytest.raises(da.InputError, match="optimizer="):
        da.resume(tmp_path)
    assert da.resume(tmp_path, optimizer=Idle()).stop_reason == "stalled"


def test_ctrl_c_waits_for_a_deferred_block():
    finished = []

    def press_while_saving():
        with Interrupts() as interrupts, interrupts.deferred():
            signal.raise_signal(signal.SIGINT)
            finished.append(True)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        press_while_saving()
    assert finished
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_a_function_with_no_reverse_derivative_is_refused_before_a_folder_is_made(tmp_path):
    problem = da.Problem.from_function(lambda x: jax.lax.while_loop(lambda y: y[0] < 9, lambda y: 2 * y, x), [1], [2])
    with pytest.raises(da.InputError, match=r"cannot differentiate.*nsga2"):
        da.minimize(problem, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
