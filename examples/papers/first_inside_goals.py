"""What it costs to find a first feasible design that meets the goals: MOHA, WZ-HAGA and constrained NSGA-II.

    python examples/papers/first_inside_goals.py [PROBLEM ...]

The cost is evaluations plus gradient passes, from the very first. Each optimiser is driven by hand, so that counting
stops at that design and nobody is charged for the rest of a population. It takes a few minutes.
"""

import argparse

import equinox as eqx
import jax
import numpy as np

import diffaero as da
from diffaero.optimizers.goals import Steerable, goal_point
from diffaero.optimizers.registry import get_optimizer
from diffaero.problems.latcon import GOALS
from diffaero.runs.loop import evaluate_query

CASES = {
    "latcon": ({}, GOALS[0]),
    "dtlz2": ({"n_var": 16, "n_obj": 7}, [0.6] * 7),
    "hpa541": ({}, {"drag": 25, "speed": 9, "twist": 0.5, "span_efficiency": 0.95, "empty_mass": 27}),
}
SETTINGS = {"moha": {}, "wz-haga": {}, "nsga2": {"population_size": 100}}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("problems", nargs="*", default=list(CASES), help=f"from {', '.join(CASES)}")
parser.add_argument("--seeds", type=int, default=11)
parser.add_argument("--budget", type=int, default=20_000, help="a run that costs more counts as infinite")
arguments = parser.parse_args()
if not set(arguments.problems) <= set(CASES):
    parser.error(f"The problems are {', '.join(CASES)}.")

evaluate = eqx.filter_jit(evaluate_query)
call = eqx.filter_jit(lambda method, *inputs: method(*inputs))


def cost_of_first(problem: da.Problem, optimizer: Steerable, seed: int) -> float:
    """The cost up to and with the first design inside."""
    goals = np.asarray(goal_point(optimizer.goals, problem.description))
    state, spent = call(optimizer.init, problem, jax.random.PRNGKey(seed)), 0
    while spent < arguments.budget:
        query = jax.device_get(call(optimizer.ask, problem, state))
        reply = jax.device_get(evaluate(problem, query))
        costs = query.live.astype(int)
        if query.merits is not None:
            rows, passes = query.merits.weights.shape[:2]
            costs[:rows] *= 1 + passes
        inside = reply.ok & (reply.f <= goals).all(axis=1) & (reply.g <= 0).all(axis=1)
        if inside.any():
            return spent + costs[: inside.argmax() + 1].sum()
        state, spent = call(optimizer.tell, problem, state, reply), spent + costs.sum()
    return np.inf


print(f"| median (range) of {arguments.seeds} seeds | MOHA | WZ-HAGA | NSGA-II | MOHA over the better |")
print("|---|---|---|---|---|")
for name in arguments.problems:
    options, goals = CASES[name]
    problem = da.get_problem(name, **options)
    optimizers = [get_optimizer(kind, goals=goals, **settings) for kind, settings in SETTINGS.items()]
    costs = [[cost_of_first(problem, optimizer, seed) for seed in range(arguments.seeds)] for optimizer in optimizers]
    ours, *others = np.median(costs, axis=1)
    cells = [f"{np.median(row):,.0f} ({min(row):,.0f} to {max(row):,.0f})" for row in costs]
    print(f"| {name} | {' | '.join(cells)} | {ours / min(others):.2f} |", flush=True)
