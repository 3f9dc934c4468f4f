import logging

import jax.numpy as jnp
import numpy as np
import pytest

import diffaero as da
from diffaero.runs.auto import choose

INTEGERS = [da.Variable.integer("n", 0, 9)]
PROBLEMS = {
    "smooth": lambda: da.Problem.from_function(jnp.sum, 0, [1]),
    "integer": lambda: da.Problem.from_function(jnp.sum, variables=INTEGERS),
    "rough": lambda: da.get_problem("hpa131"),
    "several": lambda: da.get_problem("zdt1"),
    "black box": lambda: da.Problem.from_callable(sum, 0, [1], 1),
    "black box with a jacobian": lambda: da.Problem.from_callable(sum, 0, [1], 1, jacobian=np.ones_like),
    "integer black box": lambda: da.Problem.from_callable(sum, n_obj=1, variables=INTEGERS),
    "black box of several": lambda: da.Problem.from_callable(sum, 0, [1], 3),
}


@pytest.mark.parametrize(
    ("kind", "plain", "with_goals"),
    [
        ("smooth", "lbfgsb", "moha"),
        ("integer", "tandem", "moha"),
        ("rough", "tandem", "moha"),
        ("several", "tandem", "moha"),
        ("black box", "cma-es", "nsga2"),
        ("black box with a jacobian", "lbfgsb", "moha"),
        ("integer black box", "tandem", "nsga2"),
        ("black box of several", "tandem", "nsga3"),
    ],
)
def test_auto_follows_what_a_problem_declares(kind, plain, with_goals):
    problem = PROBLEMS[kind]()
    assert [choose("Auto", problem, {}, 4000, goals).name for goals in (False, True)] == [plain, with_goals]
    assert choose("de", problem, {}, 4000, False).name == "de"


def test_a_small_budget_makes_small_rounds_for_one_objective_only():
    def batch(kind, max_evals, **settings):
        return choose("auto", PROBLEMS[kind](), settings, max_evals, False).made(settings).batch_size

    assert [batch("rough", 1000), batch("rough", 4000), batch("rough", None)] == [4, None, None]
    assert [batch("rough", 1000, batch_size=8), batch("several", 1000)] == [8, None]


@pytest.mark.parametrize(
    ("kind", "setting", "name"),
    [
        ("several", "population_size", "tandem"),
        ("several", "local_share", "moha"),
        ("smooth", "local_share", "moha"),
        ("black box", "mutation_index", "nsga2"),
    ],
)
def test_a_setting_leads_to_the_optimiser_that_has_it(kind, setting, name):
    assert choose("auto", PROBLEMS[kind](), {setting: 1}, 4000, False).name == name


def test_the_choice_is_logged_with_its_reason(caplog):
    with caplog.at_level(logging.INFO, "diffaero"):
        choose("auto", PROBLEMS["several"](), {}, 4000, False)
    assert caplog.messages == ["auto chose tandem, as there are several objectives."]
