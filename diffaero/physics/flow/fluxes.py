"""Fluxes of a perfect gas through faces of unit length.

The free stream's density and speed of sound are 1, so the temperature is the square of the speed of sound. A state has
density, two velocities and pressure along its first axis.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

GAMMA = 1.4
_PRANDTL = 0.72
_TURBULENT_PRANDTL = 0.9
# Sutherland's constant over a free-stream temperature of 288.15 K.
_SUTHERLAND = 110.4 / 288.15
# Jumps smaller than the root of this are not limited. A smaller value adds spurious drag.
_UNLIMITED = 1e-2
# Floors of the wave speeds: acoustic over the speed of sound, and convective over the speed of flight.
_ACOUSTIC_FLOOR = 0.08
_CONVECTIVE_FLOOR = 0.007


def muscl(behind: Array, cell: Array, ahead: Array) -> Array:
    """The value on the face between `cell` and `ahead`: MUSCL with kappa = 1/3 and van Albada's limiter."""
    a = cell - behind
    b = ahead - cell
    s = (2 * a * b + _UNLIMITED) / (a * a + b * b + _UNLIMITED)
    return cell + s / 4 * (a + b + s / 3 * (b - a))


def roe_flux(left: list[Array], right: list[Array], normal: Array, mach: Array) -> list[Array]:
    """Roe's flux (J. Comput. Phys. 43, 1981), with smooth wave speeds and Rieper's low-Mach fix (230, 2011)."""
    nx, ny = normal
    rho_l, u_l, v_l, p_l = left
    rho_r, u_r, v_r, p_r = right
    h_l, h_r = materialized([_total_enthalpy(*left), _total_enthalpy(*right)])
    un_l = u_l * nx + v_l * ny
    un_r = u_r * nx + v_r * ny

    # Roe's averages.
    rho = jnp.sqrt(rho_l * rho_r)
    weight = rho / (rho_l + rho)
    u, v, h = materialized([a + weight * (b - a) for a, b in ((u_l, u_r), (v_l, v_r), (h_l, h_r))])
    un = u * nx + v * ny
    kinetic = (u * u + v * v) / 2
    c2 = (GAMMA - 1) * (h - kinetic)
    c = jnp.sqrt(c2)
    per_c2 = 1 / c2

    # The wave speeds have smooth floors, which serve as an entropy fix and keep the flux differentiable.
    slow, fast = [jnp.sqrt(speed**2 + _ACOUSTIC_FLOOR**2 * c2) for speed in (un - c, un + c)]
    convective = jnp.sqrt(un**2 + (_CONVECTIVE_FLOOR * mach) ** 2 * c2)

    # Each wave's strength times its speed. The low-Mach fix scales the jump in normal velocity by the Mach number.
    m = 2 * kinetic * per_c2 + 0.01
    dp = p_r - p_l
    dun = un_r - un_l
    impulse = rho * c * dun * jnp.sqrt(m / jnp.sqrt(1 + m * m))
    slow_wave = slow * (dp - impulse) / (2 * c2)
    fast_wave = fast * (dp + impulse) / (2 * c2)
    acoustic = fast_wave + slow_wave
    acoustic_momentum = (fast_wave - slow_wave) * c
    entropy = convective * (rho_r - rho_l - dp * per_c2)
    shear = convective * rho * ((v_r - v_l) * nx - (u_r - u_l) * ny)
    acoustic, acoustic_momentum, entropy, shear = materialized((acoustic, acoustic_momentum, entropy, shear))

    mass_l = rho_l * un_l
    mass_r = rho_r * un_r
    pressure = p_l + p_r - acoustic_momentum
    mass = (mass_l + mass_r - acoustic - entropy) / 2
    x_momentum = (mass_l * u_l + mass_r * u_r + pressure * nx - (acoustic + entropy) * u + shear * ny) / 2
    y_momentum = (mass_l * v_l + mass_r * v_r + pressure * ny - (acoustic + entropy) * v - shear * nx) / 2
    enthalpy = mass_l * h_l + mass_r * h_r
    energy = (enthalpy - acoustic * h - acoustic_momentum * un - entropy * kinetic - shear * (v * nx - u * ny)) / 2
    return [mass, x_momentum, y_momentum, energy]


def _total_enthalpy(rho: Array, u: Array, v: Array, p: Array) -> Array:
    return GAMMA / (GAMMA - 1) * p / rho + (u * u + v * v) / 2


def sutherland(temperature: Array) -> Array:
    """The viscosity over the free stream's, by Sutherland's law."""
    return temperature * jnp.sqrt(temperature) * (1 + _SUTHERLAND) / (temperature + _SUTHERLAND)


def viscous_flux(
    velocity: Sequence[Array], gradients: list[list[Array]], normal: Array, laminar: Array, eddy: Array
) -> list[Array]:
    """Traction and the energy flux, from the two viscosities and the gradients of u, v and temperature."""
    nx, ny = normal
    (ux, uy), (vx, vy), (tx, ty) = gradients
    viscosity = laminar + eddy
    dilation = 2 / 3 * (ux + vy)
    shear = uy + vx
    fx = viscosity * ((2 * ux - dilation) * nx + shear * ny)
    fy = viscosity * (shear * nx + (2 * vy - dilation) * ny)
    conductivity = (laminar / _PRANDTL + eddy / _TURBULENT_PRANDTL) / (GAMMA - 1)
    return [fx, fy, velocity[0] * fx + velocity[1] * fy + conductivity * (tx * nx + ty * ny)]


def materialized(values: Any) -> Any:
    """The same arrays, which XLA works out once instead of again inside each of their uses.

    XLA repeats cheap operations but never a division. The barrier hides from it that the divisor is 1.
    """
    one = lax.optimization_barrier(1.0)
    return jax.tree.map(lambda value: value / one, values)
