"""Flutter and divergence of a wing's design by the V-g (k) method in NumPy, on 40 natural modes and a finer mesh.

Of diffaero it takes the structure's flexibility and mass, and the doublet lattice's forces. The modes, the searches
and the matching of the Mach number are its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from msgspec.structs import replace
from scipy.interpolate import CubicSpline

from diffaero.physics.aeroelastic.gaf import REDUCED_FREQUENCIES
from diffaero.wing import WingProblem
from diffaero.wing.aerodynamics import Precomputed, flutter_mach_knots
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.parameters import Parametrization

MODES = 40
FREQUENCIES = 120
MACH_NUMBERS = 7


class Speeds(NamedTuple):
    """m/s. Infinite if there is none in the search."""

    flutter: float
    divergence: float


def finer(problem: WingProblem) -> Parametrization:
    """With twice the elements, boxes and shells, and half as many strips again."""
    wing = problem.wing
    mesh = replace(
        wing.mesh,
        strips=wing.mesh.strips * 3 // 2,
        boxes=2 * wing.mesh.boxes,
        elements=2 * wing.mesh.elements,
        shells=tuple(2 * count for count in wing.mesh.shells),
    )
    return Parametrization(replace(wing, mesh=mesh, flutter=replace(wing.flutter, aero="doublet-lattice")))


def reader(parametrization: Parametrization) -> Callable[[np.ndarray], dict]:
    """A compiled function from a design to its matrices."""

    @jax.jit
    def read(x: jax.Array) -> dict:
        stability = WingAnalysis(parametrization, Precomputed(), x)[Stability]
        structure = stability.structure
        rows = structure.masses.rows[1:].ravel()
        units = jnp.eye(structure.size)[:, rows]
        gaf = stability.chain.aerodynamics.unsteady_gaf()
        return {
            "flexibility": structure.displacements(units)[rows],
            "mass": structure.inertia(units)[rows],
            "coupling": stability.airframe.unit_forces[rows],
            "forces": gaf.table[:, :, 0] + 1j * gaf.table[:, :, 1],
            "semichord": gaf.semichord,
            "air": stability.air,
            "max_speed": stability.max_speed,
            "damping_ratio": stability.table.damping_ratio,
        }

    return lambda x: jax.device_get(read(x)) | {"machs": flutter_mach_knots(parametrization)}


def speeds(data: dict) -> Speeds:
    """From what a `reader` gives."""
    factor = np.linalg.cholesky((data["flexibility"] + data["flexibility"].T) / 2)
    compliances, vectors = np.linalg.eigh(factor.T @ data["mass"] @ factor)
    frequencies = compliances[::-1][:MODES] ** -0.5
    shapes = data["coupling"].T @ factor @ vectors[:, ::-1][:, :MODES] * frequencies
    modal_forces = CubicSpline(data["machs"], shapes.T @ data["forces"] @ shapes)
    steady_forces = CubicSpline(data["machs"], data["forces"][:, 0].real)
    flexibility = data["coupling"].T @ data["flexibility"] @ data["coupling"]
    density, speed_of_sound = data["air"]

    def flutter_at(mach: float) -> float:
        forces = CubicSpline(REDUCED_FREQUENCIES, modal_forces(mach))
        return lowest_crossing(frequencies, data["damping_ratio"], forces, density, data["semichord"])

    def divergence_at(mach: float) -> float:
        gains = np.linalg.eigvals(flexibility @ steady_forces(mach))
        gain = gains.real[gains.imag == 0].max(initial=1e-30)
        return np.sqrt(2 / density / gain)

    return Speeds(*(matched(speed_at, speed_of_sound, data["max_speed"]) for speed_at in (flutter_at, divergence_at)))


def lowest_crossing(
    frequencies: np.ndarray, damping_ratio: float, forces: CubicSpline, density: float, semichord: float
) -> float:
    """The lowest speed at which a harmonic motion needs no added damping, over all reduced frequencies."""
    identity = np.eye(len(frequencies))

    def roots(k: float) -> np.ndarray:
        """Complex frequencies w, from (W² + 2 i zeta W w - w² (I + rho b² A / 2 k²)) z = 0, solved for 1 / w."""
        inertia = (identity + density * semichord**2 / (2 * k**2) * forces(k)) / np.outer(frequencies, frequencies)
        companion = np.block([[0 * identity, identity], [inertia, np.diag(-2j * damping_ratio / frequencies)]])
        found = 1 / np.linalg.eigvals(companion)
        return found[np.argsort(found.real)][len(frequencies) :]

    def unstable(found: np.ndarray) -> int:
        return np.sum(found.imag < -1e-9 * np.abs(found))

    lowest = np.inf
    grid = np.geomspace(REDUCED_FREQUENCIES[-1], 0.004, FREQUENCIES)
    counts = [unstable(roots(k)) for k in grid]
    for index in np.flatnonzero(np.diff(counts)):
        high, low = grid[index : index + 2]
        for _ in range(8):
            middle = np.sqrt(high * low)
            found = roots(middle)
            if unstable(found) == counts[index]:
                high = middle
            else:
                low = middle
        neutral = found[np.argmin(np.abs(found.imag / found.real))]
        # The count also changes where a root passes through zero frequency, which is no flutter.
        if abs(neutral.imag) < 1e-3 * neutral.real:
            lowest = min(lowest, neutral.real * semichord / middle)
    return lowest


def matched(speed_at: Callable[[float], float], speed_of_sound: float, max_speed: float) -> float:
    """The lowest speed that is unstable at its own Mach number."""
    below = 0.0
    excess_below = speed_at(0.0)
    for above in np.linspace(0, max_speed, MACH_NUMBERS)[1:]:
        excess_above = speed_at(above / speed_of_sound) - above
        if excess_above <= 0:
            guess = below + (above - below) / (1 - excess_above / excess_below)
            return float(np.clip(speed_at(guess / speed_of_sound), below, above))
        below = above
        excess_below = excess_above
    return np.inf
