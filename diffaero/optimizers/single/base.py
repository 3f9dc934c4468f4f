"""What the optimisers for one objective share: their size, their first sample, and how they compare designs."""

from abc import abstractmethod
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.errors import InputError
from diffaero.optimizers.evolutionary.generation import size_setting
from diffaero.optimizers.interface import Optimizer, Population
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.variation import latin_hypercube


class SingleObjective(Optimizer):
    """An optimiser for one objective, whose `population` is the best designs that it has evaluated, best first."""

    one_objective: ClassVar[bool] = True

    population_size: int | None = size_setting("population_size", 4)

    @abstractmethod
    def _usual_size(self, n_var: int) -> int:
        """The default `population_size`."""

    def _first_sample(self, problem: Problem, key: Array, known: Population | None) -> Population:
        """The best `known` designs, filled up from a Latin hypercube. The rows that are not `ok` await evaluation."""
        require_one_objective(problem, "Use moha, nsga2 or nsga3.")
        size = self.population_size or self._usual_size(problem.n_var)
        sample = Population.empty(problem, size)._replace(u=latin_hypercube(key, problem.space, size))
        return sample if known is None else keep_best(sample, known)


def require_one_objective(problem: Problem, remedy: str) -> None:
    """Refuse a problem with several."""
    if problem.n_obj != 1:
        raise InputError(f"This optimiser takes one objective, and the problem has {problem.n_obj}. {remedy}")


def keep_best(population: Population, new: Population) -> Population:
    """The best of both, as many as `population` has. Duplicates come after all distinct designs, and failures last."""
    pool = population.join(new).blanked()
    pool = pool.take(pool.best_first())
    last = ~pool.ok | repeats(fingerprints(pool.u), pool.ok)
    return pool.take(jnp.argsort(last)[: len(population.ok)])


def beats(a: Population, b: Population) -> Array:
    """Row for row, whether `a` has less violation than `b`, or as little and a lower objective (Deb 2000)."""
    return (a.violations < b.violations) | (a.ok & (a.violations == b.violations) & (a.f[..., 0] < b.f[..., 0]))


def has_collapsed(designs: Population) -> Array:
    """Whether the designs differ by no more than rounding, in place or in what decides their order."""
    feasible = designs.violations == 0
    values = jnp.where(feasible, designs.f[:, 0], designs.violations)
    is_flat = designs.ok.all() & (feasible == feasible[0]).all() & (jnp.ptp(values) <= 1e-14 * jnp.abs(values[0]))
    return is_flat | (jnp.ptp(designs.u, axis=0).max() < 1e-15)
