"""Cell-centred finite volumes for the Euler and the Reynolds-averaged equations.

A state has shape (variables, layers, around): density, two velocities, pressure and, in viscous flow, the turbulence
model's variable over `turbulence.EDDY_UNIT` free-stream viscosities. A cell's residual depends on the 13 cells
within two steps of it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.physics.flow import turbulence
from diffaero.physics.flow.fluxes import GAMMA, materialized, muscl, roe_flux, sutherland, viscous_flux
from diffaero.physics.flow.metrics import HALO, Faces, Metrics, mesh_metrics


class FlightCondition(NamedTuple):
    """A flight condition. The angle of attack is in degrees, and a Reynolds number of None means inviscid flow."""

    mach: Array | float
    reynolds: Array | float | None
    alpha: Array | float


class Setting(NamedTuple):
    """What the residual needs besides the state."""

    metrics: Metrics
    free_stream: Array
    mach: Array
    viscosity: Array | None
    """The free stream's, or None in inviscid flow."""


def setting_of(nodes: Array, flight: FlightCondition) -> Setting:
    """In units of the chord, and of the free stream's density and speed of sound."""
    mach = jnp.asarray(flight.mach)
    angle = jnp.radians(flight.alpha)
    free_stream = [1.0, mach * jnp.cos(angle), mach * jnp.sin(angle), 1 / GAMMA]
    if flight.reynolds is not None:
        free_stream.append(turbulence.FREE_STREAM_CHI / turbulence.EDDY_UNIT)
    return Setting(
        metrics=mesh_metrics(nodes),
        free_stream=jnp.array(free_stream),
        mach=mach,
        viscosity=None if flight.reynolds is None else mach / flight.reynolds,
    )


def residual(padded: Array, setting: Setting) -> tuple[list[Array], Array]:
    """For a state with its periodic halo: each variable's residual, and the forces on the wall's faces, (2, around).

    The residual is what an explicit step at a CFL number of 1 would take from the state. Its derivatives treat that
    scaling as constant, so Newton's method sees the conservation laws themselves.
    """
    # Variables stay in lists: XLA does not vectorise arithmetic that ends in a concatenation.
    _, layers, width = padded.shape
    cells = _with_ghosts(padded, setting)

    @jax.checkpoint
    def one_direction(arguments: tuple[Faces, Array]) -> list[Array]:
        faces, stride = arguments
        return _face_fluxes(cells, width, faces, stride, setting)

    fluxes = lax.map(one_direction, (setting.metrics.faces, np.array([1, width])))
    fluxes = [flux.reshape(2, layers + 1, width) for flux in fluxes]
    net = [ahead - behind + outer - inner for behind, ahead, inner, outer in map(_on_sides, fluxes)]

    state = padded[:, :, HALO:-HALO]
    primitives = lax.stop_gradient(state[:4])
    rho, u, v, _ = primitives
    mass, x_momentum, y_momentum, energy = net[:4]
    # From the rates of the conserved variables to those of the primitive ones.
    rates = [
        mass,
        (x_momentum - u * mass) / rho,
        (y_momentum - v * mass) / rho,
        (GAMMA - 1) * (energy - u * x_momentum - v * y_momentum + (u * u + v * v) / 2 * mass),
    ]
    if setting.viscosity is not None:
        rates.append(turbulence.balance(state, net, setting.metrics, setting.viscosity) / rho)
    per_radius = lax.stop_gradient(1 / _spectral_radius(primitives, setting.metrics.faces))
    residuals = [rate * per_radius for rate in rates]
    wall_forces = -jnp.stack([flux[1, 0, HALO:-HALO] for flux in fluxes[1:3]])
    return residuals, wall_forces


def _on_sides(faces: Array) -> tuple[Array, Array, Array, Array]:
    """From shape (2, layers + 1, width) to each cell's four sides: behind, ahead, inner and outer."""
    around = faces[0, :-1]
    outwards = faces[1, :, HALO:-HALO]
    return around[:, HALO:-HALO], around[:, HALO + 1 : 1 - HALO], outwards[:-1], outwards[1:]


