"""The discrete equations on one mesh in one flight condition, as the host's solvers see them.

Mesh and flight condition are arguments of the compiled programs, so each mesh size compiles once.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from diffaero.physics.flow.metrics import periodic
from diffaero.physics.flow.preconditioner import Dissection, Factors, Stencil
from diffaero.physics.flow.residual import FlightCondition, Setting, residual, setting_of
from diffaero.physics.flow.result import Loads, loads_of
from diffaero.physics.flow.turbulence import EDDY_UNIT


class Equations:
    """States, residuals and their changes are NumPy arrays of shape (variables, layers, around)."""

    def __init__(self, nodes: np.ndarray, flight: FlightCondition) -> None:
        self.nodes = nodes
        self.flight = jax.tree.map(np.float64, flight)
        self._setting = _setting(nodes, self.flight)
        self.unfolded = bool(np.all(np.asarray(self._setting.metrics.area) > 0))

    def first_guess(self) -> np.ndarray:
        """The free stream. Viscous flow gets a rough turbulent layer too, which saves nearly half of the steps."""
        distance = np.asarray(self._setting.metrics.wall_distance)
        state = np.asarray(self._setting.free_stream)[:, None, None] * np.ones((1, *distance.shape))
        if self.flight.reynolds is not None:
            state[1:3] *= (distance / (distance + 2e-3))[None]
            state[4] += 0.01 * self.flight.reynolds * distance * np.exp(-distance / 0.01) / EDDY_UNIT
        return state

    def residual(self, state: np.ndarray) -> np.ndarray:
        """Zero at a steady state."""
        return np.array(_residual(periodic(state), self._setting)[0])

    def loads(self, state: np.ndarray) -> Loads:
        """The force coefficients and the distributions of a state."""
        forces = _residual(periodic(state), self._setting)[1]
        return jax.device_get(_loads(state, forces, self.nodes[0], self.flight))

    def linearized(self, state: np.ndarray, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        """The product with the Jacobian, to whose diagonal `shift` is added."""
        padded = jax.device_put(periodic(state))
        return lambda change: np.array(_jvp(padded, periodic(change), self._setting)) + shift * change

    def factorize(self, state: np.ndarray, shift: float) -> Factors:
        """The LU factors of the same matrix."""
        stencil, dissection = _structure(state.shape)
        padded = jax.device_put(periodic(state))
        return Factors(dissection, stencil.entries(lambda seed: np.array(_jvp(padded, seed, self._setting)), shift))

    def state_vjp(self, state: np.ndarray, adjoint: np.ndarray, weights: Loads) -> np.ndarray:
        """The derivative of `adjoint` . residual + `weights` . loads in the state."""
        return np.asarray(_state_vjp(state, self._setting, self.nodes[0], self.flight, (list(adjoint), weights)))

    def inputs_vjp(self, state: np.ndarray, adjoint: np.ndarray, weights: Loads) -> tuple[np.ndarray, FlightCondition]:
        """Likewise, in the nodes and the flight condition."""
        return jax.device_get(_inputs_vjp(state, self.nodes, self.flight, (list(adjoint), weights)))


@functools.lru_cache(maxsize=2)
def _structure(shape: tuple[int, ...]) -> tuple[Stencil, Dissection]:
    """The Jacobian's sparsity and its symbolic factorisation, which depend on the mesh's size alone."""
    stencil = Stencil(shape)
    return stencil, Dissection(stencil)


_setting = jax.jit(setting_of)
_residual = jax.jit(residual)
_loads = jax.jit(loads_of)


@jax.jit
def _jvp(padded: Array, change: Array, setting: Setting) -> list[Array]:
    return jax.jvp(lambda cells: residual(cells, setting)[0], (padded,), (change,))[1]


def _outputs(state: Array, setting: Setting, wall: Array, flight: FlightCondition) -> tuple[list[Array], Loads]:
    residuals, forces = residual(periodic(state), setting)
    return residuals, loads_of(state, forces, wall, flight)


@jax.jit
def _state_vjp(state: Array, setting: Setting, wall: Array, flight: FlightCondition, weights: tuple) -> Array:
    return jax.vjp(lambda state: _outputs(state, setting, wall, flight), state)[1](weights)[0]


@jax.jit
def _inputs_vjp(state: Array, nodes: Array, flight: FlightCondition, weights: tuple) -> tuple[Array, FlightCondition]:
    def outputs(nodes: Array, flight: FlightCondition) -> tuple[list[Array], Loads]:
        return _outputs(state, setting_of(nodes, flight), nodes[0], flight)

    return jax.vjp(outputs, nodes, flight)[1](weights)
