"""The negative Spalart-Allmaras model without its ft2 term (Allmaras, Johnson and Spalart, ICCFD7-1902, 2012).

`nu_tilde` is the model's variable, and `chi` is that over the laminar kinematic viscosity. Both arms of each `where`
stay finite, so that derivatives do.
"""

import jax.numpy as jnp
from jax import Array

from diffaero.physics.flow.fluxes import GAMMA, sutherland
from diffaero.physics.flow.metrics import Metrics

EDDY_UNIT = 1000.0
"""A state holds the model's variable in units of this many free-stream viscosities, which keeps it near 1."""
FREE_STREAM_CHI = 3.0

# The model's constants, by the paper's names.
_SIGMA = 2 / 3
_KAPPA = 0.41
_CB1 = 0.1355
_CB2 = 0.622
_CW1 = _CB1 / _KAPPA**2 + (1 + _CB2) / _SIGMA
_CW2 = 0.3
_CW3 = 2.0
_CV1 = 7.1
_CV2 = 0.7
_CV3 = 0.9
_CN1 = 16.0
_CT3 = 1.2


def balance(state: Array, net: list[Array], metrics: Metrics, viscosity: Array) -> Array:
    """Each cell's net outflow of the variable less its sources, with the cb2 term written as two diffusion terms.

    `net` holds the sums of the residual's face fluxes round each cell, and `viscosity` is the free stream's.
    """
    rho, _, _, p, nu_tilde = state
    mass = net[0]
    outflow, laplacian, circulation = net[4:]
    unit = EDDY_UNIT * viscosity
    vorticity = jnp.sqrt((circulation / metrics.area) ** 2 + 1e-12)
    laminar = viscosity * sutherland(GAMMA * p / rho) / rho
    source = _source(unit * nu_tilde, laminar, vorticity, metrics.wall_distance) / unit
    correction = _CB2 / _SIGMA * unit * laplacian - mass
    return outflow + nu_tilde * correction - rho * metrics.area * source


def eddy_ratio(chi: Array) -> Array:
    """The eddy viscosity over the laminar one."""
    chi = jnp.maximum(chi, 0)
    return chi**4 / (chi**3 + _CV1**3)


def diffusivity(laminar: Array, chi: Array) -> Array:
    """The variable's diffusion coefficient, with its part of the cb2 term, for the dynamic viscosity `laminar`."""
    cube = jnp.minimum(chi, 0) ** 3
    ratio = 1 + chi * (_CN1 + cube) / (_CN1 - cube)
    return laminar * (ratio + _CB2 * chi) / _SIGMA


def _source(nu_tilde: Array, laminar: Array, vorticity: Array, distance: Array) -> Array:
    """Production less destruction, for the kinematic viscosity `laminar` and a positive `vorticity`."""
    chi = jnp.maximum(nu_tilde, 0) / laminar
    scale = chi * laminar / (_KAPPA * distance) ** 2
    s_bar = scale * (1 - chi / (1 + eddy_ratio(chi)))
    low = jnp.minimum(s_bar, -_CV2 * vorticity)
    bounded = vorticity * (_CV2**2 * vorticity + _CV3 * low) / ((_CV3 - 2 * _CV2) * vorticity - low)
    s_tilde = vorticity + jnp.where(s_bar >= -_CV2 * vorticity, s_bar, bounded)
    r = jnp.minimum(scale / s_tilde, 10)
    g = r + _CW2 * (r**6 - r)
    fw = g * jnp.exp(jnp.log((1 + _CW3**6) / (g**6 + _CW3**6)) / 6)
    positive = nu_tilde >= 0
    production = _CB1 * nu_tilde * jnp.where(positive, s_tilde, (1 - _CT3) * vorticity)
    return production - _CW1 * jnp.where(positive, fw, -1) * (nu_tilde / distance) ** 2
