"""A few vectors of weights over the variables, so that as many hyperparameters stand for all the length scales."""

import jax.numpy as jnp
from jax import Array, lax

from diffaero.surrogates.samples import Samples, masked_mean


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
    return _unit(jnp.stack([masked_mean(jnp.abs(_unit(dy)), live), jnp.ones_like(scatter), scatter]))


def _unit(vectors: Array) -> Array:
    return vectors / (jnp.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-150)
