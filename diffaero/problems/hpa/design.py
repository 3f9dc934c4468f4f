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
SHORTEST = 8
LONGEST = 20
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
    """The fractions of the allowed strain to which levels 0 and 1 size each segment's flanges."""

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
        blocks = [
            Block("length", (n,), SHORTEST / n, LONGEST / n, "m"),
            Block("chord", (n + 1,), 0.4, 1.5, "m", first=0),
            Block("incidence", (), 4, 7, "deg"),
            Block("twist_step", (n,), -8 / n, 0, "deg"),
        ]
        if level > 0:
            blocks.append(Block("diameter_factor", (n,), 0.8, 1))
        if level < 2:
            # Level 0 has one strain factor for the whole wing, and level 1 has one for each segment.
            shape = () if level == 0 else (n,)
            blocks.append(Block("flight_strain_factor", shape, 0.01, 1))
            blocks.append(Block("parked_strain_factor", shape, 0.01, 1))
        else:
            blocks.append(Block("shortening", (n, airframe.plies), 0, 1))
            blocks.append(Block("widening", (n, airframe.plies), 0.002, 0.26, "m"))
            blocks.append(Block("anchor", (n,), 0, 1))
        if airframe.wire:
            blocks.append(Block("tension", (), 0, MAX_TENSION, "N"))
        if airframe.dihedral is None:
            blocks.append(Block("dihedral", (), 0, 4, "deg"))
        if airframe.payload:
            blocks.append(Block("payload_mass", (), 0, 60, "kg"))
        if level > 0:
            blocks.append(Block("airfoil", (n + 1,), 0, 3, first=0))
        return blocks

    @property
    def variables(self) -> tuple[Variable, ...]:
        """One for each entry of a vector."""
        variables = []
        for block in self.blocks:
            # For some n_div the far corner of the unit box maps to a last bit beyond the bound, and must be legal.
            upper = max(block.upper, block.lower + (block.upper - block.lower))
            for index in np.ndindex(block.shape):
                suffix = "".join(f"_{i + block.first}" for i in index)
                variables.append(Variable(block.name + suffix, block.lower, upper, block.unit))
        return tuple(variables)

    def unpack(self, x: Array) -> Design:
        """The design that a vector of the variables stands for."""
        n = self.n_div
        blocks = self.blocks
        pieces = jnp.split(x, np.cumsum([math.prod(block.shape) for block in blocks[:-1]]))
        given = {block.name: piece.reshape(block.shape) for block, piece in zip(blocks, pieces, strict=True)}
        if self.level == 2:
            flanges: Drawing | Allowance = Drawing(given["shortening"], given["widening"], given["anchor"])
        else:
            flanges = Allowance(
                flight=jnp.broadcast_to(given["flight_strain_factor"], n),
                parked=jnp.broadcast_to(given["parked_strain_factor"], n),
            )
        return Design(
            length=given["length"],
            chord=given["chord"],
            incidence=given["incidence"],
            twist_step=given["twist_step"],
            airfoil=given.get("airfoil", jnp.array(_level_0_airfoils(n), float)),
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


def _level_0_airfoils(n_div: int) -> list[int]:
    """The airfoil of each section, from the root, where it is no variable."""
    if n_div <= 3:
        return {1: [1, 2], 2: [1, 1, 2], 3: [0, 0, 1, 2]}[n_div]
    middle = [2] * (n_div - 3)
    return [0, 0, 1, *middle, 3]
