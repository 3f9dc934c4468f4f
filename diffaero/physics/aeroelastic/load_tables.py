"""Tables of unsteady air loads from the doublet lattice or from strips, and their knots."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.dense import solve
from diffaero.physics.aero import doublet_lattice, strips
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aeroelastic.air_loads import MAX_MACH
from diffaero.physics.aeroelastic.unsteady_loads import UnsteadyLoads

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


def doublet_lattice_loads(
    lattice: Lattice,
    motion: Motion,
    semichord: ArrayLike,
    machs: Knots = MACHS,
    reduced_frequencies: Knots = REDUCED_FREQUENCIES,
) -> UnsteadyLoads:
    """The loads on the coordinates of `motion`, differentiable in the first three arguments.

    `diffaero.flutter.cache` keeps them on disk.
    """
    table = _doublet_lattice_table(lattice, motion, np.array(machs, float), np.array(reduced_frequencies) / semichord)
    return UnsteadyLoads(table, jnp.asarray(semichord, float), machs, reduced_frequencies)


def strip_loads(
    lattice: Lattice, motion: Motion, semichord: ArrayLike, reduced_frequencies: Knots = _STRIP_FREQUENCIES
) -> UnsteadyLoads:
    """The incompressible loads of Theodorsen's strips on the coordinates of `motion`, likewise differentiable."""
    table = _parts(strips.forces(lattice, motion, np.array(reduced_frequencies) / semichord))
    return UnsteadyLoads(table[None], jnp.asarray(semichord, float), (0.0,), reduced_frequencies)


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
