"""The benchmark as a `Problem`."""

import os
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Description, Objective
from diffaero.core.problem import Problem
from diffaero.errors import true_or_false
from diffaero.io.files import user_path
from diffaero.numerics.parallel.batching import Batching
from diffaero.problems.hpa import analysis
from diffaero.problems.hpa.catalogue import GOALS, KINDS, LIMITS, Kind
from diffaero.problems.hpa.design import Layout, UnitBox
from diffaero.problems.hpa.drag_table import read_drag_table

_NOTE = (
    "This is Namura's benchmark model, with its quirks kept: a rigid lifting line, a pipe spar checked for strain "
    "in level flight and parked, and fitted masses. It has no stall, buckling or flutter."
)


class HPA(Problem):
    """The wing of a human-powered aircraft: Namura's benchmark.

    Args:
        level: 0 and 1 size the flange plies by rule; 2 makes every ply a pair of variables.
        n_div: the number of segments in a half wing.
        airfoil_tables: a folder of the author's drag workbooks, in place of our own table.
        fine: the author's fine mode, which no benchmark problem uses.
    """

    kind: ClassVar[Kind]
    layout: Layout = eqx.field(static=True)
    fine: bool = eqx.field(static=True)
    drag_table: Array

    def __init__(
        self,
        *,
        level: int = 0,
        n_div: int = 4,
        airfoil_tables: str | os.PathLike[str] | None = None,
        fine: bool = False,
    ) -> None:
        kind = self.kind
        self.layout = Layout.checked(kind.airframe, level, n_div)
        self.fine = true_or_false("fine", fine)
        self.drag_table = jnp.asarray(read_drag_table(airfoil_tables))
        folder = None if airfoil_tables is None else str(user_path(airfoil_tables).resolve())
        goals = [GOALS[number][0] for number in kind.goals]
        if kind.penalized:
            goals = [Objective(f"penalized_{goal.name}", goal.unit, goal.maximize) for goal in goals]
        description = Description(
            name=kind.name,
            variables=self.layout.variables,
            objectives=tuple(goals),
            constraints=() if kind.penalized else tuple(LIMITS[number][0] for number in kind.limits),
            options=(
                ("level", self.layout.level),
                ("n_div", self.layout.n_div),
                ("airfoil_tables", folder),
                ("fine", self.fine),
            ),
            note=_NOTE,
        )
        # The fine mode can take seconds a design, and XLA ends the process if one device waits long for another.
        super().__init__(description, Batching(chunk_size=1, spread=not self.fine, small_steps=not self.fine))
        self.space = UnitBox(description.variables)  # type: ignore[call-arg, arg-type]

    def compute(self, x: Array) -> tuple[Array, Array]:
        return self._objectives_and_constraints(self._analyze(x, for_search=False))

    def compute_for_search(self, x: Array) -> tuple[Array, Array]:
        return self._objectives_and_constraints(self._analyze(x, for_search=True))

    def outputs(self, x: Array) -> dict[str, Array]:
        found = self._analyze(x, for_search=False)
        objectives = zip(self.description.objectives, self._objectives_and_constraints(found)[0], strict=True)
        return {o.name: o.sign * value for o, value in objectives} | {name: found[name] for name in analysis.UNITS}

    @property
    def unused_outputs(self) -> set[str]:
        """All types of aircraft give the same outputs, even for limits and parts that they lack."""
        unused = {name for key, (name, _) in LIMITS.items() if key not in self.kind.limits}
        if not self.kind.airframe.wire:
            unused |= {"wire_tension", "wire_position", "wire_diameter"}
        if not self.kind.airframe.payload:
            unused.add("payload")
        return unused

    @property
    def output_units(self) -> dict[str, str]:
        return super().output_units | analysis.UNITS

    def _analyze(self, x: Array, *, for_search: bool) -> dict[str, Array]:
        return analysis.analyze(self.layout.unpack(x), self.drag_table, self.kind.airframe.plies, self.fine, for_search)

    def _objectives_and_constraints(self, outputs: dict[str, Array]) -> tuple[Array, Array]:
        goals, scales = zip(*(GOALS[number] for number in self.kind.goals), strict=True)
        limits, weights = zip(*(LIMITS[number] for number in self.kind.limits), strict=True)
        f = jnp.stack([goal.sign * outputs[goal.name] for goal in goals])
        g = jnp.stack([outputs[limit] for limit in limits])
        if not self.kind.penalized:
            return f, g
        return f + jnp.array(scales) * jnp.sum(jnp.array(weights) * jnp.maximum(g, 0)), g[:0]


HPA_PROBLEMS = [type(name.upper(), (HPA,), {"kind": kind, "__module__": __name__}) for name, kind in KINDS.items()]
