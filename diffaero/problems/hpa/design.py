"""The variables of a problem, and the design that a vector of them stands for."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.variables import Space, Variable
from diffaero.errors import whole_number
from diffaero.numerics.xla.rounding import product
from diffaero.problems.hpa.catalogue import Airframe

MAX_SEGMENTS = 200
MAX_TENSION = 135 * 9.8
SHORTEST, LONGEST = 8, 20
"""The bounds of the half span, m, which the segments share equally."""


class Drawing(NamedTuple):
    """The flanges as level 2 gives them. Steps have the shape (segments, plies), from the innermost ply."""

    shortening: Array
    """How much shorter a ply is than the one below, as a fraction of the segment."""
    widening: Array
    """How much wider it is, m."""
    anchor: Array
    """For each segment: below ½ its plies start from its inner end, and above ½ from its outer."""


class Allowance(NamedTuple):
    """The shares of the allowed strain to which levels 0 and 1 size each segment's flanges."""

    flight: Array
    parked: Array


class Design(NamedTuple):
    """One aircraft. Segments run from the root, and have a section at each end."""

    length: Array
    chord: Array
    incidence: Array
    """At the root, degrees."""
    twist_step: Array
    airfoil: Array
    diameter_factor: Array
    flanges: Drawing | Allowance
    tension: Array | None
    """None where there is no wire."""
    dihedral: Array
    payload: Array


class Block(NamedTuple):
    """Variables that share a name and bounds."""

    name: str
    shape: tuple[int, ...]
    lower: float
    upper: float
    unit: str = ""
    first: int = 1
    """Sections count from 0; segments and plies from 1."""


class Layout(NamedTuple):
    """Which variables a problem has, and in what order."""

    airframe: Airframe
    level: int
    n_div: int

    @classmethod
    def checked(cls, airframe: Airframe, level: int, n_div: int) -> "Layout":
        """The layout for a user's options."""
        return cls(airframe, whole_number("level", level, 0, 2), whole_number("n_div", n_div, 1, MAX_SEGMENTS))

    @property
    def blocks(self) -> list[Block]:
        """The variables, with the bounds of the author's program."""
        airframe, level, n = self
        plies, factors = (n, airframe.plies), (n,) * level
        offered = [
            (True, Block("length", (n,), SHORTEST / n, LONGEST / n, "m")),
            (True, Block("chord", (n + 1,), 0.4, 1.5, "m", first=0)),
            (True, Block("incidence", (), 4, 7, "deg")),
            (True, Block("twist_step", (n,), -8 / n, 0, "deg")),
            (level > 0, Block("diameter_factor", (n,), 0.8, 1)),
            (level < 2, Block("flight_strain_factor", factors, 0.01, 1)),
            (level < 2, Block("parked_strain_factor", factors, 0.01, 1)),
            (level == 2, Block("shortening", plies, 0, 1)),
            (level == 2, Block("widening", plies, 0.002, 0.26, "m")),
            (level == 2, Block("anchor", (n,), 0, 1)),
            (airframe.wire, Block("tension", (), 0, MAX_TENSION, "N")),
            (airframe.dihedral is None, Block("dihedral", (), 0, 4, "deg")),
            (airframe.payload, Block("payload_mass", (), 0, 60, "kg")),
            (level > 0, Block("airfoil", (n + 1,), 0, 3, first=0)),
        ]
        return [block for present, block in offered if present]

    @property
    def variables(self) -> tuple[Variable, ...]:
        """One for each entry of a vector."""
        return tuple(
            # For some n_div the far corner of the unit box maps to a last bit beyond the bound, and must be legal.
            Variable("_".join([name, *(str(i + first) for i in index)]), low, max(high, low + (high - low)), unit)
            for name, shape, low, high, unit, first in self.blocks
            for index in np.ndindex(shape)
        )

    def unpack(self, x: Array) -> Design:
        """The design that a vector of the variables stands for."""
        n, blocks = self.n_div, self.blocks
        pieces = jnp.split(x, np.cumsum([math.prod(block.shape) for block in blocks[:-1]]))
        given = {block.name: piece.reshape(block.shape) for block, piece in zip(blocks, pieces, strict=True)}
        if self.level == 2:
            flanges: Drawing | Allowance = Drawing(*(given[name] for name in Drawing._fields))
        else:
            flanges = Allowance(*(jnp.broadcast_to(given[f"{case}_strain_factor"], n) for case in Allowance._fields))
        fixed_airfoils = {1: [1, 2], 2: [1, 1, 2], 3: [0, 0, 1, 2]}.get(n, [0, 0, 1, *[2] * (n - 3), 3])
        return Design(
            length=given["length"],
            chord=given["chord"],
            incidence=given["incidence"],
            twist_step=given["twist_step"],
            airfoil=given.get("airfoil", jnp.array(fixed_airfoils, float)),
            diameter_factor=given.get("diameter_factor", jnp.ones(n)),
            flanges=flanges,
            tension=given.get("tension"),
            dihedral=given.get("dihedral", jnp.array(self.airframe.dihedral or 0, float)),
            payload=given.get("payload_mass", jnp.zeros((), float)),
        )


class UnitBox(Space):
    """The map from the unit box, rounded as the author's program rounds it: the last bit of a length can move a ply."""

    def _between(self, lower: Array, upper: Array, u: Array) -> Array:
        return lower + product(upper - lower, u)
