"""Training data of one output, and the choice of the observations that enter a dense system."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

VALUE = -1
"""The `axis` of an observation that is a value, not a derivative."""

# Multiples of this number, modulo 1, make a low-discrepancy sequence.
_GOLDEN = (5**0.5 - 1) / 2


class Rows(NamedTuple):
    """Scalar observations: each the value at a point, or the derivative there along one axis."""

    sample: Array
    points: Array
    axis: Array
    target: Array
    live: Array
    noise_factor: Array
    """The factor on the nugget."""

    @property
    def directions(self) -> Array:
        """The unit vector along which each observation is a derivative, and zeros for a value."""
        return jax.nn.one_hot(self.axis, self.points.shape[-1], dtype=self.points.dtype)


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
        centre = masked_mean(u, has_value)
        offset = masked_mean(y, has_value)
        u = jnp.where(has_value[:, None], u - centre[None], 0)
        y = jnp.where(has_value, y - offset, 0)
        dy = jnp.where(has_gradient[:, None], dy, 0)
        # The gradients give a scale where the values are all equal, as one alone is.
        scale = jnp.maximum(jnp.abs(y).max(), 1e-3 * jnp.abs(dy).max())
        divisor = jnp.where(scale > 0, scale, 1)
        return cls(
            u=u,
            y=y / divisor,
            dy=dy / divisor,
            has_value=has_value,
            has_gradient=has_gradient,
            centre=centre,
            offset=offset,
            scale=scale,
        )

    @property
    def spread(self) -> Array:
        """The variance of the points along an average axis, or the unit box's if they coincide."""
        variance = masked_mean(self.u**2, self.has_value).mean()
        return jnp.where(variance > 1e-24, variance, 1 / 12)

    @property
    def priorities(self) -> Array:
        """A number in [0, 1) for each sample. The lowest few are spread evenly over the live ones, however padded."""
        return jnp.cumsum(self.has_value) * _GOLDEN % 1

    @property
    def noise_factor(self) -> Array:
        """The factor on each gradient's nugget. One far above the median is likely an outlier, and is trusted less."""
        squares = (self.dy**2).sum(axis=1)
        median = jnp.nanmedian(jnp.where(squares > 0, squares, jnp.nan))
        return jnp.fmax(squares / median, 1)

    def rows(self, count: int, derivatives: int, together: int = 0, step: float | None = None) -> Rows:
        """Up to `count` observations from the values and each sample's steepest `derivatives`.

        Values come first, each with `together` of its derivatives. Then follows every sample's next steepest,
        and so on. With a `step`, a derivative becomes the first-order Taylor value that far along its axis.
        """
        table = self._table(derivatives)
        if step is not None:
            table = Rows(
                sample=table.sample,
                points=table.points + step * table.directions,
                axis=jnp.full_like(table.axis, VALUE),
                target=jnp.where(table.axis == VALUE, table.target, self.y[:, None] + step * table.target),
                live=table.live,
                noise_factor=jnp.ones_like(table.noise_factor),
            )
        level = jnp.arange(table.live.shape[1])[None]
        turn = jnp.where(table.live, jnp.where(level > together, level, 0) + self.priorities[:, None], jnp.inf)
        chosen = jnp.unravel_index(jnp.argsort(turn.ravel())[:count], turn.shape)
        return jax.tree.map(lambda a: a[chosen], table)

    def blocks(self, count: int, derivatives: int) -> Rows:
        """Up to `count` samples with their steepest `derivatives`, with the leading shape (samples, observations)."""
        chosen = jnp.argsort(jnp.where(self.has_value, self.priorities, jnp.inf))[:count]
        return jax.tree.map(lambda a: a[chosen], self._table(derivatives))

    def _table(self, derivatives: int) -> Rows:
        steepest = lax.top_k(jnp.abs(self.dy), min(derivatives, self.u.shape[1]))[1]
        axis = jnp.column_stack([jnp.full(len(self.y), VALUE), steepest])
        sample = jnp.indices(axis.shape)[0]
        return Rows(
            sample=sample,
            points=self.u[sample],
            axis=axis,
            target=jnp.column_stack([self.y, jnp.take_along_axis(self.dy, steepest, axis=1)]),
            live=jnp.where(axis == VALUE, self.has_value[:, None], self.has_gradient[:, None]),
            noise_factor=jnp.where(axis == VALUE, 1, self.noise_factor[:, None]),
        )


def masked_mean(array: Array, live: Array) -> Array:
    """The mean over the live rows, and zero if there are none."""
    trailing_axes = (1,) * (array.ndim - 1)
    mask = live.reshape(-1, *trailing_axes)
    return jnp.where(mask, array, 0).sum(axis=0) / jnp.maximum(live.sum(), 1)
