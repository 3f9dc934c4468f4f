"""The aircraft's weight and speed, and how its wing bends in flight and when parked."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.interpolation import midpoints
from diffaero.physics.structures import beam
from diffaero.problems.hpa.spar import Spar
from diffaero.problems.hpa.wing import WIRE_DROP, Wing

GRAVITY = 9.8
ALLOWED_STRAIN = 0.0009
_PILOT_AND_WATER = 64.0
# The benchmark is defined by this many passes, whether or not they converge.
_WIRE_PASSES = 5


class Weight(NamedTuple):
    """Level flight. Masses are in kg."""

    cell_mass: Array
    empty_mass: Array
    flying_mass: Array
    dynamic_pressure: Array
    lift: Array
    """On each cell, N."""


class Loads(NamedTuple):
    """The forces in each cell of the spar."""

    moment: Array
    compression: Array
    parked_moment: Array

    def strains(self, spar: Spar) -> tuple[Array, Array]:
        """In flight and parked. The compression is added to a signed bending strain, as the benchmark has it."""
        per_moment = spar.radius / spar.bending
        return self.moment * per_moment + self.compression / spar.axial, self.parked_moment * per_moment


def weigh(wing: Wing, spar: Spar) -> Weight:
    """The masses, and the flight that carries them."""
    cell_mass = wing.fixed_mass + spar.mass
    empty = 2 * jnp.sum(cell_mass) + 14 + 0.007 * (2 * wing.half_span - 15) ** 2
    flying = empty + _PILOT_AND_WATER + wing.payload
    pressure = flying * GRAVITY / wing.loading.lift_area
    lift = pressure * wing.step * midpoints(wing.node_cl * wing.nodes.chord)
    return Weight(cell_mass=cell_mass, empty_mass=empty, flying_mass=flying, dynamic_pressure=pressure, lift=lift)


@jax.jit
def bend(wing: Wing, spar: Spar, first: Array | None = None) -> Loads:
    """The loads in flight and parked. With a `first` node they hold only from there outward, for sizing."""
    weight = weigh(wing, spar)
    wire = wing.wire
    zeros = jnp.zeros(wing.grid.cells)
    gravity = -GRAVITY * weight.cell_mass
    parked = beam.bending_moments(gravity, zeros, spar.compliance, wing.step)
    tension = wire.tension
    if tension is None:
        return Loads(beam.bending_moments(weight.lift + gravity, zeros, spar.compliance, wing.step), zeros, parked)

    reach = wire.position * wing.half_span
    inboard = wing.grid.inner_nodes < wing.grid.first_from(wire.position)

    def one_pass(_: Array, before: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # The wire's pull splits into one along the chord of the bent wing and one straight down.
        rise = before[0]
        per_length = tension / jnp.sqrt(reach**2 + (WIRE_DROP + rise) ** 2)
        compression = per_length * jnp.sqrt(reach**2 + rise**2)
        force = weight.lift + gravity - per_length * WIRE_DROP * wire.pull_fraction
        moment = beam.bending_moments(force, compression * inboard, spar.compliance, wing.step)
        return height(wing, spar, moment, wire.node), compression, moment

    # The wire changes nothing outboard of itself.
    passes = _WIRE_PASSES if first is None else jnp.where(first > wire.node, 1, _WIRE_PASSES)
    _, compression, moment = lax.fori_loop(0, passes, one_pass, (zeros[0], zeros[0], zeros))
    return Loads(moment, compression * inboard, parked)


def height(wing: Wing, spar: Spar, moment: Array, node: Array | int) -> Array:
    """Of one node above the root, m."""
    return node * wing.step * jnp.sin(wing.dihedral) + beam.deflection(moment * spar.compliance, wing.step, node)
