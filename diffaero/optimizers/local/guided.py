"""Gradient searches under goals: one that seeks the region, and the usual ones, for which the goals are constraints."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.trees import select, select_rows
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.local.approach import Approach
from diffaero.optimizers.local.interface import SLACK, LocalStep

_STEPS_IN_GENERATION, _GENERATIONS_ALONE = 40, 8
# The children of a single design would take long to spread over the region.
_FOOTHOLDS = 6


class Guided(NamedTuple):
    """The state of the searches, with the approach as the first. All but `best` has a constraint for each goal."""

    age: Array
    """The generations in which the approach has run since the goals were set."""
    approach: Approach
    steps_left: Array
    is_alone: Array
    """Whether it has this generation to itself, as it needs far less than a population costs."""
    searches: Any
    g: Array
    """What each of the `searches` was last told."""
    best: Population

    @property
    def live(self) -> Array:
        """Which searches want an evaluation."""
        return jnp.append(self.steps_left > 0, self.searches.live)


class GuidedStep(NamedTuple):
    """A `LocalStep` made to follow goals. If it `approaches`, it does so whenever few members are inside the region."""

    step: LocalStep
    goals: Array
    approaches: bool

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: Guided | None
    ) -> Guided:
        members, (own, key) = self._constrained(population), jax.random.split(key)
        limits = jnp.concatenate([jnp.zeros(population.g.shape[1]), jnp.abs(self.goals)])
        age = jnp.zeros((), int) if before is None else before.age
        is_inside = members.violations == 0
        approach = Approach.start(own, members._replace(ok=members.ok & ~is_inside), limits, age == 0)
        if before is not None:
            approach = select((age > 0) & (before.approach.patience > 0), before.approach, approach)
        is_needed = (is_inside.sum() < _FOOTHOLDS) & jnp.isfinite(self.goals).any()
        runs = self.approaches & is_needed & (approach.patience > 0) & (generation > 0)
        best = population.take(jnp.zeros(1 + len(active), int))._replace(ok=jnp.zeros(1 + len(active), bool))
        is_alone = runs & (age < _GENERATIONS_ALONE)
        searches = self.step.launch(key, members, generation, active & ~is_alone, before and before.searches)
        steps = jnp.where(runs, _STEPS_IN_GENERATION, jnp.zeros_like(age))
        return Guided(age + runs, approach, steps, is_alone, searches, searches.best.g, best)

    def ask(self, space: Space, state: Guided) -> Query:
        query, n_con = self.step.ask(space, state.searches), state.best.g.shape[1]
        assert query.merits is not None
        pull = state.approach.pull
        own = Merit(jnp.zeros_like(self.goals), pull, jnp.zeros_like(pull))
        merits = jax.tree.map(lambda a, b: jnp.concatenate([a[None, None], b]), own, query.merits)
        # A merit's weights are fixed before its values are known, so those for the goals trail by one evaluation.
        weights = merits.weights + merits.pull(jnp.vstack([state.approach.g, state.g])[:, None])[..., n_con:]
        merits = Merit(weights, merits.multipliers[..., :n_con], merits.penalties[..., :n_con])
        return Query(jnp.vstack([state.approach.u, query.u]), state.live, merits)

    def tell(self, space: Space, state: Guided, reply: Reply) -> Guided:
        assert reply.gradients is not None
        here = self._constrained(Population(self.ask(space, state).u, reply.f, reply.g, reply.ok & state.live))
        runs, rest = state.live[0], here.take(slice(1, None))
        approach = select(
            runs, state.approach.advance(space, here.take(jnp.array(0)), reply.gradients[0, 0]), state.approach
        )
        searches = self.step.tell(space, state.searches, Reply(rest.f, rest.g, rest.ok, reply.gradients[1:]))
        best = jax.tree.map(lambda a: a[None], approach.best._replace(ok=runs | state.best.ok[0])).join(searches.best)
        return state._replace(
            approach=approach,
            steps_left=jnp.where(runs & (approach.patience > 0), state.steps_left - 1, 0),
            searches=searches,
            g=select_rows(rest.ok, rest.g, state.g),
            best=best._replace(g=best.g[:, : reply.g.shape[1]]),
        )

    def _constrained(self, designs: Population) -> Population:
        excess = jnp.where(jnp.isfinite(self.goals)[None], designs.f - self.goals[None], SLACK)
        return designs._replace(g=jnp.hstack([designs.g, excess]))
