"""Generalised aerodynamic forces (GAF): the air's forces on a structure's coordinates, over the dynamic pressure.

They are tabulated once over Mach number, and the unsteady ones over reduced frequency too.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics import interpolation
from diffaero.numerics.dense import solve
from diffaero.numerics.interpolation import spline_weights
from diffaero.numerics.xla import products
from diffaero.physics.aero import doublet_lattice, strips, vortex_lattice
from diffaero.physics.aero.lattice import Lattice, Motion

Knots = tuple[float, ...]

MAX_MACH = 0.9
"""The tables, and so the searches for divergence and flutter, end here."""

_CHEBYSHEV_TERMS = 8
_LOWEST_BETA = (1 - MAX_MACH**2) ** 0.5
# Steps of 11.8 m/s at sea level. A longer step can pass over a hump mode.
_SWEEP_STEPS = 26
# For a derivative, a larger lattice factors its matrices again, and holds those of only one Mach number at a time.
_MOST_BOXES_KEPT = 256


class Air(NamedTuple):
    """Sea level in the standard atmosphere, unless given. kg/m³ and m/s."""

    density: float = 1.225
    speed_of_sound: float = 340.294

    def dynamic_pressure(self, speed: ArrayLike) -> Array:
        """Pa."""
        return self.density * jnp.square(speed) / 2

    def sweep(self) -> Array:
        """The speeds at which instabilities are looked for, m/s. The last is `MAX_MACH`."""
        return MAX_MACH * self.speed_of_sound * (jnp.arange(1.0, _SWEEP_STEPS + 1) / _SWEEP_STEPS)


class QuasiSteadyGAF(eqx.Module):
    """The vortex lattice's forces on coordinates `w`, at speed V, dynamic pressure q and angle of attack `alpha`:

        q (rigid alpha + stiffness w + damping w' / V + inertia w'' / V²)

    and the lift `q (rigid_lift alpha + elastic_lift w)`. As built, each field is a Chebyshev series over Mach number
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
        """The forces on the coordinates of `motion`. `alpha` and the lift are about y and along z, with any dihedral.

        `circulation_rate` keeps the pressure due to the circulation's rate of change. Without it a wing has
        almost no damping in pitch.
        """
        at_load, at_control, slopes = motion
        areas = lattice.areas[:, None]
        upward = lattice.normals[:, 2:]
        # The columns are the angle of attack, the coordinates, and their rates.
        incidences = jnp.concatenate([upward, -slopes, -at_control], axis=1)
        splits = [1, 1 + slopes.shape[1]]

        def at_node(node: Array) -> QuasiSteadyGAF:
            beta = _LOWEST_BETA + (1 - _LOWEST_BETA) * (node + 1) / 2
            pressures = vortex_lattice.pressures(lattice, jnp.sqrt(1 - beta**2), incidences)
            rigid, stiffness, damping = jnp.split(at_load.T @ (areas * pressures), splits, axis=1)
            by_circulation_rate = circulation_rate * at_control.T @ (areas * lattice.integrate_aft(pressures))
            _, added_damping, inertia = jnp.split(by_circulation_rate, splits, axis=1)
            lifts = (areas * upward)[:, 0] @ pressures
            return cls(
                rigid=rigid[:, 0],
                stiffness=stiffness,
                damping=damping + added_damping,
                inertia=inertia,
                rigid_lift=lifts[0],
                elastic_lift=lifts[slice(*splits)],
            )

        return jax.tree.map(
            interpolation.fit_chebyshev, lax.map(at_node, interpolation.chebyshev_nodes(_CHEBYSHEV_TERMS))
        )

    def project(self, shapes: Array) -> "QuasiSteadyGAF":
        """The series for new coordinates `z`, where `w = shapes @ z`."""
        return QuasiSteadyGAF(
            rigid=self.rigid @ shapes,
            stiffness=products.project(self.stiffness, shapes),
            damping=products.project(self.damping, shapes),
            inertia=products.project(self.inertia, shapes),
            rigid_lift=self.rigid_lift,
            elastic_lift=self.elastic_lift @ shapes,
        )

    def at(self, mach: ArrayLike) -> "QuasiSteadyGAF":
        """The values at one Mach number, up to `MAX_MACH`."""
        return jax.tree.map(lambda series: at_mach(series, mach), self)


def at_mach(series: Array, mach: ArrayLike) -> Array:
    """A field of `QuasiSteadyGAF`, or a linear function of one, at a Mach number. A single term holds at any."""
    if len(series) == 1:
        return series[0]
    beta = jnp.sqrt(1 - jnp.square(mach))
    return interpolation.evaluate_chebyshev(series, 2 * (beta - _LOWEST_BETA) / (1 - _LOWEST_BETA) - 1)


class UnsteadyGAF(eqx.Module):
    """The forces `q A z` on coordinates `z` that move as exp(i omega t), at dynamic pressure q.

    A is a cubic spline in the Mach number and in the reduced frequency k = omega `semichord` / V. Above the last
    k the air keeps the stiffness and the damping coefficient that it has there.
    """

    table: Array
    """Shape (Mach numbers, reduced frequencies, 2, n, n): the real and imaginary parts of A."""
    semichord: Array
    """m."""
    machs: Knots = eqx.field(static=True)
    """Rising. With only one, the forces are those of that Mach number at every speed."""
    reduced_frequencies: Knots = eqx.field(static=True)
    """Rising from 0."""

    def project(self, shapes: Array) -> "UnsteadyGAF":
        """The forces on new coordinates `z`, where the present ones are `shapes @ z`."""
        return dataclasses.replace(self, table=products.project(self.table, shapes))

    def at_mach(self, mach: ArrayLike) -> "UnsteadyGAF":
        """The forces of one Mach number, which then hold at every speed."""
        table = jnp.tensordot(spline_weights(self.machs, mach), self.table, 1)
        return dataclasses.replace(self, table=table[None], machs=(0.0,))

    def at(self, mach: ArrayLike, reduced_frequencies: Array) -> Array:
        """A at one Mach number and a vector of reduced frequencies: complex, of shape (frequencies, n, n)."""
        knots = self.reduced_frequencies
        weights = jax.vmap(lambda k: spline_weights(knots, k))(reduced_frequencies)
        parts = jnp.tensordot(weights, self.at_mach(mach).table[0], 1)
        beyond = jnp.maximum(reduced_frequencies / knots[-1], 1)
        return parts[:, 0] + 1j * beyond[:, None, None] * parts[:, 1]


def mach_knots(highest: float = MAX_MACH, count: int = 9) -> Knots:
    """Mach numbers from 0, closer together toward 1.

    Up to Mach 0.9, nine keep the box wing's flutter speed within 0.2 %. With six it can be some per cent out.
    """
    return (*np.tanh(np.linspace(0, np.arctanh(highest), count)[:-1]).tolist(), highest)


def frequency_knots(highest: float = 2.5, count: int = 16) -> Knots:
    """Reduced frequencies from 0, closest there, where the wake makes the forces change fastest."""
    return tuple((highest * np.linspace(0, 1, count) ** 2).tolist())


MACHS = mach_knots()
REDUCED_FREQUENCIES = frequency_knots()
# Strips cost little, and hold at any frequency.
_STRIP_FREQUENCIES = (0.0, *np.geomspace(0.004, 20, 23).tolist())


def doublet_lattice_gaf(
    lattice: Lattice,
    motion: Motion,
    semichord: ArrayLike,
    machs: Knots = MACHS,
    reduced_frequencies: Knots = REDUCED_FREQUENCIES,
) -> UnsteadyGAF:
    """By the doublet-lattice method (DLM), on the coordinates of `motion`. The first three arguments may be traced."""
    table = _doublet_lattice_table(lattice, motion, np.array(machs, float), np.array(reduced_frequencies) / semichord)
    return UnsteadyGAF(table, jnp.asarray(semichord, float), machs, reduced_frequencies)


def harmonic_gaf(gaf: QuasiSteadyGAF, semichord: ArrayLike) -> UnsteadyGAF:
    """Quasi-steady forces in a harmonic motion, for the p-k method."""
    at_machs = jax.vmap(gaf.at)(np.array(MACHS))
    wavenumbers = (np.array(REDUCED_FREQUENCIES) / semichord)[None, :, None, None]
    real = at_machs.stiffness[:, None] - wavenumbers**2 * at_machs.inertia[:, None]
    imaginary = wavenumbers * at_machs.damping[:, None]
    table = jnp.stack([real, imaginary], axis=2)
    return UnsteadyGAF(table, jnp.asarray(semichord, float), MACHS, REDUCED_FREQUENCIES)


def strip_gaf(
    lattice: Lattice, motion: Motion, semichord: ArrayLike, reduced_frequencies: Knots = _STRIP_FREQUENCIES
) -> UnsteadyGAF:
    """By Theodorsen's incompressible strip theory, and otherwise as `doublet_lattice_gaf`."""
    table = _real_and_imaginary(strips.forces(lattice, motion, np.array(reduced_frequencies) / semichord))
    return UnsteadyGAF(table[None], jnp.asarray(semichord, float), (0.0,), reduced_frequencies)


@jax.jit
def _doublet_lattice_table(lattice: Lattice, motion: Motion, machs: Array, wavenumbers: Array) -> Array:
    work = motion.at_load.T * lattice.areas[None]

    def at_one_mach(mach: Array) -> Array:
        incidences = -motion.slopes[None] - 1j * wavenumbers[:, None, None] * motion.at_control[None]
        downwash = doublet_lattice.downwash(lattice, mach, wavenumbers)
        pressures = lax.map(lambda system: solve(*system), (downwash, incidences))
        return jnp.einsum("ai,kcib->kcab", work, _real_and_imaginary(pressures))

    if len(lattice.areas) > _MOST_BOXES_KEPT:
        return lax.map(jax.checkpoint(at_one_mach), machs)
    return lax.map(at_one_mach, machs)


def _real_and_imaginary(values: Array) -> Array:
    return jnp.stack([values.real, values.imag], axis=1)
