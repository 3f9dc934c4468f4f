"""Three stages of 200 generations with seven objectives, against limits set from an independent prototype."""

import equinox as eqx
import jax
import numpy as np
import pytest
from jax import lax

import diffaero as da
from diffaero.optimizers import WZHAGA
from diffaero.runs.loop import evaluate_query

pytestmark = pytest.mark.slow

FRACTIONS = np.array([[0.6] * 7, [0.3, 0.3, 0.3, 0.5, 0.8, 0.8, 0.8], [0.8, 0.8, 0.8, 0.5, 0.3, 0.3, 0.3]])
WFG_SCALES = 2.0 * np.arange(1, 8)
LATCON_GOALS = [
    [-0.01, -3.75, -0.45, -1, -90, -360, 0.75],
    [-0.02, -6, -0.6, -2, -120, -450, 0.6],
    [-0.01, -3.75, -0.5, -2, -90, -360, 0.2],
]
# The problem's options, its goals, and the unit of hypervolume.
CASES = {
    "dtlz2": ({"n_var": 16, "n_obj": 7}, FRACTIONS, 1e-4),
    "wfg5": ({"n_var": 26, "n_obj": 7, "k": 6}, FRACTIONS * WFG_SCALES, 1e-4 * WFG_SCALES.prod()),
    "latcon": ({}, np.array(LATCON_GOALS), 1),
}


@eqx.filter_jit
def stage(problem, optimizer, state, goals):
    """The state 200 generations after a change of goals, and how many members met them in each."""

    def generation(state, _):
        state = optimizer.tell(problem, state, evaluate_query(problem, optimizer.ask(problem, state)))
        return state, (state.population.ok & (state.population.f <= goals[None]).all(axis=1)).sum()

    return lax.scan(generation, optimizer.aim(state, goals), length=200)


def fill_times_and_volumes(name, preset, seed):
    options, stages, unit = CASES[name]
    problem, optimizer = da.get_problem(name, **options), WZHAGA(preset=preset)
    state, figures = optimizer.init(problem, jax.random.PRNGKey(seed)), []
    for goals in stages:
        state, inside = stage(problem, optimizer, state, goals)
        assert inside[-1] == 100
        figures.append((1 + np.argmax(inside == 100), da.metrics.hypervolume(state.population.f, goals) / unit))
    return np.transpose(figures)


@pytest.mark.parametrize(
    ("name", "preset", "longest", "least"),
    [
        ("dtlz2", "published", (185, 30, 185), (1.4, 2.0, 1.5)),
        ("dtlz2", "tuned", (50, 15, 50), (3.2, 2.9, 3.4)),
        ("wfg5", "published", (80, 15, 130), (0.7, 1.5, 0.5)),
        ("wfg5", "tuned", (25, 12, 40), (1.2, 1.9, 1.25)),
        ("latcon", "published", (185, 40, 20), (7000, 480, 115)),
        ("latcon", "tuned", (70, 10, 20), (12000, 520, 130)),
    ],
)
def test_each_region_is_filled_soon_and_well(name, preset, longest, least):
    fill_times, volumes = np.median([fill_times_and_volumes(name, preset, seed) for seed in range(3)], axis=0)
    print(f"{name}, {preset}: fill times {fill_times}, hypervolumes {volumes.round(2)}")
    assert (fill_times <= longest).all()
    assert (volumes >= least).all()
