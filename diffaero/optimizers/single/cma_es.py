"""The covariance matrix adaptation evolution strategy, with the active update.

Symbols and constants are those of Hansen, "The CMA evolution strategy: a tutorial", arXiv:1604.00772. Two additions
save evaluations: orthogonal samples (Wang, Emmerich and Bäck 2014), and a scale for each variable that is learnt
faster than the correlations (the diagonal decoding of Akimoto and Hansen 2020).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.core.settings import real_setting
from diffaero.core.variables import Space
from diffaero.errors import within_limit
from diffaero.numerics.dense import eigh
from diffaero.numerics.trees import select
from diffaero.numerics.xla.deadlocks import sequential_on_cpu
from diffaero.optimizers.interface import Population
from diffaero.optimizers.single.base import has_collapsed
from diffaero.optimizers.single.sampler import Sampler

# The state holds two square matrices of this order, and one is decomposed again and again.
_MAX_VARIABLES = 1000
# Orthogonal samples are less noisy, so they bear faster learning than the tutorial's.
_RATE_FACTOR = 1.35
# The mirrors of `into_box` stand this far outside the box, and each fold is rounded over the same distance inside.
_BEND = 0.05


class Rates(NamedTuple):
    """The weights of the ranked samples and the learning rates: table 1 of the tutorial."""

    weights: np.ndarray
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float

    @classmethod
    def of(cls, n: int, size: int, rate_factor: float = _RATE_FACTOR) -> "Rates":
        """For `size` samples of `n` variables."""
        raw = np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good = raw[: size // 2]
        bad = raw[size // 2 :]
        mu_eff = float(good.sum() ** 2 / (good @ good))
        mu_eff_bad = float(bad.sum() ** 2 / (bad @ bad))
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        c_1 = rate_factor * 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = min(1 - c_1, rate_factor * 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff))
        negative = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
        weights = np.concatenate([good / good.sum(), -negative * bad / bad.sum()])
        return cls(
            weights=weights,
            mu_eff=mu_eff,
            c_sigma=min(rate_factor * c_sigma, 1),
            d_sigma=d_sigma,
            c_c=c_c,
            c_1=c_1,
            c_mu=c_mu,
        )


class Gaussian(NamedTuple):
    """The distribution of `mean + sigma * scales * y`, where `y` has the `covariance`."""

    mean: Array
    sigma: Array
    scales: Array
    covariance: Array
    axes: Array
    lengths: Array
    """With `axes`, the covariance when it was last decomposed: its eigenvectors and the roots of its eigenvalues."""
    p_sigma: Array
    p_c: Array
    generation: Array
    z: Array
    """The latest samples as standard normal vectors, shape (size, n)."""

    @property
    def y(self) -> Array:
        """The latest samples, with the covariance."""
        return (self.z * self.lengths[None]) @ self.axes.T

    @property
    def points(self) -> Array:
        """The latest samples, folded into the unit box."""
        return into_box(self.mean[None] + self.sigma * self.scales[None] * self.y)


class CMAES(Sampler):
    """CMA-ES with the active update and restarts, for up to 1,000 variables. One objective.

    Attributes:
        step_size: the first standard deviation, as a fraction of each variable's range.
    """

    step_size: float = real_setting("step_size", 0.2, 1e-12, 1)

    def _usual_size(self, n_var: int) -> int:
        return 4 + int(3 * math.log(n_var))

    def _first_model(self, key: Array, sample: Population) -> Gaussian:
        n = sample.u.shape[1]
        within_limit("For cma-es, the number of variables", n, _MAX_VARIABLES, "Use lbfgsb, de or pso.")
        sigma = self.step_size * jnp.ones(())
        identity = jnp.eye(n)
        ones = jnp.ones(n)
        zeros = jnp.zeros(n)
        return Gaussian(
            mean=sample.u[0],
            sigma=sigma,
            scales=ones,
            covariance=identity,
            axes=identity,
            lengths=ones,
            p_sigma=zeros,
            p_c=zeros,
            generation=jnp.zeros((), int),
            z=0 * sample.u,
        )

    def _draw(self, key: Array, model: Gaussian, size: int) -> tuple[Gaussian, Array]:
        model = model._replace(z=_orthogonal_normals(key, size, len(model.mean)))
        return model, model.points

    def _update(self, space: Space, model: Gaussian, batch: Population) -> tuple[Gaussian, Array]:
        size, n = batch.u.shape
        order = batch.best_first()
        rates = Rates.of(n, size)
        updated = _updated(model._replace(z=model.z[order]), rates)
        if space.has_discrete:
            # A change of level that was made to a sample moves the mean, but not the shape (Hansen 2011).
            changes = (batch.u - space.snap(model.points))[order] * (space.ordered & (space.levels > 0))[None]
            fold_sign = jnp.sign(jax.grad(lambda x: into_box(x).sum())(model.mean))
            updated = updated._replace(mean=updated.mean + fold_sign * (np.maximum(rates.weights, 0) @ changes))
        # Between decompositions the negative weights can take away less than the whole of any variance.
        period = max(1, int(1 / (2 * n * (rates.c_1 + rates.c_mu))))
        updated = lax.cond(updated.generation % period == 0, _decomposed, lambda same: same, updated)
        # A generation of failures has no order to learn from.
        model = select(batch.ok.any(), updated, model._replace(sigma=model.sigma / 2))
        is_well_conditioned = model.lengths.min() > 1e-7 * model.lengths.max()
        can_move = model.sigma * model.scales.max() > 1e-16
        return model, ~(is_well_conditioned & can_move) | has_collapsed(batch)


def _updated(model: Gaussian, rates: Rates) -> Gaussian:
    """One generation of the tutorial's figure 6, given samples that are in order, best first."""
    weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = rates
    n = len(model.mean)
    generation = model.generation + 1
    y = model.y
    positive = np.maximum(weights, 0)
    whitened = model.z @ model.axes.T
    mean = model.mean + model.sigma * model.scales * (positive @ y)

    p_sigma = (1 - c_sigma) * model.p_sigma + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * (positive @ whitened)
    length = jnp.linalg.norm(p_sigma) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
    sigma = model.sigma * jnp.exp(c_sigma / d_sigma * (length - 1))

    h_sigma = length / jnp.sqrt(1 - (1 - c_sigma) ** (2 * generation)) < 1.4 + 2 / (n + 1)
    p_c = (1 - c_c) * model.p_c + h_sigma * math.sqrt(c_c * (2 - c_c) * mu_eff) * (positive @ y)
    active = weights * jnp.where(weights < 0, n / jnp.sum(whitened**2, axis=1), 1)
    kept = 1 + c_1 * ~h_sigma * c_c * (2 - c_c) - c_1 - c_mu * weights.sum()
    covariance = kept * model.covariance + c_1 * jnp.outer(p_c, p_c) + c_mu * y.T @ (active[:, None] * y)

    # Rescaling the variables would turn a narrow, slanting distribution off its valley, so correlations damp it.
    damping = jnp.maximum(model.lengths.max() / model.lengths.min() - 1, 1)
    rate = min((c_1 + c_mu) * (n + 2) / 4, 1) / (2 * damping)
    scales = model.scales * jnp.exp(rate * (active @ whitened**2 - weights.sum()))
    return model._replace(
        mean=mean, sigma=sigma, scales=scales, covariance=covariance, p_sigma=p_sigma, p_c=p_c, generation=generation
    )


