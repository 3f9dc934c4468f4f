"""What every surrogate does: pure training for optimisers, and for people a `Model` fitted in their own units."""

import abc
import logging
import os
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from diffaero.config import require_float64
from diffaero.errors import InputError, whole_number, within_limit
from diffaero.io.files import user_path
from diffaero.surrogates import storage
from diffaero.surrogates.data import TrainingSet, bucket
from diffaero.surrogates.process import Hyperparameters, Trained
from diffaero.surrogates.samples import Samples

_log = logging.getLogger("diffaero")

# Smoothing is reported when it moves the model off its samples by this fraction of their range.
_NOTABLE_MISFIT = 1e-3
_POINTS_AT_ONCE = 256
# Training holds square matrices of the variables, and about three copies of the factor of each output.
_MAX_VARIABLES = 10_000
_MAX_NUMBERS = 5 * 10**8


class Surrogate(eqx.Module):
    """The settings of a kind of surrogate."""

    uses_gradients: ClassVar[bool]
    _built_in_name: ClassVar[str]
    """What files and optimisers call it. Only a class that defines this itself can be saved."""

    def fit(self, x: ArrayLike, y: ArrayLike, dy: ArrayLike | None = None) -> "Model":
        """A model of each output, with hyperparameters of its own. Values and gradients that are NaN are left out.

        Args:
            x: samples, (n, D), or (n,) for one variable.
            y: values, (n,) or (n, outputs).
            dy: gradients by `x`, (n, D) or (n, outputs, D). Only for the surrogates that use them.
        """
        require_float64()
        name = type(self).__name__
        if self.uses_gradients and dy is None:
            raise InputError(f"{name} needs gradients. Give dy, or use Kriging or KPLS.")
        if not self.uses_gradients and dy is not None:
            raise InputError(f"{name} cannot use gradients. Leave dy out, or use GEKPLS or GEK.")
        data = TrainingSet.checked(x, y, dy)
        arguments = _padded(self, data)
        outputs = [self.train(*arrays) for arrays in arguments]
        notes = []
        for k, trained in enumerate(outputs):
            u, values, _, has_value, _ = arguments[k]
            reason = _regularisation(trained, u, values, has_value)
            if reason:
                notes.append(f"output {k} needed a nugget of {np.asarray(trained.nuggets)[0]:.1e}, {reason}")
        if notes:
            _log.warning("%s was regularised: %s.", name, "; ".join(notes))
        return _assemble(self, data, outputs)

    @eqx.filter_jit
    def train(self, u: Array, y: Array, dy: Array, has_value: Array, has_gradient: Array) -> Trained:
        """The surrogate of one output. Shapes are fixed and nothing leaves the device, so any loop may call this.

        Take several outputs with `lax.map`: `vmap` would batch LAPACK calls, which can hang.

        Args:
            u: points in the unit box, (capacity, D).
            y: values, (capacity,).
            dy: gradients by `u`, (capacity, D).
            has_value: which rows count, (capacity,). The others may hold anything.
            has_gradient: which of those rows have a gradient too.
        """
        u, y, dy = lax.stop_gradient((u, y, dy))
        samples = Samples.standardise(u, y, dy, has_value, has_gradient & self.uses_gradients)
        return self.condition(samples, self.tune(samples))

    @abc.abstractmethod
    def tune(self, samples: Samples) -> Hyperparameters:
        """The most likely hyperparameters."""

    @abc.abstractmethod
    def condition(self, samples: Samples, hyperparameters: Hyperparameters) -> Trained:
        """The surrogate with these hyperparameters."""

    @abc.abstractmethod
    def _n_rows(self, capacity: int, n_var: int) -> int:
        """How many observations `condition` factorises."""


class CrossValidation(NamedTuple):
    """Each sample as predicted by a model that was fitted without it."""

    predictions: np.ndarray
    """With the shape of `y`."""
    variances: np.ndarray
    """With the shape of `y`."""
    error: np.ndarray
    """For each output, the RMS error over the standard deviation: 0 is perfect, and 1 no better than a constant."""


