"""The protocol of Rostami, Neri and Epitropakis (2017): WZ-HAGA and its rivals under goals that change twice.

    python examples/papers/wz_haga.py [SEEDS]

The paper had 30 seeds, and with fewer than 6 its signed-rank test cannot reach 5 %. Six take about seven minutes.

The paper's goals, run lengths and tables were not available, so only its orderings can be checked. Here a run is
three stages of 200 generations of 100 designs. The synthetic problems share the goals `SHARES`, in units of each
front's size: 0.5 for DTLZ1, 1 for the other DTLZ problems, and 2m for objective m of a WFG problem. The second and
third regions share no design on a spherical front, and the third misses the arc of DTLZ5 and DTLZ6 altogether.
NSGA-III and θ-DEA are not told the goals, as in the paper. Constrained NSGA-II is not in the paper.
"""

import argparse
import functools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import moocore
import numpy as np
import scipy

import diffaero as da
from diffaero.metrics.rank_tests import holm, rank_sum
from diffaero.optimizers import Reply
from diffaero.optimizers.registry import get_optimizer
from diffaero.problems import latcon

SIZE, GENERATIONS, N_OBJ, LEVEL = 100, 200, 7, 0.05
SHARES = np.array([[0.6] * 7, [0.3, 0.3, 0.3, 0.5, 0.8, 0.8, 0.8], [0.8, 0.8, 0.8, 0.5, 0.3, 0.3, 0.3]])
WFG, DTLZ = [f"wfg{i}" for i in (1, 3, 5, 9)], [f"dtlz{i}" for i in range(1, 7)]

PRESETS, RIVALS = ["published", "tuned"], ["NSGA-III", "θ-DEA", "g-NSGA-II", "r-NSGA-II", "WV-MOEA-P"]
BASELINE = "constrained NSGA-II"
unguided = functools.partial(get_optimizer, population_size=SIZE)
guided = functools.partial(unguided, goals={})
METHODS: dict[str, Any] = {
    **{preset: guided("wz-haga", preset=preset) for preset in PRESETS},
    "NSGA-III": unguided("nsga3", crossover_index=30),
    "θ-DEA": unguided("theta-dea"),
    "g-NSGA-II": guided("g-nsga2"),
    "r-NSGA-II": guided("r-nsga2"),
    "WV-MOEA-P": guided("wv-moea-p"),
    BASELINE: guided("nsga2"),
}

SCORE = np.dtype([("volume", float), ("count", float), ("fill", float)])
"""Of one stage: the hypervolume from the goals and the number of non-dominated members in the region at its end, and
the generations until every member was there."""
Scores = dict[str, np.ndarray]
"""For each method on one problem, of shape (seeds, stages)."""


def case(name: str) -> tuple[da.Problem, np.ndarray, np.ndarray]:
    """The problem, its goals for each stage, and the units in which its hypervolume is measured."""
    if name == "latcon":
        return da.get_problem(name), np.array(latcon.GOALS), np.ones(N_OBJ)
    if name in WFG:
        problem, units = da.get_problem(name, n_obj=N_OBJ, k=6), 2.0 * np.arange(1, N_OBJ + 1)
    else:
        problem, units = da.get_problem(name, n_obj=N_OBJ), np.full(N_OBJ, 0.5 if name == "dtlz1" else 1.0)
    return problem, SHARES * units, units


@functools.cache
def compiled(method: str, n_var: int) -> tuple[Callable[..., Any], ...]:
    """An optimiser's steps. It sees only a problem's shape, so a stand-in lets several problems share them."""
    optimizer, shape = METHODS[method], da.Problem.from_function(lambda u: u[:N_OBJ], np.zeros(n_var), 1)

    def step(state: Any, reply: Reply, spent: float) -> tuple[Any, jax.Array]:
        state = optimizer.tell(shape, optimizer.pace(state, spent), reply)
        return state, optimizer.ask(shape, state).u

    return jax.jit(lambda key: optimizer.init(shape, key)), lambda state: optimizer.ask(shape, state).u, jax.jit(step)


def run(method: str, seed: int, evaluate_query: Callable[..., Reply], n_var: int, stages: np.ndarray) -> list[tuple]:
    """The `SCORE` of each stage of one run, with the hypervolume in the problem's own units."""
    init, ask, step = compiled(method, n_var)
    state, scores = init(jax.random.PRNGKey(seed)), []
    for stage, goals in enumerate(stages):
        if METHODS[method].goals is not None:
            state = eqx.filter_jit(METHODS[method].aim)(state, goals)
        u, fill = ask(state), np.inf
        for generation in range(1, GENERATIONS + 1):
            state, u = step(state, evaluate_query(u), (stage + generation / GENERATIONS) / len(stages))
            f = np.asarray(state.population.f)
            inside = f[(f <= goals).all(axis=1)]
            fill = min(fill, generation) if len(inside) == SIZE else fill
        count = moocore.is_nondominated(inside, keep_weakly=True).sum() if len(inside) else 0
        scores.append((da.metrics.hypervolume(inside, goals), count, fill))
    return scores


