"""Classical lamination theory with first-order transverse shear (Reddy 2004, chapter 3)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.trees import is_traced
from diffaero.physics.arguments import finite, within

SHEAR_FACTOR = 5 / 6


class Material(NamedTuple):
    """An orthotropic ply: axis 1 along the fibres, 2 across them, 3 through the thickness. Pa and kg/m³."""

    e1: float | Array
    e2: float | Array
    g12: float | Array
    g13: float | Array
    g23: float | Array
    nu12: float | Array
    density: float | Array

    @classmethod
    def isotropic(cls, modulus: float | Array, poisson: float | Array, density: float | Array) -> "Material":
        """A material that is the same in every direction."""
        if not is_traced((modulus, poisson)):
            modulus = finite("modulus", modulus, None)[()]
            poisson = within("poisson", poisson, -0.99, 0.5, "as Poisson's ratio", None)[()]
        shear = modulus / (2 * (1 + poisson))
        return cls(e1=modulus, e2=modulus, g12=shear, g13=shear, g23=shear, nu12=poisson, density=density)


class ShellSection(NamedTuple):
    """A shell's section: the ABD matrices, shear stiffness and mass of its wall, about the mid-surface.

    In-plane components are ordered (xx, yy, xy) with engineering shear, and transverse ones (xz, yz).
    """

    a: Array
    """Membrane stiffness, (3, 3), N/m."""
    b: Array
    """Membrane-bending coupling, (3, 3), N."""
    d: Array
    """Bending stiffness, (3, 3), N m."""
    shear: Array
    """Transverse shear stiffness with its correction factor, (2, 2), N/m."""
    areal_mass: Array
    """kg/m²."""


def laminate(material: Material, thicknesses: ArrayLike, angles: ArrayLike) -> ShellSection:
    """The section of plies listed from the lowest z up.

    Thicknesses are in m. Angles are in radians from the x axis toward the y axis. Both have shape (plies,).
    """
    thicknesses = jnp.asarray(thicknesses)
    angles = jnp.asarray(angles)
    c = jnp.cos(angles)
    s = jnp.sin(angles)
    along, across, skew = ply_strains(c, s)
    shear_13 = jnp.stack([c, s], axis=1)
    shear_23 = jnp.stack([-s, c], axis=1)

    q22 = material.e2 / (1 - material.nu12**2 * material.e2 / material.e1)
    in_plane = (
        q22 * material.e1 / material.e2 * _outer(along, along)
        + q22 * material.nu12 * (_outer(along, across) + _outer(across, along))
        + q22 * _outer(across, across)
        + material.g12 * _outer(skew, skew)
    )
    transverse = material.g13 * _outer(shear_13, shear_13) + material.g23 * _outer(shear_23, shear_23)

    total = jnp.sum(thicknesses)
    middles = jnp.cumsum(thicknesses) - thicknesses / 2 - total / 2

    def integrate(weights: Array, stiffness: Array) -> Array:
        return jnp.sum(weights[:, None, None] * stiffness, axis=0)

    return ShellSection(
        a=integrate(thicknesses, in_plane),
        b=integrate(thicknesses * middles, in_plane),
        d=integrate(thicknesses * middles**2 + thicknesses**3 / 12, in_plane),
        shear=SHEAR_FACTOR * integrate(thicknesses, transverse),
        areal_mass=material.density * total,
    )


def sheet(material: Material, thickness: ArrayLike) -> ShellSection:
    """The section of a single layer with its axis 1 along x. Thickness in m."""
    return laminate(material, jnp.reshape(thickness, 1), jnp.zeros(1))


def ply_strains(c: Array, s: Array) -> tuple[Array, Array, Array]:
    """Rows that turn a laminate's strains into each ply's: along its fibres, across them, and in shear.

    The arguments are the cosines and sines of the plies' angles. Each result has shape (plies, 3).
    """
    return (
        jnp.stack([c * c, s * s, c * s], axis=1),
        jnp.stack([s * s, c * c, -c * s], axis=1),
        jnp.stack([-2 * c * s, 2 * c * s, c * c - s * s], axis=1),
    )


def _outer(p: Array, q: Array) -> Array:
    return p[:, :, None] * q[:, None, :]
