"""TANDEM without each of its parts, on a problem of the kind that the part is there for.

    python examples/benchmarks/tandem_ablation.py

It takes about ten minutes. The variants reach into TANDEM's private parts, so they are no pattern to follow.
"""

import logging
from unittest import mock

import jax.numpy as jnp
import numpy as np

import diffaero as da
from diffaero.optimizers import TANDEM
from diffaero.optimizers.hybrid.tandem import selection
from diffaero.optimizers.hybrid.tandem.offspring import Operator

SEEDS = range(7)


class NoAdam(TANDEM):
    def _relative_rewards(self, state: object) -> jnp.ndarray:
        return super()._relative_rewards(state).at[Operator.ADAM].set(-0.5)


class FixedProbabilities(TANDEM):
    def _relative_rewards(self, state: object) -> jnp.ndarray:
        return jnp.ones(len(Operator))


class FullFromTheStart(TANDEM):
    def init(self, *arguments: object) -> object:
        state = super().init(*arguments)
        return state._replace(capacity=jnp.array(len(state.population.ok), float))


class EvenArchive(TANDEM):
    favours_converged = False


class HardLimits(TANDEM):
    def tell(self, *arguments: object) -> object:
        with mock.patch.object(selection, "_SOFT_PENALTY", 1e6):
            return super().tell(*arguments)


CASES = {
    ("zdt1", ("shift", True)): [NoAdam(), FixedProbabilities()],
    ("dtlz3", ("shift", True)): [FullFromTheStart(), TANDEM(candidates=1), FixedProbabilities()],
    ("dtlz2", ("shift", True), ("n_obj", 8)): [EvenArchive()],
    ("goland",): [TANDEM(candidates=1), HardLimits()],
}

logging.getLogger("diffaero").setLevel(logging.ERROR)
for (name, *options), variants in CASES.items():
    problem = da.get_problem(name, **dict(options))
    for optimizer in [TANDEM(), *variants]:
        fronts = [da.minimize(problem, optimizer, seed=seed).f for seed in SEEDS]
        if name == "goland":
            measure, values = "hypervolume", [da.metrics.hypervolume(f, problem.description.reference) for f in fronts]
        else:
            measure, values = "IGD+", [da.metrics.igd_plus(f, problem.pareto_front(2000)) for f in fronts]
        print(
            f"{name}, {optimizer}: {measure} {np.median(values):.4g} ({min(values):.4g} to {max(values):.4g})",
            flush=True,
        )
