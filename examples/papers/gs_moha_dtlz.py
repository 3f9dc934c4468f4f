"""Table 5 of Cao, Tang, Zhu and Zhao (2023): IGD after 300 true evaluations.

    python examples/papers/gs_moha_dtlz.py

As in the paper, the budget counts evaluations and not gradients. `minimize` counts both, so this drives the optimiser
by ask and tell, which also lets the problems of one size share its compiled steps. It takes about ten minutes.
"""

import equinox as eqx
import jax
import moocore
import numpy as np

import diffaero as da
from diffaero.runs.loop import evaluate_query

BUDGET, SEEDS = 300, range(5)
# The paper's mean IGD of GS-MOHA on DTLZ1 to DTLZ7, by the number of variables.
PUBLISHED = {
    10: (44.856, 0.063519, 124.79, 0.37943, 0.037622, 1.4268, 0.13062),
    20: (103.78, 0.071353, 456.57, 0.57216, 0.043125, 8.1262, 0.17846),
    30: (267.45, 0.093448, 698.58, 0.74431, 0.090656, 13.062, 0.19245),
}
optimizer = da.optimizers.GSMOHA()
init, ask, tell, evaluate = map(eqx.filter_jit, (optimizer.init, optimizer.ask, optimizer.tell, evaluate_query))


def igd(problem: da.Problem, like: da.Problem, seed: int) -> float:
    """Of all non-dominated designs that were truly evaluated. The optimiser sees `like`, of the same size."""
    state, found, spent = init(like, jax.random.PRNGKey(seed)), [], 0
    while (spent := spent + (query := ask(like, state)).live.sum()) <= BUDGET:
        reply = jax.device_get(evaluate(problem, query))
        found.append(reply.f[reply.ok])
        state = tell(like, state, reply)
    return da.metrics.igd(moocore.filter_dominated(np.concatenate(found)), problem.pareto_front())


print("| problem | variables | published | ours | shifted |\n|---|---|---|---|---|")
matched = 0
for n_var, figures in PUBLISHED.items():
    like = da.get_problem("dtlz1", n_var=n_var, n_obj=3)
    for number, published in enumerate(figures, 1):
        problems = (da.get_problem(f"dtlz{number}", n_var=n_var, n_obj=3, shift=shift) for shift in (False, True))
        plain, shifted = (np.median([igd(problem, like, seed) for seed in SEEDS]) for problem in problems)
        matched += plain <= published
        print(f"| DTLZ{number} | {n_var} | {published:.3g} | {plain:.3g} | {shifted:.3g} |", flush=True)
print(f"Matched or beaten: {matched} of {sum(map(len, PUBLISHED.values()))}")