def _decomposed(model: Gaussian) -> Gaussian:
    """With the variances moved into the scales, and fresh axes."""
    deviations = jnp.sqrt(jnp.diagonal(model.covariance))
    correlations = model.covariance / jnp.outer(deviations, deviations)
    values, axes = eigh(correlations)
    model = model._replace(scales=model.scales * deviations, p_c=model.p_c / deviations)
    return model._replace(covariance=correlations, axes=axes, lengths=jnp.sqrt(values))


def _orthogonal_normals(key: Array, count: int, n: int) -> Array:
    """Standard normal vectors, shape (count, n), at right angles to each other in groups of up to n."""
    group = min(count, n)
    draws = jax.random.normal(key, (math.ceil(count / group), n, group))
    q, r = jax.vmap(sequential_on_cpu(lambda matrix: tuple(jnp.linalg.qr(matrix))))(draws)
    lengths = jnp.sign(jnp.diagonal(r, axis1=1, axis2=2)) * jnp.linalg.norm(draws, axis=1)
    return (q * lengths[:, None]).mT.reshape(-1, n)[:count]


def into_box(x: Array) -> Array:
    """Fold all space into the unit box, as by mirrors just outside it, and round off the folds.

    So no sample is altered behind the strategy's back, and an optimum on a bound becomes a smooth minimum.
    """
    width = 1 + 2 * _BEND
    x = width - jnp.abs((x + _BEND) % (2 * width) - width) - _BEND
    low = (x + _BEND) ** 2 / (4 * _BEND)
    high = 1 - (x - 1 - _BEND) ** 2 / (4 * _BEND)
    return jnp.where(x < _BEND, low, jnp.where(x > 1 - _BEND, high, x))
