"""What a hybrid needs of its gradient searches, and the scales that they share."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.metrics.spacing import extent
from diffaero.optimizers.interface import Population, Query, Reply

# A constraint, in units of its size in the population, is penalised quadratically from a little inside its
# limit, so that a search tends to end on the feasible side.
PENALTY = 10.0
MARGIN = 0.02
# The value of a constraint that only holds a place, as that for an open goal does.
SLACK = -1e30


class LocalStep(Protocol):
    """A batch of searches. Their state has a mask `live` of those that want an evaluation, and their `best` points."""

    def launch(self, key: Array, population: Population, generation: Array, active: Array, before: Any) -> Any:
        """A generation's searches, of which the `active` ones run. `before` is the last generation's, or None."""

    def ask(self, space: Space, state: Any) -> Query:
        """One value and one gradient for each live search."""

    def tell(self, space: Space, state: Any, reply: Reply) -> Any:
        """Take each live search one evaluation further."""


class Scales(NamedTuple):
    """The sizes of a population's objectives and constraints, which are fit to divide by."""

    f_lowest: Array
    f_range: Array
    g_size: Array

    @classmethod
    def of(cls, population: Population) -> "Scales":
        """Those of the `ok` members."""
        _, g_range = extent(population.g, population.ok)
        largest = jnp.max(jnp.abs(population.g), axis=0, where=population.ok[:, None], initial=0)
        f_lowest, f_range = extent(population.f, population.ok)
        return cls(f_lowest, f_range, jnp.maximum(g_range, largest))