def signed_rank(ours: np.ndarray, theirs: np.ndarray) -> int:
    """1 if our values are significantly higher by the two-sided test, -1 if they are lower, and otherwise 0."""
    if np.array_equal(ours, theirs):
        return 0
    higher, lower = (scipy.stats.wilcoxon(ours, theirs, alternative=side).pvalue for side in ("greater", "less"))
    return int(higher < LEVEL / 2) - int(lower < LEVEL / 2)


def compare(name: str, seeds: int) -> Scores:
    """Run every method on one problem, and print a row for each."""
    problem, stages, units = case(name)
    evaluate_query, scores = jax.jit(lambda u: Reply(*problem.evaluate(problem.from_unit(u)))), {}
    print(f"\n| {name} | hypervolume | in the region | fill time |", *(f"{preset} is |" for preset in PRESETS))
    print("|---" * (4 + len(PRESETS)) + "|")
    for method in METHODS:
        score = scores[method] = np.array(
            [run(method, s, evaluate_query, problem.n_var, stages) for s in range(seeds)], SCORE
        )
        score["volume"] /= units.prod()
        cells = [" / ".join(f"{value:.4g}" for value in np.median(score[part], axis=0)) for part in SCORE.names]
        for preset in PRESETS:
            verdicts = [] if method in PRESETS else map(signed_rank, scores[preset]["volume"].T, score["volume"].T)
            cells.append(" ".join("=+-"[verdict] for verdict in verdicts))
        print(f"| {method} |", *(f"{cell.replace('inf', 'never')} |" for cell in cells), flush=True)
    return scores


def overall(scores: Scores) -> dict[str, np.ndarray]:
    """One figure for each run: the mean over the stages of its hypervolume, as a share of the greatest there."""
    greatest = np.max([score["volume"] for score in scores.values()], axis=(0, 1))
    return {method: (s["volume"] / np.where(greatest > 0, greatest, 1)).mean(axis=1) for method, s in scores.items()}


def claims(results: dict[str, Scores], preset: str) -> Iterator[tuple[str, bool, str]]:
    """Each of the paper's claims, whether it holds for this preset, and the evidence."""

    def median(name: str, method: str, part: str) -> np.ndarray:
        return np.median(results[name][method][part], axis=0)

    def beaten(names: list[str], rivals: list[str]) -> list[str]:
        best = {name: np.max([median(name, rival, "volume") for rival in rivals], axis=0) for name in names}
        return [f"{n} {i + 1}" for n in names for i in np.flatnonzero(best[n] > median(n, preset, "volume"))]

    def listed(items: list[str]) -> str:
        return f"{len(items)} ({', '.join(items)})" if items else "none"

    best, surely = [], []
    for name in WFG + DTLZ:
        shares = overall(results[name])
        best += [name] * all(signed_rank(shares[preset], shares[rival]) > 0 for rival in RIVALS)
        superiority, p = np.transpose([rank_sum(shares[rival], shares[preset]) for rival in RIVALS])
        surely += [name] * bool(np.all((superiority > 0.5) & (holm(p) < LEVEL)))
    evidence = f"{listed(best)}; by the rank-sum test with Holm's correction, {len(surely)}"
    yield "significantly best on 8 of the 10 synthetic problems", len(best) >= 8, evidence

    for claim, names, most in ("at most 2 of the 12 WFG stages", WFG, 2), ("no DTLZ stage", DTLZ, 0):
        lost = beaten(names, RIVALS)
        evidence = f"{listed(lost)}; by {BASELINE}, {len(beaten(names, [BASELINE]))}"
        yield f"beaten on median hypervolume in {claim}", len(lost) <= most, evidence

    theirs, ours = (median("wfg1", method, "count")[:2] for method in ("g-NSGA-II", preset))
    yield "g-NSGA-II has more in the region in WFG1's stages 1 and 2", all(theirs > ours), f"{theirs} against {ours}"

    reached = [method for method in (preset, *RIVALS) if results["dtlz3"][method]["count"].any()]
    yield "nobody reaches DTLZ3's region", not reached, f"reached in some run by {listed(reached)}"

    fill = median("latcon", preset, "fill")[1:]
    yield "on LATCON all are back in the region within 10 generations", all(fill <= 10), f"{fill} generations"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", nargs="?", type=int, default=6, help="how many; 6 by default")
    seeds = parser.parse_args().seeds
    print(f"Medians of {seeds} runs, as stage 1 / 2 / 3. Hypervolumes are exact. WZ-HAGA's presets come first.")
    print(
        "In each stage a preset's hypervolume is higher (+), lower (-) or neither (=) by Wilcoxon's signed-rank test."
    )
    results = {name: compare(name, seeds) for name in ["latcon", *WFG, *DTLZ]}
    for preset in PRESETS:
        print(f"\nThe paper's claims for WZ-HAGA, with the preset {preset}:")
        for claim, holds, evidence in claims(results, preset):
            print(f"- {'Holds' if holds else 'Does not hold'}: {claim}. Here: {evidence}.")
