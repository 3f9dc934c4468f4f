"""The generation that the methods without derivatives share: draw designs from a model, evaluate them, learn."""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.operators import variation
from diffaero.optimizers.operators.duplicates import remember
from diffaero.optimizers.single.base import SingleObjective, keep_best

# The share of designs whose discrete variables may mutate, which keeps a narrow model from settling on one level.
_RESTLESS = 0.3
_REMEMBERED = 1024


class SamplerState(NamedTuple):
    """The state between two generations."""

    key: Array
    generation: Array
    population: Population
    batch: Population
    """The next generation. Its rows that are not `ok` are to be evaluated."""
    afresh: Array
    """Whether the batch is a sample of the whole box, from which a new model is to begin."""
    model: Any
    seen: Array
    """With discrete variables, fingerprints of the latest designs, newest first."""


class Sampler(SingleObjective):
    """A method that only ever compares designs. A kind of it has a model of where good ones lie, in a continuous box.

    When the model is exhausted the search begins again. Discrete variables are dealt with here.
    """

    @abstractmethod
    def _begin(self, key: Array, sample: Population) -> Any:
        """The first model, from an evaluated sample, best first."""

    @abstractmethod
    def _draw(self, key: Array, model: Any, size: int) -> tuple[Any, Array]:
        """The model, remembering what it needs of this draw, and `size` points of the unit box."""

    @abstractmethod
    def _learn(self, space: Space, model: Any, batch: Population) -> tuple[Any, Array]:
        """The model after seeing the legal designs that its points became, and whether it is exhausted."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> SamplerState:
        key, sampling = jax.random.split(key)
        sample = self._first_sample(problem, sampling, known)
        model = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._begin, key, sample))
        seen, nobody = jnp.zeros(_REMEMBERED * problem.space.has_discrete, int), jnp.zeros_like(sample.ok)
        return SamplerState(
            key, jnp.zeros((), int), sample._replace(ok=nobody), sample, jnp.ones((), bool), model, seen
        )

    def ask(self, problem: Problem, state: SamplerState) -> Query:
        return Query(state.batch.u, ~state.batch.ok)

    def tell(self, problem: Problem, state: SamplerState, reply: Reply) -> SamplerState:
        key, beginning, drawing, mending = jax.random.split(state.key, 4)
        space, size = problem.space, len(state.batch.ok)
        batch = select_rows(state.batch.ok, state.batch, Population(state.batch.u, reply.f, reply.g, reply.ok))
        population = keep_best(state.population, batch)
        model, afresh = lax.cond(
            state.afresh,
            # Failed designs say nothing of where to look.
            lambda: (self._begin(beginning, batch.take(batch.best_first())), ~batch.ok.any()),
            lambda: self._learn(space, state.model, batch),
        )
        afresh |= _is_outdone(batch, population)
        model, u = self._draw(drawing, model, size)
        seen = remember(state.seen, batch.u)
        if space.has_discrete:
            u = _made_legal(mending, space, u, population, seen)
        u = lax.cond(afresh, lambda: variation.latin_hypercube(drawing, space, size), lambda: u)
        batch = Population.empty(problem, size)._replace(u=u)
        return SamplerState(key, state.generation + 1, population, batch, afresh, model, seen)


def _is_outdone(batch: Population, population: Population) -> Array:
    """Whether a feasible batch is settling so far above the best design known that refining it would be a waste."""
    return (batch.violations == 0).all() & (100 * jnp.ptp(batch.f) < batch.f.min() - population.f[0, 0])


def _made_legal(key: Array, space: Space, u: Array, population: Population, seen: Array) -> Array:
    """Legal designs near `u`, new if possible. Labels have no nearness, so each comes from a tournament's winner."""
    mating, lottery, mutation, novelty = jax.random.split(key, 4)
    donors = variation.tournament(mating, jnp.arange(len(u)), u.size).reshape(u.shape)
    u = space.snap(jnp.where(space.ordered[None], u, jnp.take_along_axis(population.u, donors, axis=0)))
    restless = (jax.random.uniform(lottery, (len(u), 1)) < _RESTLESS) & (space.levels > 0)[None]
    u = jnp.where(restless, variation.mutate(mutation, space, u, variation.MUTATION_INDEX), u)
    return variation.mutate_until_new(novelty, space, u, variation.MUTATION_INDEX, seen)
