"""The objectives and constraints of a wing, as the scaled columns of `f` and `g`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Objective
from diffaero.errors import InputError
from diffaero.io.toml import within
from diffaero.wing.analyses import ANALYSES
from diffaero.wing.analyses.base import Analysis, WingAnalysis
from diffaero.wing.analyses.performance import Performance
from diffaero.wing.outputs import WingOutput, is_worst_case, output_named
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.schema import given_keys
from diffaero.wing.structures.walls import lamination_parameters

# Without an equilibrium an objective is worse by this many times its size. It stays finite, so that the design is
# infeasible and not failed, and its constraints can show the way back.
_PENALTY = 10
# In the order of `LaminationParameters.infeasibility`.
_FEASIBLE_REGIONS = ("in_plane", "bending", "stack")

Column = Callable[[WingAnalysis], Array]


class Criteria(NamedTuple):
    """How to work out each column."""

    objectives: dict[Objective, Column]
    constraints: dict[str, Column]

    @classmethod
    def of(cls, middle: PlainDesign) -> "Criteria":
        """Those that the wing names, and those that it needs."""
        objectives: dict[Objective, Column] = {}
        for name, sense in (middle.objectives or {"mass": "minimize"}).items():
            with within(f"objectives.{name}"):
                output = output_named(middle, name)
            objective = Objective(name, output.unit, sense == "maximize")
            objectives[objective] = partial(_objective, output, objective.sign)
        constraints: dict[str, Column] = {}
        for name, column in (*_limits(middle), *_of_analyses(middle), *_of_laminates(middle)):
            if name in constraints:
                raise InputError(f"constraints: {name[2:]} is limited twice. Keep the limit for all cases, or its own.")
            constraints[name] = column
        return cls(objectives, constraints)


def _limits(middle: PlainDesign) -> Iterator[tuple[str, Column]]:
    for key, limit in middle.constraints.items():
        sides = given_keys(limit, "at_least", "at_most")
        is_empty = limit.at_least is not None and limit.at_most is not None and limit.at_least >= limit.at_most
        with within(f"constraints.{key}"):
            output_named(middle, key)
            if not sides or is_empty:
                raise InputError("The limits leave no room, or are missing. Give at_least, at_most, or a band of both.")
        names = [key]
        # The worst of the cases has kinks, so each case gets a column.
        if is_worst_case(key) and len(middle.cases) > 1:
            names = [f"{case}_{key}" for case in middle.cases]
        for name in names:
            output = output_named(middle, name)
            for side in sides:
                size = abs(getattr(limit, side)) or output.scale
                column_name = f"g_{name}_{side}" if len(sides) > 1 else f"g_{name}"
                yield column_name, partial(_violation, output, key, side, size)


def _of_analyses(middle: PlainDesign) -> Iterator[tuple[str, Column]]:
    for kind in ANALYSES:
        for name, constraint in kind.constraints(middle).items():
            yield name, partial(_read, kind, constraint)


def _of_laminates(middle: PlainDesign) -> Iterator[tuple[str, Column]]:
    """Lamination parameters must stay in their feasible regions."""
    for name, wall in middle.walls.items():
        if wall.in_plane is None:
            continue
        regions = _FEASIBLE_REGIONS[:1] if wall.bending is None else _FEASIBLE_REGIONS
        for index, region in enumerate(regions):
            yield f"g_{name}_{region}", partial(_infeasibility, name, index)


def _objective(output: WingOutput, sign: int, wing: WingAnalysis) -> Array:
    value = sign * output.value(wing)
    if output.is_valid is None or not wing.design.cases:
        return value
    penalty = _PENALTY * (jnp.abs(value) + 1) * wing[Performance].disequilibrium
    return jnp.where(output.is_valid(wing), value, value + penalty)


def _violation(output: WingOutput, key: str, side: str, size: float, wing: WingAnalysis) -> Array:
    limit = wing.design.constraints[key]
    excess = (output.value(wing) - getattr(limit, side)) / (size if limit.scale is None else limit.scale)
    violation = excess if side == "at_most" else -excess
    if output.is_valid is None or not wing.design.cases:
        return violation
    return jnp.where(output.is_valid(wing), violation, wing[Performance].disequilibrium)


def _read(kind: type[Analysis], value: Callable[[Any], Array], wing: WingAnalysis) -> Array:
    return value(wing[kind])


def _infeasibility(wall: str, index: int, wing: WingAnalysis) -> Array:
    return lamination_parameters(wing.design.walls[wall]).infeasibility()[index]
