"""The objectives and constraints of a wing, as the scaled columns of `f` and `g`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Objective
from diffaero.errors import InputError
from diffaero.io.toml import within
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.outputs import WORST, Output, output_named
from diffaero.wing.schema import Design
from diffaero.wing.structures.walls import lamination_parameters

# Without an equilibrium an objective is worse by this many times its size. It stays finite, so that the design is
# infeasible and not failed, and its constraints can show the way back.
_PENALTY = 10

Column = Callable[[WingAnalysis], Array]


class Criteria(NamedTuple):
    """How to work out each column."""

    objectives: dict[Objective, Column]
    constraints: dict[str, Column]

    @classmethod
    def of(cls, middle: Design) -> "Criteria":
        """Those that the wing names, and those that it needs."""
        objectives: dict[Objective, Column] = {}
        for name, sense in (middle.objectives or {"mass": "minimize"}).items():
            with within(f"objectives.{name}"):
                output = output_named(middle, name)
            objective = Objective(name, output.unit, sense == "maximize")
            objectives[objective] = partial(_objective, output, objective.sign)
        constraints: dict[str, Column] = {}
        for name, column in (*_limits(middle), *_implied(middle)):
            if constraints.setdefault(name, column) is not column:
                raise InputError(f"constraints: {name[2:]} is limited twice. Keep the limit for all cases, or its own.")
        return cls(objectives, constraints)


def _limits(middle: Design) -> Iterator[tuple[str, Column]]:
    for key, limit in middle.constraints.items():
        sides = [side for side in ("at_least", "at_most") if getattr(limit, side) is not None]
        with within(f"constraints.{key}"):
            output_named(middle, key)
            if not sides or (len(sides) == 2 and limit.at_least >= limit.at_most):
                raise InputError("The limits leave no room, or are missing. Give at_least, at_most, or a band of both.")
        # The worst of the cases has kinks, so each case gets a column.
        for name in [f"{case}_{key}" for case in middle.cases] if key in WORST and len(middle.cases) > 1 else [key]:
            output = output_named(middle, name)
            for side in sides:
                size = abs(getattr(limit, side)) or output.scale
                yield f"g_{name}" + f"_{side}" * (len(sides) > 1), partial(_violation, output, key, side, size)


def _implied(middle: Design) -> Iterator[tuple[str, Column]]:
    if middle.cases:
        yield "g_equilibrium", lambda analysis: analysis.flight.disequilibrium - 1
    for name, wall in middle.walls.items():
        kinds = (
            [] if wall.in_plane is None else ["in_plane"] if wall.bending is None else ["in_plane", "bending", "stack"]
        )
        for index, kind in enumerate(kinds):
            yield f"g_{name}_{kind}", partial(_infeasibility, name, index)


def _objective(output: Output, sign: int, analysis: WingAnalysis) -> Array:
    value = sign * output.value(analysis)
    if output.holds is None or not analysis.design.cases:
        return value
    return jnp.where(
        output.holds(analysis), value, value + _PENALTY * (jnp.abs(value) + 1) * analysis.flight.disequilibrium
    )


def _violation(output: Output, key: str, side: str, size: float, analysis: WingAnalysis) -> Array:
    limit = analysis.design.constraints[key]
    excess = (output.value(analysis) - getattr(limit, side)) / (size if limit.scale is None else limit.scale)
    violation = excess if side == "at_most" else -excess
    if output.holds is None or not analysis.design.cases:
        return violation
    return jnp.where(output.holds(analysis), violation, analysis.flight.disequilibrium)


def _infeasibility(wall: str, index: int, analysis: WingAnalysis) -> Array:
    return lamination_parameters(analysis.design.walls[wall]).infeasibility()[index]
