"""A checkpoint holds the leaves of its optimiser's state by name, so states.txt is part of the run's format.

tests/data/states-format-N.txt is that listing as it stood in an earlier format. Formats 1 and 2 have the same one.
"""

from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest

import diffaero as da
from diffaero.optimizers.goals import follows_goals
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.runs import checkpoint

DATA = Path(__file__).parents[1] / "data"
CONTINUOUS = [da.Variable(f"x{i}", 0, 1) for i in range(7)]
DISCRETE = [*CONTINUOUS[:5], da.Variable.integer("count", 1, 4), da.Variable.choice("label", [1, 2, 3])]
# The settings that choose another kind of state, and not only other sizes.
SETTINGS = {
    "moha": [{"local_step": "adam"}],
    "gs-moha": [{"local_step": "adam"}, {"local_step": "sqp"}],
    "wz-haga": [{"preset": "published"}],
}


def problem(n_obj, variables=CONTINUOUS):
    return da.Problem.from_function(lambda x: (x[:n_obj], jnp.zeros(5)), variables=variables)


def first_state(optimizer, problem):
    return eqx.filter_eval_shape(optimizer.init, problem, jax.random.PRNGKey(0))


def leaves(state, version):
    """A line for each leaf, under the name that a checkpoint of this format has for it."""
    named = zip(checkpoint.state_keys(state, version), jax.tree.leaves(state), strict=True)
    return [f"{str(key).removeprefix('state/')} {leaf.dtype} {leaf.shape}" for key, leaf in named]


def variants(name, kind, n_obj):
    plain = problem(n_obj)
    yield "with discrete variables", kind(), problem(n_obj, DISCRETE)
    yield "without derivatives", kind(), da.Problem.from_callable(print, n_obj=n_obj, n_con=5, variables=CONTINUOUS)
    if n_obj > 1:
        yield "with 3 objectives", kind(), problem(3)
    if follows_goals(kind):
        yield "with goals", kind(goals=[1] * n_obj), plain
    for settings in SETTINGS.get(name, []):
        yield f"with {settings}", kind(**settings), plain


@pytest.fixture(scope="module")
def states():
    """For each optimiser: its name, its objectives, its usual state, and the states of its variants by title."""
    found = []
    for name, kind in sorted(OPTIMIZERS.items()):
        n_obj = 1 if kind.one_objective or name in ("ego", "turbo") else 2
        others = {title: first_state(optimizer, other) for title, optimizer, other in variants(name, kind, n_obj)}
        found.append((name, n_obj, first_state(kind(), problem(n_obj)), others))
    return found


def listing(states, version):
    sections = {}
    for name, n_obj, usual_state, others in states:
        usual = leaves(usual_state, version)
        sections[f"{name}, on 7 variables, {n_obj} objective(s) and 5 constraints"] = sorted(usual)
        for title, state in others.items():
            found = leaves(state, version)
            changes = set(found) - set(usual)
            if changes:
                sections[f"{name}, what differs {title}"] = sorted(changes)
            gone = {line.split()[0] for line in usual} - {line.split()[0] for line in found}
            if gone:
                sections[f"{name}, what is absent {title}"] = sorted(gone)
    return sections


def read_listing(path):
    sections = {}
    for section in path.read_text("utf-8").strip().split("\n\n"):
        title, *lines = section.splitlines()
        sections[title[1:-1]] = lines
    return sections


@pytest.mark.slow
class TestStates:
    def test_every_optimisers_state_has_the_listed_leaves(self, states, assert_listed):
        assert_listed("states.txt", listing(states, checkpoint.FORMAT))

    @pytest.mark.parametrize("version", range(2, checkpoint.FORMAT))
    def test_the_leaves_of_an_earlier_format_map_one_to_one_onto_todays(self, states, version):
        stored = read_listing(DATA / f"states-format-{version}.txt")
        mapped = listing(states, version)
        # An optimiser that is newer than the format has no stored section.
        assert {title: mapped.get(title) for title in stored} == stored
