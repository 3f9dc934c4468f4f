"""Expected improvement under constraints (Jones et al. 1998; Schonlau et al. 1998), and where it is greatest."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm

from diffaero.core.variables import Space
from diffaero.metrics.spacing import extent
from diffaero.optimizers.surrogate.samples import Models, Samples

_CLIMBERS, _CLIMBING_STEPS = 8, 30
# Below this the exact formula cancels to nothing, and its limit is right to 2 %.
_FAR_TAIL = -12.0


def log_expected_gain(z: Array) -> Array:
    """The logarithm of the mean of max(0, z + a standard normal), which has a slope where that mean underflows."""
    near, far = jnp.maximum(z, _FAR_TAIL), jnp.minimum(z, _FAR_TAIL)
    tail = norm.logpdf(far) - jnp.log(far**2 + 3)
    return jnp.where(z > _FAR_TAIL, jnp.log(norm.pdf(near) + near * norm.cdf(near)), tail)


def log_improvement(models: Models, samples: Samples, u: Array) -> Array:
    """Of each design: its expected improvement times the chance that it is feasible. Until one is, the chance alone."""
    known = samples.designs
    spans = extent(jnp.hstack([known.f, known.g]), known.ok)[1][None]
    mean, deviation = models.mean(u) / spans, jnp.sqrt(models.variance(u) / spans**2 + 1e-18)
    feasible = known.violations == 0
    best = jnp.where(feasible.any(), jnp.min(known.f[:, 0], where=feasible, initial=jnp.inf), 0) / spans[0, 0]
    gain = jnp.log(deviation[:, 0]) + log_expected_gain((best - mean[:, 0]) / deviation[:, 0])
    return jnp.where(feasible.any(), gain, 0) + jnp.sum(log_ndtr(-mean[:, 1:] / deviation[:, 1:]), axis=1)


def most_improving(
    space: Space, models: Models, samples: Samples, candidates: Array, box: tuple[Array, Array], count: int
) -> Array:
    """`count` new legal designs in the box, apart from each other and from failures, found from these candidates."""

    def merit(u: Array) -> Array:
        return jnp.nan_to_num(log_improvement(models, samples, u), nan=-jnp.inf)

    starts = candidates[jnp.argsort(-merit(candidates))[: max(_CLIMBERS, count)]]
    lowest, highest = space.relaxed_bounds(starts)
    lowest, highest = jnp.maximum(lowest, box[0][None]), jnp.minimum(highest, box[1][None])

    def climb(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Resilient propagation: each variable's stride grows until its slope changes sign.
        u, strides, signs = state
        slopes = jnp.sign(jnp.nan_to_num(jax.grad(lambda u: log_improvement(models, samples, u).sum())(u)))
        strides *= jnp.where(slopes * signs < 0, 0.5, 1.2)
        return jnp.clip(u + strides * slopes, lowest, highest), strides, slopes

    tops = lax.fori_loop(0, _CLIMBING_STEPS, climb, (starts, 0.02 * (highest - lowest), jnp.zeros_like(starts)))[0]
    pool = jnp.concatenate([space.snap(tops), candidates])
    reach = 0.1 * jnp.maximum(box[1] - box[0], 1e-12)[None]

    def shun(u: Array) -> Array:
        """The logarithm of a factor that is 0 at `u` and 1 well away from it."""
        return jnp.log(-jnp.expm1(-jnp.sum(((pool - u[None]) / reach) ** 2, axis=1)))

    def choose(merits: Array, _: None) -> tuple[Array, Array]:
        chosen = pool[jnp.argmax(merits)]
        return merits + shun(chosen), chosen

    # A failure teaches the surrogate nothing, so its neighbourhood would stay as tempting as it was.
    known = samples.designs
    distances = jnp.sum(pool**2, axis=1)[:, None] - 2 * pool @ known.u.T + jnp.sum(known.u**2, axis=1)[None]
    nearest_works = known.ok[jnp.argmin(jnp.where(samples.filled[None], distances, jnp.inf), axis=1)]
    merits = jnp.where(samples.holds(pool), -jnp.inf, jnp.where(nearest_works, merit(pool), -1e300))
    return lax.scan(choose, merits, length=count)[1]
