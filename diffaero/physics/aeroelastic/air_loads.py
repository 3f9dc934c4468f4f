"""Quasi-steady air loads on a structure's coordinates, tabulated once over Mach number."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics import interpolation as chebyshev
from diffaero.numerics.xla import products
from diffaero.physics.aero import vortex_lattice
from diffaero.physics.aero.lattice import Lattice, Motion

MAX_MACH = 0.9
"""The tables, and so the searches for divergence and flutter, end here."""

_TERMS = 8
_LOWEST_BETA = (1 - MAX_MACH**2) ** 0.5

# Steps of 11.8 m/s at sea level. A longer step can pass over a hump mode.
_SWEEP_STEPS = 26


class Air(NamedTuple):
    """Sea level in the standard atmosphere, unless given. kg/m³ and m/s."""

    density: float = 1.225
    speed_of_sound: float = 340.294

    def dynamic_pressure(self, speed: ArrayLike) -> Array:
        """Pa."""
        return self.density * jnp.square(speed) / 2

    def sweep(self) -> Array:
        """The speeds at which instabilities are looked for, m/s. The last is the cap."""
        return MAX_MACH * self.speed_of_sound * (jnp.arange(1.0, _SWEEP_STEPS + 1) / _SWEEP_STEPS)


class AirLoads(eqx.Module):
    """The forces on coordinates `w`, at speed V, dynamic pressure q and angle of attack `alpha`:

        q (rigid alpha + stiffness w + damping w' / V + inertia w'' / V²)

    and the lift `q (rigid_lift alpha + elastic_lift w)`. As built, each field is a series over Mach number
    along its first axis; `at` gives the values.
    """

    rigid: Array
    stiffness: Array
    damping: Array
    inertia: Array
    rigid_lift: Array
    elastic_lift: Array

    @classmethod
    def from_lattice(cls, lattice: Lattice, motion: Motion, *, circulation_rate: bool = True) -> "AirLoads":
        """The loads on the coordinates of `motion`. `alpha` and the lift are about y and along z, with any dihedral.

        `circulation_rate` keeps the pressure due to the circulation's rate of change. Without it a wing has
        almost no damping in pitch.
        """
        at_load, at_control, slopes = motion
        areas, upward = lattice.areas[:, None], lattice.normals[:, 2:]
        incidences = jnp.concatenate([upward, -slopes, -at_control], axis=1)
        columns = [1, 1 + slopes.shape[1]]

        def loads(t: Array) -> AirLoads:
            beta = _LOWEST_BETA + (1 - _LOWEST_BETA) * (t + 1) / 2
            pressures = vortex_lattice.pressures(lattice, jnp.sqrt(1 - beta**2), incidences)
            rigid, a0, a1 = jnp.split(at_load.T @ (areas * pressures), columns, axis=1)
            rates = circulation_rate * at_control.T @ (areas * lattice.integrate_aft(pressures))
            _, b0, b1 = jnp.split(rates, columns, axis=1)
            lifts = (areas * upward)[:, 0] @ pressures
            return cls(rigid[:, 0], a0, a1 + b0, b1, lifts[0], lifts[slice(*columns)])

        return jax.tree.map(chebyshev.fit, lax.map(loads, chebyshev.nodes(_TERMS)))

    def project(self, shapes: Array) -> "AirLoads":
        """The series for new coordinates `z`, where `w = shapes @ z`."""
        stiffness, damping, inertia = (
            products.project(series, shapes) for series in (self.stiffness, self.damping, self.inertia)
        )
        return AirLoads(self.rigid @ shapes, stiffness, damping, inertia, self.rigid_lift, self.elastic_lift @ shapes)

    def at(self, mach: ArrayLike) -> "AirLoads":
        """The values at one Mach number, up to `MAX_MACH`."""
        return jax.tree.map(lambda series: at_mach(series, mach), self)


def at_mach(series: Array, mach: ArrayLike) -> Array:
    """One field of `AirLoads`, or any linear function of one, at a Mach number."""
    beta = jnp.sqrt(1 - jnp.square(mach))
    return chebyshev.evaluate(series, 2 * (beta - _LOWEST_BETA) / (1 - _LOWEST_BETA) - 1)