# Not an Equinox module, whose methods `jax.jit` refuses because it cannot hash their arrays.
@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `fit` and `load` return. It is a pytree, so a compiled function may take it as an argument."""

    surrogate: Surrogate
    outputs: tuple[Trained, ...]
    lower: np.ndarray
    widths: np.ndarray
    padded: TrainingSet
    n_samples: np.ndarray

    def __repr__(self) -> str:
        return f"<{self.surrogate!r} fitted to {self.n_samples} samples>"

    def predict(self, x: ArrayLike) -> Array:
        """The prediction at a point, (D,), or at each of many, (..., D). Several outputs add a last axis."""
        return self._at(x, "mean")

    def variance(self, x: ArrayLike) -> Array:
        """The variance of that prediction, in the same shape. It is never negative."""
        return self._at(x, "variance")

    @property
    def length_scales(self) -> np.ndarray:
        """In the units of `x`: (D,), or (outputs, D)."""
        return self._by_output([trained.length_scales for trained in self.outputs]) * self.widths

    @property
    def nuggets(self) -> np.ndarray:
        """The noise on values and on derivatives, as fractions of their prior variances: (2,), or (outputs, 2)."""
        return self._by_output([trained.nuggets for trained in self.outputs])

    def cross_validate(self, folds: int = 5, seed: int = 0) -> CrossValidation:
        """Predict each of `folds` random parts of the samples from a fit, hyperparameters too, to the rest."""
        data = self._data()
        n = len(data.x)
        if n < 2:
            raise InputError("One sample cannot be cross-validated. Fit at least two.")
        rng = np.random.default_rng(whole_number("seed", seed, 0, 2**32 - 1))
        fold = rng.permutation(n) % whole_number("folds", folds, 2, 1_000_000)
        predictions, variances = np.empty((2, n, len(self.outputs)))
        for k, (u, y, dy, has_value, has_gradient) in enumerate(data.padded()):
            for part in np.unique(fold):
                held_out = np.flatnonzero(fold == part)
                trained = self.surrogate.train(u, y, dy, has_value & ~np.isin(range(len(u)), held_out), has_gradient)
                predictions[held_out, k] = np.asarray(_evaluate((trained,), u, "mean"))[held_out, 0]
                variances[held_out, k] = np.asarray(_evaluate((trained,), u, "variance"))[held_out, 0]
        predictions = predictions.reshape(data.y.shape)
        variances = variances.reshape(data.y.shape)
        y = np.where(np.isfinite(data.y), data.y, np.nan)
        spread = np.where(np.nanmax(y, axis=0) > np.nanmin(y, axis=0), np.nanstd(y, axis=0), 1)
        return CrossValidation(predictions, variances, np.sqrt(np.nanmean((predictions - y) ** 2, axis=0)) / spread)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings, samples and hyperparameters as plain arrays. A crash leaves the old file or the new."""
        path = user_path(path)
        kind = type(self.surrogate)
        if "_built_in_name" not in vars(kind):
            raise InputError(f"{kind.__name__} cannot be saved. Only the built-in surrogates can.")
        stored = storage.Stored(
            surrogate=self.surrogate,
            data=self._data(),
            length_scales=np.stack([trained.length_scales for trained in self.outputs]),
            nuggets=self.nuggets.reshape(-1, 2),
        )
        storage.write(path, kind._built_in_name, stored)

    def _at(self, x: ArrayLike, quantity: str) -> Array:
        require_float64()
        points = jnp.asarray(x, float)
        n_var = len(self.lower)
        if n_var == 1 and points.shape[-1:] != (1,):
            points = points[..., None]
        if points.shape[-1:] != (n_var,):
            raise InputError(f"x has shape {points.shape}. Give ({n_var},) for one point, or (n, {n_var}) for many.")
        u = (points.reshape(-1, n_var) - self.lower[None]) / self.widths[None]
        return _evaluate(self.outputs, u, quantity).reshape(points.shape[:-1] + self.padded.y.shape[1:])

    def _by_output(self, rows: list[Array]) -> np.ndarray:
        return np.stack(rows).reshape(*self.padded.y.shape[1:], -1)

    def _data(self) -> TrainingSet:
        return jax.tree.map(lambda a: np.asarray(a)[: self.n_samples], self.padded)


def restore(stored: storage.Stored) -> Model:
    """The model with stored hyperparameters, conditioned again on its samples."""
    surrogate, data, length_scales, nuggets = stored
    outputs = [
        _condition(surrogate, arrays, Hyperparameters(length_scales[k], nuggets[k]))
        for k, arrays in enumerate(_padded(surrogate, data))
    ]
    return _assemble(surrogate, data, outputs)


def check_size(surrogate: Surrogate, capacity: int, n_var: int, n_outputs: int) -> None:
    """Refuse surrogates that would be too large, given the room for samples that they are trained with."""
    within_limit("For a surrogate, the number of variables", n_var, _MAX_VARIABLES, "Leave some out.")
    rows = surrogate._n_rows(capacity, n_var)
    what = f"The count of numbers in {n_outputs:,} surrogate(s) of {rows:,} observations"
    within_limit(what, n_outputs * rows * (rows + n_var), _MAX_NUMBERS, "Use fewer samples or outputs.")


def _padded(surrogate: Surrogate, data: TrainingSet) -> list[tuple[Any, ...]]:
    check_size(surrogate, bucket(len(data.x)), data.x.shape[1], data.y[0].size)
    return data.padded()


def _assemble(surrogate: Surrogate, data: TrainingSet, outputs: list[Trained]) -> Model:
    # With its samples padded too, a model keeps its shapes as they grow, and so does whatever was compiled for it.
    padded = jax.tree.map(lambda a: np.resize(a, (bucket(len(a)), *a.shape[1:])), data)
    lower, widths = data.box
    return Model(
        surrogate=surrogate,
        outputs=tuple(outputs),
        lower=lower,
        widths=widths,
        padded=padded,
        n_samples=np.array(len(data.x)),
    )


def _regularisation(trained: Trained, u: Any, y: Any, has_value: Any) -> str | None:
    """Why the nugget of `trained` matters, if it does."""
    misfit = np.abs(np.asarray(_evaluate((trained,), u, "mean"))[:, 0] - y)[has_value].max()
    if misfit > _NOTABLE_MISFIT * np.ptp(y[has_value]) > 0:
        advice = " (more `iterations` would lessen that)" if trained.residual > _NOTABLE_MISFIT / 10 else ""
        return f"and misses its samples by up to {misfit:.2g}{advice}"
    repeats = has_value.sum() - len(np.unique(u[has_value].round(7), axis=0))
    return f"as {repeats} of its samples repeat others" if repeats else None


@eqx.filter_jit
def _condition(surrogate: Surrogate, arrays: tuple[Array, ...], hyperparameters: Hyperparameters) -> Trained:
    return surrogate.condition(Samples.standardise(*arrays), hyperparameters)


@partial(jax.jit, static_argnums=2)
def _evaluate(outputs: tuple[Trained, ...], u: Array, quantity: str) -> Array:
    """The mean or the variance of each output at each point, (points, outputs)."""

    def at(point: Array) -> Array:
        return jnp.stack([getattr(trained, quantity)(point) for trained in outputs])

    return lax.map(at, u, batch_size=_POINTS_AT_ONCE)
