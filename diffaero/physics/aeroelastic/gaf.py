"""Quasi-steady air loads on a structure's coordinates, tabulated once over Mach number."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics import chebyshev
from diffaero.numerics.linear_solve import solve
from diffaero.numerics.splines import spline_weights
from diffaero.numerics.xla import products
from diffaero.physics.aero import doublet_lattice, strips, vortex_lattice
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


class QuasiSteadyGAF(eqx.Module):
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
    def from_lattice(cls, lattice: Lattice, motion: Motion, *, circulation_rate: bool = True) -> "QuasiSteadyGAF":
        """The loads on the coordinates of `motion`. `alpha` and the lift are about y and along z, with any dihedral.

        `circulation_rate` keeps the pressure due to the circulation's rate of change. Without it a wing has
        almost no damping in pitch.
        """
        at_load, at_control, slopes = motion
        areas, upward = lattice.areas[:, None], lattice.normals[:, 2:]
        incidences = jnp.concatenate([upward, -slopes, -at_control], axis=1)
        columns = [1, 1 + slopes.shape[1]]

        def loads(t: Array) -> QuasiSteadyGAF:
            beta = _LOWEST_BETA + (1 - _LOWEST_BETA) * (t + 1) / 2
            pressures = vortex_lattice.pressures(lattice, jnp.sqrt(1 - beta**2), incidences)
            rigid, a0, a1 = jnp.split(at_load.T @ (areas * pressures), columns, axis=1)
            rates = circulation_rate * at_control.T @ (areas * lattice.integrate_aft(pressures))
            _, b0, b1 = jnp.split(rates, columns, axis=1)
            lifts = (areas * upward)[:, 0] @ pressures
            return cls(rigid[:, 0], a0, a1 + b0, b1, lifts[0], lifts[slice(*columns)])

        return jax.tree.map(chebyshev.fit, lax.map(loads, chebyshev.nodes(_TERMS)))

    def project(self, shapes: Array) -> "QuasiSteadyGAF":
        """The series for new coordinates `z`, where `w = shapes @ z`."""
        stiffness, damping, inertia = (
            products.project(series, shapes) for series in (self.stiffness, self.damping, self.inertia)
        )
        return QuasiSteadyGAF(
            self.rigid @ shapes, stiffness, damping, inertia, self.rigid_lift, self.elastic_lift @ shapes
        )

    def at(self, mach: ArrayLike) -> "QuasiSteadyGAF":
        """The values at one Mach number, up to `MAX_MACH`."""
        return jax.tree.map(lambda series: at_mach(series, mach), self)


def at_mach(series: Array, mach: ArrayLike) -> Array:
    """One field of `QuasiSteadyGAF`, or any linear function of one, at a Mach number."""
    beta = jnp.sqrt(1 - jnp.square(mach))
    return chebyshev.evaluate(series, 2 * (beta - _LOWEST_BETA) / (1 - _LOWEST_BETA) - 1)


class UnsteadyGAF(eqx.Module):
    """The forces `q A z` on coordinates `z` that move as exp(i omega t), at dynamic pressure q.

    A is a cubic spline in the Mach number and in the reduced frequency k = omega `semichord` / V. Above the last
    k the air keeps the stiffness and the damping coefficient that it has there.
    """

    table: Array
    """Shape (Mach numbers, reduced frequencies, 2, n, n): the real and imaginary parts of A."""
    semichord: Array
    """m."""
    machs: tuple[float, ...] = eqx.field(static=True)
    """Rising. With only one, the loads are those of that Mach number at every speed."""
    reduced_frequencies: tuple[float, ...] = eqx.field(static=True)
    """Rising from 0."""

    def project(self, shapes: Array) -> "UnsteadyGAF":
        """The loads on new coordinates `z`, where the present ones are `shapes @ z`."""
        return dataclasses.replace(self, table=products.project(self.table, shapes))

    def at_mach(self, mach: ArrayLike) -> "UnsteadyGAF":
        """The loads of one Mach number, which then hold at every speed."""
        table = jnp.tensordot(spline_weights(self.machs, mach), self.table, 1)
        return dataclasses.replace(self, table=table[None], machs=(0.0,))

    def at(self, mach: ArrayLike, reduced_frequencies: Array) -> Array:
        """A at one Mach number and a vector of reduced frequencies: complex, of shape (frequencies, n, n)."""
        knots = self.reduced_frequencies
        weights = jax.vmap(lambda k: spline_weights(knots, k))(reduced_frequencies)
        parts = jnp.tensordot(weights, self.at_mach(mach).table[0], 1)
        beyond = jnp.maximum(reduced_frequencies / knots[-1], 1)
        return parts[:, 0] + 1j * beyond[:, None, None] * parts[:, 1]


Knots = tuple[float, ...]

# For a derivative, a larger lattice factors its matrices again, and holds those of only one Mach number at a time.
_MOST_BOXES_KEPT = 256


def mach_knots(highest: float = MAX_MACH, count: int = 9) -> Knots:
    """Mach numbers from 0, closer together toward 1.

    Up to Mach 0.9, nine keep the box wing's flutter speed within 0.2 %. With six it can be some per cent out.
    """
    return (*np.tanh(np.linspace(0, np.arctanh(highest), count)[:-1]).tolist(), highest)


def frequency_knots(highest: float = 2.5, count: int = 16) -> Knots:
    """Reduced frequencies from 0, closest there, where the wake makes the loads change fastest."""
    return tuple((highest * np.linspace(0, 1, count) ** 2).tolist())


MACHS, REDUCED_FREQUENCIES = mach_knots(), frequency_knots()
# Strips cost little, and hold at any frequency.
_STRIP_FREQUENCIES = (0.0, *np.geomspace(0.004, 20, 23).tolist())


def doublet_lattice_gaf(
    lattice: Lattice,
    motion: Motion,
    semichord: ArrayLike,
    machs: Knots = MACHS,
    reduced_frequencies: Knots = REDUCED_FREQUENCIES,
) -> UnsteadyGAF:
    """The loads on the coordinates of `motion`, differentiable in the first three arguments.

    `diffaero.flutter.cache` keeps them on disk.
    """
    table = _doublet_lattice_table(lattice, motion, np.array(machs, float), np.array(reduced_frequencies) / semichord)
    return UnsteadyGAF(table, jnp.asarray(semichord, float), machs, reduced_frequencies)


def strip_gaf(
    lattice: Lattice, motion: Motion, semichord: ArrayLike, reduced_frequencies: Knots = _STRIP_FREQUENCIES
) -> UnsteadyGAF:
    """The incompressible loads of Theodorsen's strips on the coordinates of `motion`, likewise differentiable."""
    table = _parts(strips.forces(lattice, motion, np.array(reduced_frequencies) / semichord))
    return UnsteadyGAF(table[None], jnp.asarray(semichord, float), (0.0,), reduced_frequencies)


@jax.jit
def _doublet_lattice_table(lattice: Lattice, motion: Motion, machs: Array, wavenumbers: Array) -> Array:
    work = motion.at_load.T * lattice.areas[None]

    def at_mach(mach: Array) -> Array:
        incidences = -motion.slopes[None] - 1j * wavenumbers[:, None, None] * motion.at_control[None]
        pressures = lax.map(
            lambda both: solve(*both), (doublet_lattice.downwash(lattice, mach, wavenumbers), incidences)
        )
        return jnp.einsum("ai,kcib->kcab", work, _parts(pressures))

    return lax.map(jax.checkpoint(at_mach) if len(lattice.areas) > _MOST_BOXES_KEPT else at_mach, machs)


def _parts(values: Array) -> Array:
    return jnp.stack([values.real, values.imag], axis=1)
