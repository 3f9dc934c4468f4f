"""Estimating a Gaussian process's length scales and nuggets, in three steps.

1. A basis of a few vectors of weights over the variables lets as many hyperparameters stand for all the length scales.
2. Maximum likelihood finds them from some of the observations, with the trend and the variance concentrated out.
3. Model selection compares that estimate with two alternatives, on more observations. From few, a smooth function looks
   rougher or noisier than it is, and derivatives that were chosen for being steep look more informative than they are.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.surrogates.process import MIN_NUGGET, Hyperparameters, cholesky, covariance, regress, units
from diffaero.surrogates.samples import Rows, Samples, masked_mean

# This makes equal weights of a basis vector that is all zeros, as it is where there are no gradients.
_TIE = 1e-100

# A weight of 1 gives two typical samples a correlation of 1/e.
_MIN_WEIGHT = 1e-7
_MAX_WEIGHT = 1e5
_MAX_NUGGET = 1.0
# Each is a weight and two nuggets. The likelihood is flat in a nugget too small to matter, so none starts there.
_STARTS = ((0.003, 1e-11, 1e-9), (0.2, 1e-6, 1e-4), (1.0, 0.01, 0.1))
_MIN_PRIOR_VARIANCE = 0.2
_MAX_STEP = 3.0
_NEGLIGIBLE_GAIN = 0.02

# The alternatives: factors on the length scales, a nugget that discounts the derivatives, and nuggets that interpolate.
_FLATTER = 8.0
_ROUGHER = 0.6
_NOISY_DERIVATIVE_NUGGET = 3.0
_INTERPOLATING_NUGGETS = (1e-7, 1e-5)
# The model will have more derivatives than the cross-validation, and a flatter process gains most from them.
_FLAT_DISCOUNT = 0.8
# For each observation. The alternatives were not tuned, so a near tie in likelihood goes to them.
_TUNING_PENALTY = 0.1


def most_likely(
    rows: Rows, basis: Array, spread: Array, evaluations: int, pooled: bool = False, first_nugget: float = 1.0
) -> Hyperparameters:
    """The best hyperparameters whose inverse squared length scales are a positive combination of `basis`, (h, D).

    A weight for each variable overfits few samples. If `pooled`, their logarithms get a normal prior whose mean
    and variance are the likeliest too, so they stay together unless the data part them.
    No search starts from a nugget above `first_nugget`.
    """
    basis = basis / jnp.maximum(basis.sum(), 1e-300)

    def pack(weight: float, value_nugget: float, derivative_nugget: float) -> Array:
        """A point of the search: the logarithms of a weight for each basis vector, and of the two nuggets."""
        return jnp.log(jnp.array([weight] * len(basis) + [value_nugget, derivative_nugget]))

    def unpack(point: Array) -> Hyperparameters:
        weights = jnp.exp(point[:-2]) @ basis
        # An axis that no basis vector touches keeps a finite length scale.
        return Hyperparameters(jnp.sqrt(spread / (weights + 1e-8 * weights.mean() + 1e-14)), jnp.exp(point[-2:]))

    prior_weight = len(basis) if pooled else 0

    def cost(point: Array) -> Array:
        misfit = negative_log_likelihood(rows, unpack(point))
        return misfit + prior_weight * jnp.log(point[:-2].var() + _MIN_PRIOR_VARIANCE) / 2

    lower = pack(_MIN_WEIGHT, MIN_NUGGET, MIN_NUGGET)
    upper = pack(_MAX_WEIGHT, _MAX_NUGGET, _MAX_NUGGET)
    starts = [
        pack(weight, min(value_nugget, first_nugget), min(derivative_nugget, first_nugget))
        for weight, value_nugget, derivative_nugget in _STARTS
    ]
    return unpack(_minimise(cost, jnp.stack(starts), lower, upper, evaluations))


def pls_rotations(samples: Samples, n_components: int) -> Array:
    """The rotations of a partial least-squares fit of the values, as unit rows of shape (n_components, D)."""
    identity = jnp.eye(samples.u.shape[1])

    def component(deflation: Array, _: None) -> tuple[Array, Array]:
        x = samples.u @ deflation
        weights = _unit(samples.y @ x)
        scores = x @ weights
        rotation = deflation @ weights
        loadings = scores @ x / (scores @ scores + 1e-300)
        return deflation - jnp.outer(rotation, loadings), _unit(rotation)

    return lax.scan(component, identity, length=n_components)[1]


def gradient_weights(samples: Samples) -> Array:
    """Three unit rows of weights from the gradients, (3, D).

    The first is that of Bouhlel and Martins (2019), the mean absolute coefficient of PLS fits to the Taylor points
    around each sample. Those points lie on a plane, so a fit's first component is the gradient's direction, and
    leaves nothing for a second. In the place of rounding noise come equal weights, then each derivative's standard
    deviation.
    """
    dy = samples.dy
    live = samples.has_gradient
    deviations = jnp.sqrt(masked_mean((dy - masked_mean(dy, live)[None]) ** 2, live))
    coefficients = masked_mean(jnp.abs(_unit(dy)), live)
    return _unit(jnp.stack([coefficients, jnp.ones_like(deviations), deviations]) + _TIE)


def gradient_moments(samples: Samples) -> Array:
    """Three rows that each add up to 1, (3, D): the derivatives' mean squares, their variances, and equal weights.

    In a Gaussian process, a derivative's mean square is the process variance over the squared length scale.
    """
    dy = samples.dy / jnp.sqrt(samples.noise_factor)[:, None]
    live = samples.has_gradient
    centred = dy - masked_mean(dy, live)[None]
    squares = masked_mean(dy**2, live)
    variances = masked_mean(centred**2, live)
    return _unit(jnp.sqrt(jnp.stack([squares, variances, jnp.ones_like(squares)])) + _TIE) ** 2


def _unit(vectors: Array) -> Array:
    return vectors / (jnp.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-150)


@jax.custom_jvp
def negative_log_likelihood(rows: Rows, hyperparameters: Hyperparameters) -> Array:
    """Up to a constant, and NaN where the covariance has no factor. It has derivatives by the hyperparameters."""
    return _factorise(rows, hyperparameters)[0]


@negative_log_likelihood.defjvp
def _jvp(primals: tuple[Rows, Hyperparameters], tangents: tuple[Rows, Hyperparameters]) -> tuple[Array, Array]:
    """Autodiff takes the covariance alone, which is far cheaper than taking its factorisation too."""
    rows, hyperparameters = primals
    value, factor, weights, variance = _factorise(rows, hyperparameters)
    inverse_factor = solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    sensitivity = inverse_factor.T @ inverse_factor - jnp.outer(weights, weights) / variance

    def to_first_order(hyperparameters: Hyperparameters) -> Array:
        unit = units(rows, hyperparameters.length_scales)
        by_targets = weights @ (rows.target * unit) / variance - (rows.live * jnp.log(unit)).sum()
        return (sensitivity * covariance(rows, hyperparameters)).sum() / 2 + by_targets

    return value, jax.jvp(to_first_order, (hyperparameters,), (tangents[1],))[1]


def _factorise(rows: Rows, hyperparameters: Hyperparameters) -> tuple[Array, Array, Array, Array]:
    """The negative log-likelihood, the Cholesky factor, the kriging weights and the process variance."""
    factor = cholesky(covariance(rows, hyperparameters))
    fit = regress(factor, rows, hyperparameters.length_scales)
    variance = fit.process_variance + 1e-30  # A constant output has none.
    deviations = jnp.diagonal(factor) * jnp.sqrt(variance) / units(rows, hyperparameters.length_scales)
    return (rows.live * jnp.log(deviations)).sum(), factor, fit.weights, variance


class _Search(NamedTuple):
    n_evals: Array
    point: Array
    value: Array
    gradient: Array
    inverse_hessian: Array
    max_step: Array


def _minimise(cost: Callable[[Array], Array], starts: Array, lower: Array, upper: Array, evaluations: int) -> Array:
    """Projected BFGS with a limit on the step, from the best of `starts`. It calls `cost` once, to compile fast."""
    identity = jnp.eye(len(lower))

    def free(s: _Search) -> Array:
        return ~(((s.point <= lower) & (s.gradient > 0)) | ((s.point >= upper) & (s.gradient < 0)))

    def advance(s: _Search) -> _Search:
        starting = s.n_evals < len(starts)
        step = -(s.inverse_hessian @ (s.gradient * free(s))) * free(s)
        step *= jnp.minimum(1, s.max_step / (jnp.abs(step).max() + 1e-300))
        point = jnp.where(starting, starts[s.n_evals % len(starts)], jnp.clip(s.point + step, lower, upper))
        value, gradient = jax.value_and_grad(cost)(point)
        better = (value < s.value) & jnp.isfinite(gradient).all()

        move = point - s.point
        gradient_change = (gradient - s.gradient) * free(s)
        curvature = move @ gradient_change
        projector = identity - jnp.outer(move, gradient_change) / curvature
        updated = projector @ s.inverse_hessian @ projector.T + jnp.outer(move, move) / curvature
        # Where the cost curves downward, the step was too short.
        inverse_hessian = jnp.where(curvature > 1e-10, updated, s.inverse_hessian * jnp.where(better, 2, 1))
        max_step = jnp.where(better, jnp.minimum(2 * s.max_step, _MAX_STEP), jnp.abs(move).max() / 3)
        converged = better & (s.value - value < _NEGLIGIBLE_GAIN) & (jnp.abs(gradient * free(s)).max() < 0.3)
        return _Search(
            n_evals=s.n_evals + 1,
            point=jnp.where(better, point, s.point),
            value=jnp.where(better, value, s.value),
            gradient=jnp.where(better, gradient, s.gradient),
            inverse_hessian=jnp.where(starting, s.inverse_hessian, inverse_hessian),
            max_step=jnp.where(starting, s.max_step, jnp.where(converged, 0, max_step)),
        )

    def unfinished(s: _Search) -> Array:
        return (s.n_evals < len(starts) + evaluations) & (s.max_step > 0.01)

    first = _Search(
        n_evals=jnp.array(0),
        point=starts[-1],
        value=jnp.array(jnp.inf),
        gradient=0 * lower,
        inverse_hessian=identity / 2,
        max_step=jnp.array(1.0),
    )
    return lax.while_loop(unfinished, advance, first).point


def select_by_likelihood(rows: Rows, estimate: Hyperparameters) -> Hyperparameters:
    """The `estimate`, unless `rows` favour a flatter process or one with next to no noise."""
    interpolating = estimate._replace(nuggets=jnp.minimum(estimate.nuggets, jnp.array(_INTERPOLATING_NUGGETS)))
    candidates = _candidates(estimate, interpolating)
    costs = lax.map(lambda candidate: negative_log_likelihood(rows, candidate), candidates)
    return _cheapest(candidates, costs.at[0].add(_TUNING_PENALTY * rows.live.sum()))


def select_by_cross_validation(blocks: Rows, estimate: Hyperparameters) -> Hyperparameters:
    """The `estimate`, unless a flatter process, or one with noisy derivatives, has smaller leave-one-out errors."""
    noisy = Hyperparameters(estimate.length_scales * _ROUGHER, estimate.nuggets.at[1].set(_NOISY_DERIVATIVE_NUGGET))
    candidates = _candidates(estimate, noisy)
    errors = lax.map(lambda candidate: (leave_one_out_errors(blocks, candidate) ** 2).sum(), candidates)
    return _cheapest(candidates, jnp.where(blocks.live[:, 0].sum() > 2, errors.at[-1].multiply(_FLAT_DISCOUNT), 0))


def leave_one_out_errors(blocks: Rows, hyperparameters: Hyperparameters) -> Array:
    """Each value less its prediction from the other samples, all from one factorisation (Dubrule 1983).

    `blocks` has the leading shape (samples, observations of each), and a sample's value comes first.
    """
    rows = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), blocks)
    factor = cholesky(covariance(rows, hyperparameters))
    fit = regress(factor, rows, hyperparameters.length_scales)
    # The trend is estimated again too: that takes its direction out of the inverse covariance.
    along = fit.whitened_ones / (jnp.linalg.norm(fit.whitened_ones) + 1e-150)
    columns = solve_triangular(factor, jnp.eye(len(factor)), lower=True).T
    columns = (columns - jnp.outer(columns @ along, along)).reshape(*blocks.live.shape, -1)
    covariances = jax.vmap(unpivoted_inverse)(jnp.einsum("sir,sjr->sij", columns, columns))
    return (covariances[:, 0] * fit.weights.reshape(blocks.live.shape)).sum(axis=1)


def _candidates(estimate: Hyperparameters, alternative: Hyperparameters) -> Hyperparameters:
    """These two, stacked with a flatter process whose nuggets fall as its cubic terms do."""
    nuggets = jnp.maximum(estimate.nuggets / _FLATTER ** jnp.array([6, 4]), MIN_NUGGET)
    flatter = Hyperparameters(estimate.length_scales * _FLATTER, nuggets)
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), estimate, alternative, flatter)


def _cheapest(candidates: Hyperparameters, costs: Array) -> Hyperparameters:
    best = jnp.argmin(jnp.where(jnp.isfinite(costs), costs, jnp.inf))
    return jax.tree.map(lambda a: a[best], candidates)
