"""Goals in a run: what the result holds, and that changes are stored, replayed and resumed exactly."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import diffaero as da
from diffaero.core.description import Description, Objective
from diffaero.optimizers import MOHA, NSGA2, Population
from diffaero.optimizers.goals import follows_goals, shortfall, with_shortfall
from diffaero.optimizers.registry import OPTIMIZERS, get_optimizer
from diffaero.runs.archive import admit
from diffaero.runs.opening import stored_run
from diffaero.runs.schedule import Amendments, with_changes

pytestmark = pytest.mark.usefixtures("quick_compiles")

OBJECTIVES = (Objective("mass", "kg"), Objective("<range>", "km", maximize=True))
LIGHT, FAR = {"mass": 0.2, "<range>": 0.45}, {"mass": 0.9, "<range>": 0.95}
SMALL = NSGA2(population_size=12)


def trade(x):
    """On the front, the root of the mass and that of one less the range add up to 1."""
    return jnp.stack([x[0] ** 2 + x[1] ** 2, (1 - x[0]) ** 2 + x[1] ** 2 - 1])


def named(problem):
    return problem.described_as(Description("trade", problem.description.variables, OBJECTIVES))


@pytest.fixture(scope="module")
def problem():
    return named(da.Problem.from_function(trade, [-1, -1], [2, 2]))


def assert_same(a, b):
    for name in ("x", "f", "n_evals", "n_grads", "stop_reason", "history", "goal_schedule"):
        assert_equal(getattr(a, name), getattr(b, name))
    assert_array_equal(a.population.x, b.population.x)


class TestResults:
    def test_only_designs_that_meet_the_goals_are_given_and_they_span_the_region(self, problem):
        result = da.minimize(problem, SMALL, goals=LIGHT, max_generations=60)
        assert (result.goals, result.goals_met, result.warnings) == (LIGHT, True, [])
        assert (result.f <= [0.2, -0.45]).all()
        assert_allclose(result.x[[0, -1], 0], [1 - 0.55**0.5, 0.2**0.5], atol=0.01)
        assert result.history["n_inside"][[0, -1]].tolist() == [0, 12]

    def test_goals_by_name_by_position_and_on_the_optimiser_are_the_same_and_compile_once(self, problem, caplog):
        first = da.minimize(problem, SMALL, goals={"<range>": 0.9}, max_generations=5)
        with jax.log_compiles():
            assert_same(first, da.minimize(problem, SMALL, goals=[None, -0.9], max_generations=5))
            assert_same(first, da.minimize(problem, NSGA2(population_size=12, goals=[np.inf, -0.9]), max_generations=5))
            da.minimize(problem, SMALL, goals=FAR, max_generations=5)
        assert "Compiling" not in caplog.text

    def test_with_every_goal_open_the_run_is_one_without_goals(self, problem):
        plain = da.minimize(problem, SMALL, max_generations=9)
        for goals in ({}, [None, None]):
            assert_array_equal(plain.x, da.minimize(problem, NSGA2(12, goals=goals), max_generations=9).x)
        assert (plain.goals, plain.goal_schedule, "n_inside" in plain.history) == ({}, {}, False)

    def test_unreachable_goals_end_with_a_statement_and_the_nearest_designs(self, problem, caplog, tmp_path):
        result = da.minimize(problem, SMALL, goals={"mass": 0, "<range>": 1}, max_generations=60, out=tmp_path)
        assert (result.feasible, result.goals_met, len(result.x)) == (True, False, 10)
        assert (np.diff(result.f.sum(axis=1)) >= 0).all()
        assert_allclose(result.f[0], [0.25, -0.75], atol=0.03)
        mass, reach = result.f[0] - [0, -1]
        assert f"misses mass <= 0 by {mass:.4g} kg; <range> >= 1 by {reach:.4g} km." in caplog.text
        assert da.load(tmp_path).warnings == result.warnings

    @pytest.mark.parametrize("size", [8, 40])
    def test_the_archive_gives_up_what_misses_the_goals_first(self, size):
        x = np.random.default_rng(0).permutation(np.linspace(0, 1, 101))[:, None]
        new = Population(x, np.hstack([x, 1 - x]), np.zeros((101, 0)), np.ones(101, bool))
        empty = jax.tree.map(lambda a: np.zeros_like(a[:size]), new)
        archive = jax.jit(admit)(empty, new, np.array([0.205, np.inf]))
        kept = np.sort(archive.u[archive.ok, 0])
        if size > 21:
            assert_allclose(kept, np.arange(size) / 100)
        else:
            assert (kept[0], kept[-1], len(kept) >= 6, np.diff(kept).min() > 0.015) == (0, 0.2, True, True)

    def test_true_constraints_come_before_goals(self):
        f, goals = jnp.array([[9.0, 0], [0, 0], [2, 5], [0, 0], [1, -1]]), jnp.array([1, jnp.inf])
        assert jax.jit(shortfall)(f, goals).tolist() == [8, 0, 1, 0, 0]
        combined = np.asarray(jax.jit(with_shortfall)(np.array([0, 1e-30, 0, np.inf, 0]), f, goals))
        assert (np.argsort(combined).tolist(), combined[4]) == ([4, 2, 0, 1, 3], 0)


class TestChanges:
    def test_a_schedule_moves_the_population(self, problem):
        result = da.minimize(problem, SMALL, goals={30: FAR, 0: LIGHT}, max_generations=70)
        assert (result.goal_schedule, result.goals, result.goals_met) == ({0: LIGHT, 30: FAR}, FAR, True)
        inside = result.history["n_inside"]
        assert (inside[29], inside[30] < 6, inside[-1]) == (12, True, 12)

    def test_goals_that_the_budget_does_not_reach_wait_and_are_mentioned(self, problem, tmp_path, caplog):
        plan = {0: LIGHT, 5: FAR}
        assert da.minimize(problem, SMALL, goals=plan, max_generations=5, out=tmp_path).goals == LIGHT
        assert "The goals that hold after 5 generations wait" in caplog.text
        resumed = da.resume(tmp_path, problem=problem, max_generations=9)
        assert_same(resumed, da.minimize(problem, SMALL, goals=plan, max_generations=9))

    def test_a_run_that_is_steered_by_hand_and_abandoned_resumes_and_replays(self, problem, tmp_path):
        da.minimize(problem, SMALL, max_generations=2, out=tmp_path)
        with stored_run(tmp_path, problem=problem, max_generations=12) as run:
            run.compile(for_changes=True)
            for goals in (FAR, LIGHT):
                run.set_goals(goals)
            run.step()
            run.save()
            run.step()
            run.set_goals(FAR)
            assert (run.goals, run.result().goals) == (FAR, LIGHT)
            run.take(99)
        assert da.load(tmp_path).goal_schedule == {2: LIGHT}
        assert_same(run.result(), da.resume(tmp_path, problem=problem))
        assert_same(run.result(), da.minimize(problem, SMALL, goals={2: LIGHT, 4: FAR}, max_generations=12))
        assert np.isnan(run.history["n_inside"]).tolist() == [True] * 2 + [False] * 10

    @pytest.mark.slow
    @pytest.mark.parametrize("step", ["lbfgsb", "adam"])
    def test_a_generation_under_way_keeps_its_goals(self, problem, tmp_path, step):
        optimizer = MOHA(population_size=12, local_step=step)
        first = da.minimize(problem, optimizer, max_evals=21, out=tmp_path)
        assert first.n_evals > first.history["n_evals"][-1]
        da.resume(tmp_path, problem=problem, goals=LIGHT, max_evals=400)
        result = da.resume(tmp_path, problem=problem, goals=FAR, max_evals=1200)
        assert (min(result.goal_schedule), result.goals, result.goals_met) == (2, FAR, True)
        assert_same(result, da.minimize(problem, optimizer, goals=result.goal_schedule, max_evals=1200))

    def test_a_host_run_that_is_cut_off_after_a_change_loses_nothing(self, tmp_path):
        calls, plan = [], {0: LIGHT, 2: FAR}

        def solver(x):
            calls.append(x)
            if len(calls) == 30:
                raise KeyboardInterrupt
            return [x @ x, (1 - x[0]) ** 2 + x[1] ** 2 - 1]

        problem = named(da.Problem.from_callable(solver, [-1, -1], [2, 2], n_obj=2))
        with pytest.raises(KeyboardInterrupt):
            da.minimize(problem, SMALL, goals=plan, max_generations=5, out=tmp_path)
        result = da.resume(tmp_path, problem=problem)
        assert (len(calls), result.goal_schedule) == (61, plan)
        assert_same(result, da.minimize(problem, SMALL, goals=plan, max_generations=5))

    def test_only_a_run_with_goals_stores_any(self, problem, tmp_path):
        da.minimize(problem, SMALL, max_generations=2, out=tmp_path)
        record = json.loads((tmp_path / "run.json").read_text())
        assert (record["format"], "goals" in record | record["settings"]) == (4, False)
        assert not [key for key in np.load(tmp_path / "checkpoint.npz") if "goals" in key]
        da.resume(tmp_path, problem=problem, goals=LIGHT, max_generations=3)
        record = json.loads((tmp_path / "run.json").read_text())
        assert (record["format"], record["goals"]) == (4, {"2": LIGHT})
        (tmp_path / "run.json").write_text(json.dumps(record | {"goals": {"2": {"cost": 1}}}))
        with pytest.raises(da.InputError, match=r"damaged .*Unknown objective 'cost'"):
            da.load(tmp_path)

    @pytest.mark.slow
    def test_a_run_stored_before_there_were_goals_can_be_given_some(self, tmp_path):
        folder = shutil.copytree(Path(__file__).parents[1] / "data" / "run-format-1", tmp_path / "run")
        before = da.load(folder)
        goals = np.median(before.f, axis=0) + 0.1
        result = da.resume(folder, goals=goals, max_evals=before.n_evals + before.n_grads + 1000)
        assert result.goals_met
        assert (result.f <= goals).all()
        assert_same(result, da.load(folder))

    @given(st.dictionaries(st.integers(0, 9), st.floats(-9, 9), min_size=1), st.integers(0, 9))
    def test_a_schedule_may_be_given_again_at_any_time(self, values, now):
        description = Description("trade", (), OBJECTIVES)
        schedule = with_changes({}, {at: [None, -value] for at, value in values.items()}, description, 0)
        assert list(schedule.items()) == [(at, {"<range>": values[at]}) for at in sorted(values)]
        assert with_changes(schedule, schedule, description, now) == schedule

    def test_amendments_keep_the_goals_that_they_do_not_name(self):
        amendments = Amendments({7: {"mass": None}, None: {"<range>": 2.0}})
        schedule = with_changes({0: LIGHT, 9: FAR}, amendments, Description("trade", (), OBJECTIVES), 3)
        assert schedule == {0: LIGHT, 3: {"mass": 0.2, "<range>": 2}, 7: {"<range>": 2}}


class TestMistakes:
    @pytest.mark.parametrize(
        ("optimizer", "goals", "message"),
        [
            (SMALL, [1, 2, 3], "3 goals for the 2 objectives mass, <range>"),
            (SMALL, {"mas": 1}, "Unknown objective 'mas'. Did you mean mass"),
            (SMALL, {"mass": np.nan}, "The goal for mass is nan"),
            (SMALL, {0: LIGHT, 9: [1, np.nan]}, "The goal for objective 2 is nan"),
            (SMALL, {-1: LIGHT}, "A generation in goals is -1"),
            (SMALL, {0: 0.5}, "goals is 0.5"),
            (NSGA2(goals=FAR), LIGHT, "Give one or the other"),
            ("mogwo", LIGHT, "mogwo cannot follow goals.*moha.*nsga2"),
        ],
    )
    def test_they_are_refused_before_anything_is_done(self, problem, tmp_path, caplog, optimizer, goals, message):
        with jax.log_compiles(), pytest.raises(da.InputError, match=message):
            da.minimize(problem, optimizer, goals=goals, out=tmp_path / "run")
        assert (caplog.text, list(tmp_path.iterdir())) == ("", [])

    def test_a_study_refuses_them_before_it_starts(self, tmp_path):
        (path := tmp_path / "a.toml").write_text('problems = ["zdt1"]\noptimizers = [{name = "moha", goals = [1]}]')
        with pytest.raises(da.InputError, match="moha on zdt1: There are 1 goals"):
            da.study(path, out=tmp_path / "out")
        assert not (tmp_path / "out").exists()

    def test_the_past_cannot_be_changed(self, problem, tmp_path):
        da.minimize(problem, SMALL, goals=LIGHT, max_generations=3, out=tmp_path)
        stored = (tmp_path / "run.json").read_text()
        with pytest.raises(da.InputError, match="Give 3 or later"):
            da.resume(tmp_path, problem=problem, goals={2: FAR}, max_generations=9)
        with pytest.raises(da.InputError, match="Pass new ones as goals="):
            da.resume(tmp_path, problem=problem, optimizer=NSGA2(population_size=12, goals=FAR))
        assert (tmp_path / "run.json").read_text() == stored


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, kind in OPTIMIZERS.items() if follows_goals(kind)])
def test_every_optimiser_that_follows_goals_reaches_them_and_resumes(problem, name, tmp_path):
    optimizer = get_optimizer(name, population_size=12, **({"memory": 32} if name == "gs-moha" else {}))
    result = da.minimize(problem, optimizer, goals={0: LIGHT, 10: FAR}, max_generations=50, out=tmp_path)
    assert result.goals_met
    assert moocore.is_nondominated(result.f).all()
    assert_same(da.resume(tmp_path, problem=problem), result)
