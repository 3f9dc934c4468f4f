"""Training data of one output, and the choice of the observations that enter a dense system."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

VALUE = -1
"""The `axis` of an observation that is a value, not a derivative."""

_GOLDEN = (5**0.5 - 1) / 2


class Rows(NamedTuple):
    """Scalar observations: each the value at a point, or the derivative there along one axis."""

    points: Array
    axis: Array
    target: Array
    live: Array


class Samples(NamedTuple):
    """Centred points with standardised values and gradients. All that is masked is zero."""

    u: Array
    y: Array
    dy: Array
    has_value: Array
    has_gradient: Array
    centre: Array
    offset: Array
    scale: Array

    @classmethod
    def standardise(cls, u: Array, y: Array, dy: Array, has_value: Array, has_gradient: Array) -> "Samples":
        """Samples from raw data, in which whatever is not finite counts as masked."""
        has_value = has_value & jnp.isfinite(y) & jnp.isfinite(u).all(axis=1)
        has_gradient = has_gradient & has_value & jnp.isfinite(dy).all(axis=1)
        centre, offset = masked_mean(u, has_value), masked_mean(y, has_value)
        u, y = jnp.where(has_value[:, None], u - centre[None], 0), jnp.where(has_value, y - offset, 0)
        dy = jnp.where(has_gradient[:, None], dy, 0)
        # The gradients give a scale where the values are all equal, as one alone is.
        scale = jnp.maximum(jnp.abs(y).max(), 1e-3 * jnp.abs(dy).max())
        divisor = jnp.where(scale > 0, scale, 1)
        return cls(u, y / divisor, dy / divisor, has_value, has_gradient, centre, offset, scale)

    @property
    def spread(self) -> Array:
        """The variance of the points along an average axis, or the unit box's if they coincide."""
        variance = masked_mean(self.u**2, self.has_value).mean()
        return jnp.where(variance > 1e-24, variance, 1 / 12)

    @property
    def lots(self) -> Array:
        """A number in [0, 1) for each sample. The lowest few are spread evenly over the live ones, however padded."""
        return jnp.cumsum(self.has_value) * _GOLDEN % 1

    def rows(self, count: int, derivatives: int, together: int = 0, step: float | None = None) -> Rows:
        """Up to `count` observations from the values and each sample's steepest `derivatives`.

        Values come first, each with `together` of its derivatives. Then follows every sample's next steepest,
        and so on. With a `step`, a derivative becomes the first-order Taylor value that far along its axis.
        """
        level = jnp.arange(derivatives + 1)[None]
        steepest = jnp.argsort(-jnp.abs(self.dy), axis=1)[:, :derivatives]
        axis = jnp.column_stack([jnp.full(len(self.y), VALUE), steepest])
        target = jnp.column_stack([self.y, jnp.take_along_axis(self.dy, steepest, axis=1)])
        live = jnp.where(level == 0, self.has_value[:, None], self.has_gradient[:, None])
        turn = jnp.where(live, jnp.where(level > together, level, 0) + self.lots[:, None], jnp.inf)
        chosen = jnp.argsort(turn.ravel())[:count]
        sample = chosen // (derivatives + 1)
        points, axis, target, live = self.u[sample], *(a.ravel()[chosen] for a in (axis, target, live))
        if step is None:
            return Rows(points, axis, target, live)
        points += step * (axis[:, None] == jnp.arange(points.shape[1])[None])
        target = jnp.where(axis == VALUE, target, self.y[sample] + step * target)
        return Rows(points, jnp.full_like(axis, VALUE), target, live)


def masked_mean(array: Array, live: Array) -> Array:
    """The mean over the live rows, and zero if there are none."""
    mask = live.reshape(-1, *(1,) * (array.ndim - 1))
    return jnp.where(mask, array, 0).sum(axis=0) / jnp.maximum(live.sum(), 1)
