"""A small engineering model, and the two kinds of problem that are made of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.core.variables import Variable
from diffaero.numerics.roots import zero_with_derivative

Values = tuple[list[Array], list[Array]]
"""The objectives, each in its own sign, and the constraints, which are met where at most zero."""

_NOTE = "This is a benchmark as Tanabe and Ishibuchi's program computes it, with its quirks kept."


@dataclass(frozen=True)
class Model:
    """Formulas that take one number for each variable, with the names of what goes in and comes out."""

    formulas: Callable[..., Values]
    variables: Sequence[Variable]
    objectives: Sequence[Objective]
    constraints: Sequence[str]


def model(
    variables: Sequence[Variable], objectives: Sequence[Objective], constraints: str = ""
) -> Callable[[Callable[..., Values]], Model]:
    """Make a `Model` of the decorated formulas. `constraints` holds their names, with spaces between."""
    return lambda formulas: Model(formulas, variables, objectives, [f"g_{name}" for name in constraints.split()])


def nonzero(divisor: Array) -> Array:
    """`divisor`, or 1e-12 where it is 0 and the published formula has no value."""
    return jnp.where(divisor == 0, 1e-12, divisor)


class RealWorld(Problem):
    """A model as a problem. As in the authors' program, a discrete variable is read as its nearest legal value."""

    model: ClassVar[Model]

    def __init__(self, objectives: Sequence[Objective], constraints: Sequence[str]) -> None:
        name = type(self).__name__.lower()
        variables = tuple(self.model.variables)
        super().__init__(Description(name, variables, tuple(objectives), tuple(constraints), options=(), note=_NOTE))

    @property
    def has_search_directions(self) -> bool:
        return self.space.has_discrete

    def compute(self, x: Array) -> tuple[Array, Array]:
        return self._objectives_and_constraints(self._rounded(x))

    def compute_for_search(self, x: Array) -> tuple[Array, Array]:
        # Rounding has no derivative, so the surrogate gradient is that of the formulas at the rounded design.
        return self._objectives_and_constraints(lax.stop_gradient(self._rounded(x)) + zero_with_derivative(x))

    def _rounded(self, x: Array) -> Array:
        return jnp.stack([_nearest_legal(*pair) for pair in zip(self.model.variables, x, strict=True)])

    def _objectives_and_constraints(self, x: Array) -> tuple[Array, Array]:
        objectives, constraints = self.model.formulas(*x)
        f = [objective.sign * value for objective, value in zip(self.model.objectives, objectives, strict=True)]
        return jnp.array(f), jnp.array(constraints)


class RE(RealWorld):
    """The real-world problems of Tanabe and Ishibuchi. Any constraints are summed in a last objective."""

    def __init__(self) -> None:
        objectives = list(self.model.objectives)
        if self.model.constraints:
            objectives.append(Objective("total_violation"))
        super().__init__(objectives, ())

    def _objectives_and_constraints(self, x: Array) -> tuple[Array, Array]:
        f, g = super()._objectives_and_constraints(x)
        if g.size:
            f = jnp.append(f, jnp.maximum(g, 0).sum())
        return f, g[:0]


class CRE(RealWorld):
    """Eight of the RE problems, with their constraints kept."""

    def __init__(self) -> None:
        super().__init__(self.model.objectives, self.model.constraints)


def problem_classes(family: type[RealWorld], models: dict[int, Model]) -> list[type[RealWorld]]:
    """A kind of problem for each model, named by the family and the model's number."""
    return [
        type(f"{family.__name__}{number}", (family,), {"model": model, "__module__": __name__})
        for number, model in models.items()
    ]


def _nearest_legal(variable: Variable, x: Array) -> Array:
    if variable.values:
        values = jnp.array(variable.values)
        return values[jnp.argmin(jnp.abs(values - x))] + 0 * lax.stop_gradient(x)  # A NaN stays one.
    return jnp.round(x) if variable.levels else x
