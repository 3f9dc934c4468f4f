"""The five surrogates, by name. They differ in the observations that they keep, and in which length scales are free."""

import os
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp

from diffaero.config import require_float64
from diffaero.core.settings import count_setting
from diffaero.errors import real_number
from diffaero.io.files import user_path
from diffaero.surrogates import storage
from diffaero.surrogates.hyperparameters import (
    gradient_moments,
    gradient_weights,
    most_likely,
    pls_rotations,
    select_by_cross_validation,
    select_by_likelihood,
)
from diffaero.surrogates.matrix_free import refine
from diffaero.surrogates.model import Model, Surrogate, restore
from diffaero.surrogates.process import MIN_NUGGET, Hyperparameters, Trained, condition
from diffaero.surrogates.samples import Samples

# GEKPLS chooses its hyperparameters from many samples with few derivatives of each.
_VALIDATION_SAMPLES = 100
_FIRST_DERIVATIVES = 2


class Kriging(Surrogate):
    """Ordinary kriging of the values, with a length scale for each variable.

    Attributes:
        likelihood_rows: the most observations from which the hyperparameters are found.
        likelihood_steps: the most steps of that search.
    """

    _built_in_name: ClassVar[str] = "kriging"
    uses_gradients: ClassVar[bool] = False
    likelihood_rows: int = count_setting("likelihood_rows", 512, 2, 20_000)
    likelihood_steps: int = count_setting("likelihood_steps", 40, 0, 10_000)

    def tune(self, samples: Samples) -> Hyperparameters:
        rows = samples.rows(self.likelihood_rows, 0)
        basis = jnp.eye(samples.u.shape[1])
        return most_likely(rows, basis, samples.spread, self.likelihood_steps, pooled=True)

    def condition(self, samples: Samples, hyperparameters: Hyperparameters) -> Trained:
        return condition(samples, samples.rows(len(samples.y), 0), hyperparameters)

    def _n_rows(self, capacity: int, n_var: int) -> int:
        return capacity


class KPLS(Kriging):
    """Kriging whose length scales follow a partial least-squares fit (Bouhlel, Bartoli, Otsmane and Morlier 2016).

    Attributes:
        likelihood_rows: the most observations from which the hyperparameters are found.
        likelihood_steps: the most steps of that search.
        n_components: how many PLS directions get a hyperparameter. One more weighs all variables alike.
    """

    _built_in_name: ClassVar[str] = "kpls"
    n_components: int = count_setting("n_components", 3, 1, 100)

    def tune(self, samples: Samples) -> Hyperparameters:
        n_var = samples.u.shape[1]
        # PLS sees only linear trends. Without equal weights too, a variable that acts symmetrically would be lost.
        basis = jnp.vstack([pls_rotations(samples, min(self.n_components, n_var)) ** 2, jnp.full(n_var, 1 / n_var)])
        return most_likely(samples.rows(self.likelihood_rows, 0), basis, samples.spread, self.likelihood_steps)


class GEKPLS(Surrogate):
    """Kriging with weights from the gradients, and each sample's steepest derivatives (Bouhlel and Martins 2019).

    The paper's Taylor points enter as their limit, the derivatives themselves, which is better conditioned.

    Attributes:
        n_components: h, how many hyperparameters stand for the length scales.
        extra_points: m, the most derivatives that are kept of each sample.
        max_rows: fewer are kept, but at least one, if the values and derivatives would be more than this.
        likelihood_rows: the most observations from which the hyperparameters are found.
        likelihood_steps: the most steps of that search.
    """

    _built_in_name: ClassVar[str] = "gekpls"
    uses_gradients: ClassVar[bool] = True
    n_components: int = count_setting("n_components", 3, 1, 3)
    extra_points: int = count_setting("extra_points", 10, 0, 10_000)
    max_rows: int = count_setting("max_rows", 800, 2, 20_000)
    likelihood_rows: int = count_setting("likelihood_rows", 192, 2, 20_000)
    likelihood_steps: int = count_setting("likelihood_steps", 16, 0, 10_000)

    def tune(self, samples: Samples) -> Hyperparameters:
        rows = samples.rows(self.likelihood_rows, self.extra_points, together=_FIRST_DERIVATIVES)
        basis = gradient_weights(samples)[: self.n_components] ** 2
        estimate = most_likely(rows, basis, samples.spread, self.likelihood_steps)
        blocks = samples.blocks(_VALIDATION_SAMPLES, min(self.extra_points, _FIRST_DERIVATIVES))
        return select_by_cross_validation(blocks, estimate)

    def condition(self, samples: Samples, hyperparameters: Hyperparameters) -> Trained:
        return condition(samples, samples.rows(self._n_rows(*samples.u.shape), self.extra_points), hyperparameters)

    def _n_rows(self, capacity: int, n_var: int) -> int:
        return min(max(self.max_rows, 2 * capacity), capacity * (1 + min(self.extra_points, n_var)))


