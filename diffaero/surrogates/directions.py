"""A few vectors of weights over the variables, so that as many hyperparameters stand for all the length scales."""

import jax.numpy as jnp
from jax import Array, lax

from diffaero.surrogates.samples import Samples, masked_mean

# This makes equal weights of a row that is all zeros, as it is where there are no gradients.
_TIE = 1e-100


def pls_rotations(samples: Samples, n_components: int) -> Array:
    """The rotations of a partial least-squares fit of the values, as unit rows of shape (n_components, D)."""
    identity = jnp.eye(samples.u.shape[1])

    def component(deflation: Array, _: None) -> tuple[Array, Array]:
        x = samples.u @ deflation
        weights = _unit(samples.y @ x)
        scores, rotation = x @ weights, deflation @ weights
        loadings = scores @ x / (scores @ scores + 1e-300)
        return deflation - jnp.outer(rotation, loadings), _unit(rotation)

    return lax.scan(component, identity, length=n_components)[1]


def gradient_weights(samples: Samples) -> Array:
    """Three unit rows of weights from the gradients, (3, D).

    The first is that of Bouhlel and Martins (2019), the mean absolute coefficient of PLS fits to the Taylor points
    around each sample. Those points lie on a plane, so a fit's first component is the gradient's direction, and
    leaves nothing for a second. In the place of rounding noise come equal weights, then the scatter of each slope.
    """
    dy, live = samples.dy, samples.has_gradient
    scatter = jnp.sqrt(masked_mean((dy - masked_mean(dy, live)[None]) ** 2, live))
    return _unit(jnp.stack([masked_mean(jnp.abs(_unit(dy)), live), jnp.ones_like(scatter), scatter]) + _TIE)


def gradient_moments(samples: Samples) -> Array:
    """Three rows that each add up to 1, (3, D): the slopes' mean squares, their variances, and equal weights.

    In a Gaussian process, a slope's mean square is the process variance over the squared length scale.
    """
    slopes, live = samples.dy / jnp.sqrt(samples.doubt)[:, None], samples.has_gradient
    squares, variances = (masked_mean(a**2, live) for a in (slopes, slopes - masked_mean(slopes, live)[None]))
    return _unit(jnp.sqrt(jnp.stack([squares, variances, jnp.ones_like(squares)])) + _TIE) ** 2


def _unit(vectors: Array) -> Array:
    return vectors / (jnp.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-150)
