import logging

import jax.numpy as jnp
import pytest

import diffaero as da
from diffaero.runs.auto import choose
from diffaero.runs.schedule import Amendments, starts_with_goals

PROBLEMS = {
    "smooth": lambda: da.Problem.from_function(jnp.sum, 0, [1]),
    "rough": lambda: da.get_problem("hpa131"),
    "several": lambda: da.get_problem("zdt1"),
    "black box": lambda: da.Problem.from_callable(sum, 0, [1], 1),
    "black box of several": lambda: da.Problem.from_callable(sum, 0, [1], 3),
}


@pytest.mark.parametrize(
    ("kind", "plain", "with_goals"),
    [
        ("smooth", "moha", "moha"),
        ("rough", "tandem", "moha"),
        ("several", "tandem", "moha"),
        ("black box", "nsga2", "nsga2"),
        ("black box of several", "tandem", "nsga3"),
    ],
)
def test_auto_follows_what_a_problem_declares(kind, plain, with_goals):
    problem = PROBLEMS[kind]()
    assert [choose("Auto", problem, {}, 4000, goals).name for goals in (False, True)] == [plain, with_goals]
    assert choose("de", problem, {}, 4000, False).name == "de"


def test_a_small_budget_makes_small_rounds_for_one_objective_only():
    def batch(kind, max_evals, **settings):
        return choose("auto", PROBLEMS[kind](), settings, max_evals, False).build(settings).batch_size

    assert [batch("rough", 1000), batch("rough", 4000), batch("rough", None)] == [4, None, None]
    assert [batch("rough", 1000, batch_size=8), batch("several", 1000)] == [8, None]


@pytest.mark.parametrize(
    ("kind", "setting", "name"),
    [
        ("several", "population_size", "tandem"),
        ("several", "local_share", "moha"),
        ("smooth", "batch_size", "tandem"),
        ("black box of several", "mutation_index", "nsga3"),
    ],
)
def test_a_setting_leads_to_the_optimiser_that_has_it(kind, setting, name):
    assert choose("auto", PROBLEMS[kind](), {setting: 1}, 4000, False).name == name


def test_the_choice_is_logged_with_its_reason(caplog):
    with caplog.at_level(logging.INFO, "diffaero"):
        choose("auto", PROBLEMS["several"](), {}, 4000, False)
    assert caplog.messages == ["auto chose tandem, as there are several objectives."]


def test_only_goals_of_the_first_generation_bear_on_the_choice():
    early = [[1, 2], {"f1": 1}, {}, {0: {}, 5: [1, 2]}, Amendments({None: {"f1": 1}})]
    late = [None, {5: [1, 2]}, Amendments({5: {"f1": 1}})]
    assert [starts_with_goals(goals) for goals in early + late] == [True] * 5 + [False] * 3


@pytest.mark.slow
def test_an_auto_run_takes_goals_later_and_its_schedule_replays_it(tmp_path):
    problem = da.get_problem("zdt1", n_var=5)
    da.minimize(problem, max_evals=300, out=tmp_path)
    steered = da.resume(tmp_path, optimizer="auto", goals=[0.4, 0.6], max_evals=1000)
    assert (steered.optimizer, da.load(tmp_path).optimizer, steered.goals_met) == ("tandem", "tandem", True)
    assert da.minimize(problem, goals=steered.goal_schedule, max_evals=1000).f.tolist() == steered.f.tolist()