class IndirectGEK(Surrogate):
    """Indirect gradient-enhanced kriging: of the samples, and a first-order Taylor point along every variable.

    Attributes:
        step: the distance to a Taylor point, as a fraction of the variable's range.
        max_rows: the most points in all. The Taylor points along the smallest derivatives are the first to go.
        likelihood_rows: the most observations from which the hyperparameters are found.
        likelihood_steps: the most steps of that search.
    """

    _built_in_name: ClassVar[str] = "indirect-gek"
    uses_gradients: ClassVar[bool] = True
    step: float = eqx.field(default=1e-4, static=True, converter=partial(real_number, "step", lowest=1e-6, highest=0.1))
    max_rows: int = count_setting("max_rows", 4096, 2, 20_000)
    likelihood_rows: int = count_setting("likelihood_rows", 384, 2, 20_000)
    likelihood_steps: int = count_setting("likelihood_steps", 40, 0, 10_000)

    def tune(self, samples: Samples) -> Hyperparameters:
        n_var = samples.u.shape[1]
        rows = samples.rows(self.likelihood_rows, n_var, together=n_var, step=self.step)
        # A larger nugget would hide the Taylor points' small differences, and the search would never find them.
        nugget = max(1e-5 * self.step**2, 10 * MIN_NUGGET)
        return most_likely(
            rows, jnp.eye(n_var), samples.spread, self.likelihood_steps, pooled=True, first_nugget=nugget
        )

    def condition(self, samples: Samples, hyperparameters: Hyperparameters) -> Trained:
        capacity, n_var = samples.u.shape
        return condition(samples, samples.rows(self._n_rows(capacity, n_var), n_var, step=self.step), hyperparameters)

    def _n_rows(self, capacity: int, n_var: int) -> int:
        return min(max(self.max_rows, capacity), capacity * (1 + n_var))


class GEK(Surrogate):
    """Direct gradient-enhanced kriging, on every component of every gradient.

    Attributes:
        max_rows: the most observations that are factorised. With more, the mean comes from conjugate gradients on
            them all, and the variance from this many, which makes it err on the high side.
        iterations: the most conjugate-gradient steps.
        likelihood_rows: the most observations from which the hyperparameters are found.
        likelihood_steps: the most steps of that search.
    """

    _built_in_name: ClassVar[str] = "gek"
    uses_gradients: ClassVar[bool] = True
    max_rows: int = count_setting("max_rows", 1536, 2, 20_000)
    iterations: int = count_setting("iterations", 300, 1, 1_000_000)
    likelihood_rows: int = count_setting("likelihood_rows", 352, 2, 20_000)
    likelihood_steps: int = count_setting("likelihood_steps", 16, 0, 10_000)

    def tune(self, samples: Samples) -> Hyperparameters:
        n_var = samples.u.shape[1]
        rows = samples.rows(self.likelihood_rows, n_var, together=n_var)
        estimate = most_likely(rows, gradient_moments(samples), samples.spread, self.likelihood_steps)
        return select_by_likelihood(samples.rows(3 * self.likelihood_rows, n_var, together=n_var), estimate)

    def condition(self, samples: Samples, hyperparameters: Hyperparameters) -> Trained:
        capacity, n_var = samples.u.shape
        trained = condition(samples, samples.rows(self._n_rows(capacity, n_var), n_var), hyperparameters)
        if capacity * (n_var + 1) <= self.max_rows:
            return trained
        return refine(trained, samples, self.iterations)

    def _n_rows(self, capacity: int, n_var: int) -> int:
        return min(max(self.max_rows, capacity), capacity * (1 + n_var))


SURROGATES: dict[str, type[Surrogate]] = {
    kind._built_in_name: kind for kind in (Kriging, KPLS, GEKPLS, IndirectGEK, GEK)
}


def load(path: str | os.PathLike[str]) -> Model:
    """The model that `Model.save` wrote. Nothing in the file is executed or unpickled."""
    require_float64()
    return restore(storage.read(user_path(path), SURROGATES))