def _with_ghosts(padded: Array, setting: Setting) -> list[Array]:
    """Each variable laid out flat, with two rows of ghost cells at the wall and two at the far field.

    In viscous flow the temperature follows them.
    """
    first = padded[:, 0]
    second = padded[:, 1]
    rho, u, v, p, *nu_tilde = first
    if setting.viscosity is None:
        # Density and pressure are extrapolated by their ratio, which keeps them positive.
        ghosts = [rho**2 / second[0], 2 * u - second[1], 2 * v - second[2], p**2 / second[3]]
    else:
        # The wall is adiabatic, with no slip.
        ghosts = [rho, -u, -v, p, -nu_tilde[0]]
    cells = [
        jnp.concatenate([ghost, ghost, rows.ravel(), jnp.full(2 * len(ghost), far)])
        for ghost, rows, far in zip(ghosts, padded, setting.free_stream, strict=True)
    ]
    if setting.viscosity is not None:
        cells.append(GAMMA * cells[3] / cells[0])
    return cells


def _face_fluxes(cells: list[Array], width: int, faces: Faces, stride: Array, setting: Setting) -> list[Array]:
    """The fluxes through the faces between each cell and the one `stride` before it.

    After the four conserved quantities, viscous flow has the turbulence variable's flux, density times its normal
    gradient, and the circulation.
    """
    count = len(faces.length)

    def shifted(variable: Array, offset: Array | int) -> Array:
        return lax.dynamic_slice_in_dim(variable, 2 * width + offset, count, allow_negative_indices=False)

    lines = [[shifted(variable, n * stride) for n in (-2, -1, 0, 1)] for variable in cells]
    left = [muscl(behind, before, after) for behind, before, after, _ in lines[:4]]
    right = [muscl(ahead, after, before) for _, before, after, ahead in lines[:4]]

    # At the wall the left state mirrors the right one, so that only pressure acts.
    nx, ny = faces.normal
    into_wall = 2 * (right[1] * nx + right[2] * ny)
    mirrored = [right[0], right[1] - into_wall * nx, right[2] - into_wall * ny, right[3]]
    at_wall = jnp.arange(count) < jnp.where(stride > 1, width, 0)
    left = [jnp.where(at_wall, a, b) for a, b in zip(mirrored, left, strict=True)]
    left, right = materialized((left, right))
    flux = materialized(roe_flux(left, right, faces.normal, setting.mach))

    if setting.viscosity is not None:
        side = width + 1 - stride
        jumps = [after - before for _, before, after, _ in lines]

        def gradient(k: int) -> list[Array]:
            offsets = (side, side - stride, -side, -side - stride)
            a, b, c, d = [shifted(cells[k], offset) for offset in offsets]
            parts = [jumps[k] * faces.across[axis] + (a + b - c - d) / 4 * faces.along[axis] for axis in (0, 1)]
            return materialized(parts)

        on_face = [(before + after) / 2 for _, before, after, _ in lines]
        rho, u, v, _, nu_tilde, temperature = on_face
        laminar = setting.viscosity * sutherland(temperature)
        chi = rho * nu_tilde * (turbulence.EDDY_UNIT * setting.viscosity) / laminar
        laminar, chi, eddy = materialized((laminar, chi, laminar * turbulence.eddy_ratio(chi)))
        viscous = viscous_flux((u, v), [gradient(k) for k in (1, 2, 5)], faces.normal, laminar, eddy)

        ddx, ddy = gradient(4)
        mass = flux[0]
        normal_gradient = ddx * nx + ddy * ny
        upwind = jnp.sqrt(mass**2 + 1e-6 * (u * u + v * v) + 1e-20)
        diffusivity = turbulence.diffusivity(laminar, chi)
        turbulence_flux = mass * nu_tilde - upwind * jumps[4] / 2 - diffusivity * normal_gradient
        momentum_and_energy = [a - b for a, b in zip(flux[1:], viscous, strict=True)]
        flux = [mass, *momentum_and_energy, turbulence_flux, rho * normal_gradient, v * nx - u * ny]
    return [part * faces.length for part in flux]


def _spectral_radius(state: Array, faces: Faces) -> Array:
    """The geometric mean over the two directions of the fastest wave's speed times the cell's side."""
    rho, u, v, p = state

    def scaled_normals(axis: int) -> tuple[Array, Array, Array, Array]:
        return _on_sides((faces.normal[:, axis] * faces.length).reshape(2, len(rho) + 1, -1))

    xs = scaled_normals(0)
    ys = scaled_normals(1)
    # Twice the mean of the scaled normals on a cell's opposite sides.
    around = (xs[0] + xs[1], ys[0] + ys[1])
    outwards = (xs[2] + xs[3], ys[2] + ys[3])
    c2 = GAMMA * p / rho

    def radius(x: Array, y: Array) -> Array:
        return jnp.abs(u * x + v * y) + jnp.sqrt(c2 * (x * x + y * y))

    return jnp.sqrt(radius(*around) * radius(*outwards)) / 2
