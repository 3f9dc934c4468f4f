"""The true evaluations from which surrogates are trained, and the surrogates of every output."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.errors import InputError, unknown_name
from diffaero.metrics.dominance import ranks
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.operators.duplicates import fingerprints, is_among, repeats
from diffaero.surrogates.kinds import SURROGATES
from diffaero.surrogates.model import check_size

# Designs that agree to this many decimals of the unit box count as one.
_DECIMALS = 7
# An optimiser trains again and again, and needs only a ranking: so it spends less on each fit than `fit` does.
_CHEAP_SETTINGS = {"likelihood_rows": 96, "likelihood_steps": 8, "max_rows": 256, "iterations": 30}


class Samples(NamedTuple):
    """A fixed number of evaluated designs, newest first. Failed ones are kept too, so as not to be asked for again."""

    designs: Population
    jacobians: Array
    """Shape (rows, n_obj + n_con, n_var), and NaN where unknown."""
    filled: Array

    @classmethod
    def of(cls, designs: Population, filled: Array, jacobians: Array | None = None) -> "Samples":
        """These designs, with the Jacobians of the first rows."""
        unknown = jnp.full((len(filled), designs.f.shape[1] + designs.g.shape[1], designs.u.shape[1]), jnp.nan)
        if jacobians is None:
            return cls(designs, unknown, filled)
        return cls(designs, unknown.at[: len(jacobians)].set(jacobians), filled)

    @classmethod
    def first(cls, problem: Problem, size: int, known: Population | None) -> "Samples":
        """Room for `size` designs, holding the `known` ones."""
        empty = cls.of(Population.empty(problem, size), jnp.zeros(size, bool))
        return empty if known is None else empty.joined(cls.of(known, jnp.ones_like(known.ok)))

    def with_reply(self, query: Query, reply: Reply) -> "Samples":
        """With the answer to a query whose merits, if any, are `jacobian_merits`."""
        designs = Population(query.u, reply.f, reply.g, reply.ok & query.live)
        return self.joined(Samples.of(designs, query.live, reply.gradients))

    def joined(self, new: "Samples") -> "Samples":
        """With newer designs. When they do not all fit, the newest third stay, and then the best."""
        size = len(self.filled)
        pool = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), new, self)
        distinct = pool.filled & ~repeats(_rounded_fingerprints(pool.designs.u), pool.filled)
        rank = ranks(pool.designs.f, jnp.where(distinct, pool.designs.violations, jnp.inf), size)
        rank = jnp.where(jnp.cumsum(distinct) <= size // 3, -1, rank)
        kept = jnp.sort(jnp.lexsort((rank, ~distinct))[:size])
        pool = pool._replace(designs=pool.designs._replace(ok=pool.designs.ok & distinct), filled=distinct)
        return jax.tree.map(lambda a: a[kept], pool)

    def holds(self, u: Array) -> Array:
        """Which of these designs have been evaluated."""
        return is_among(_rounded_fingerprints(u), jnp.where(self.filled, _rounded_fingerprints(self.designs.u), 0))

    def train(self, surrogate: Any) -> "Models":
        """A surrogate of each objective and constraint."""
        u, f, g, ok = self.designs

        def train_one(output: tuple[Array, Array]) -> Any:
            values, gradients = output
            return surrogate.train(u, values, gradients, ok, ok & jnp.isfinite(gradients).all(axis=1))

        return Models(lax.map(train_one, (jnp.hstack([f, g]).T, self.jacobians.swapaxes(0, 1))))


class Models(NamedTuple):
    """Trained surrogates, stacked. Results have a row for each design, with `f` and then `g`."""

    trained: Any

    def mean(self, u: Array) -> Array:
        """The predictions."""
        return lax.map(lambda model: jax.vmap(model.mean)(u), self.trained).T

    def variance(self, u: Array) -> Array:
        """The variances of the predictions."""
        return lax.map(lambda model: jax.vmap(model.variance)(u), self.trained).T


def jacobian_merits(problem: Problem, rows: int) -> Merit:
    """The merits whose gradients are the whole Jacobian, at each of so many rows."""
    count = problem.n_obj + problem.n_con
    weights, multipliers = jnp.split(jnp.broadcast_to(jnp.eye(count), (rows, count, count)), [problem.n_obj], axis=2)
    return Merit(weights, multipliers, jnp.zeros_like(multipliers))


def surrogate_name(name: str) -> str:
    """Check the `surrogate` setting of an optimiser."""
    known = ["auto", *SURROGATES]
    if str(name).lower() not in known:
        raise unknown_name("surrogate", name, known)
    return name.lower()


def choose_surrogate(name: str, problem: Problem, memory: int, with_gradients: str, without: str) -> Any:
    """The surrogate of this name, or for "auto" the one that suits the problem, if it can hold `memory` designs."""
    if name == "auto":
        name = with_gradients if problem.has_derivatives else without
    kind = SURROGATES[name]
    if kind.uses_gradients and not problem.has_derivatives:
        raise InputError(f"The surrogate {name} needs gradients, and the problem has none. Use kriging or kpls.")
    names = {field.name for field in dataclasses.fields(kind)}
    surrogate = kind(**{setting: value for setting, value in _CHEAP_SETTINGS.items() if setting in names})
    check_size(surrogate, memory, problem.n_var, problem.n_obj + problem.n_con)
    return surrogate


def _rounded_fingerprints(u: Array) -> Array:
    return fingerprints(jnp.round(u, _DECIMALS))
