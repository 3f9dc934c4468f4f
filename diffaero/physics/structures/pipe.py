"""A thin-walled composite pipe, with strips of fibre along its top and bottom. Arguments broadcast."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.xla.trigonometry import half_turn_sine
from diffaero.physics.structures.laminate import ShellSection


class Wall(NamedTuple):
    """A balanced laminate whose x axis runs along the pipe, and which is free to shrink around it."""

    stretching: Array
    """Modulus times thickness, N/m."""
    shearing: Array
    """Shear modulus times thickness, N/m."""
    areal_mass: Array
    """kg/m²."""

    @classmethod
    def of(cls, section: ShellSection) -> "Wall":
        """The wall made of this laminate."""
        a = section.a
        return cls(stretching=a[0, 0] - a[0, 1] ** 2 / a[1, 1], shearing=a[2, 2], areal_mass=section.areal_mass)


class Pipe(NamedTuple):
    """The properties of a cross-section, or what a layer adds to them."""

    bending: Array
    """EI in the plane of the strips, N m²."""
    axial: Array
    """EA, N."""
    torsional: Array
    """GJ, N m²."""
    mass: Array
    """kg/m."""


def tube(wall: Wall, radius: ArrayLike) -> Pipe:
    """A wall that goes all the way round. The radius is in m."""
    return flange_pair(wall, radius, jnp.pi)._replace(torsional=2 * jnp.pi * wall.shearing * jnp.asarray(radius) ** 3)


def flange_pair(wall: Wall, radius: ArrayLike, angle: ArrayLike) -> Pipe:
    """Two opposite strips, each over `angle` radians, from 0 to π. Being open, they add no torsional stiffness."""
    radius, angle = jnp.broadcast_arrays(radius, angle)
    width = 2 * angle * radius
    bending = wall.stretching * (angle + half_turn_sine(angle)) * radius**3
    return Pipe(
        bending=bending, axial=wall.stretching * width, torsional=jnp.zeros_like(width), mass=wall.areal_mass * width
    )
