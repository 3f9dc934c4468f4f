"""A user's training set: checked, mapped to the unit box, and padded to one of a few sizes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from diffaero.errors import InputError, within_limit

_MAX_SAMPLES = 16_384


class TrainingSet(NamedTuple):
    """Samples in the user's units: `x` (n, D), `y` (n,) or (n, outputs), and `dy` with a last axis of D more."""

    x: np.ndarray
    y: np.ndarray
    dy: np.ndarray | None

    @classmethod
    def checked(cls, x: ArrayLike, y: ArrayLike, dy: ArrayLike | None) -> "TrainingSet":
        """A copy of the arguments of `fit`, if they agree."""
        x = _numbers("x", x)
        y = _numbers("y", y)
        if x.ndim == 1:
            x = x[:, None]
        if x.ndim != 2 or not x.size:
            raise InputError(f"x has shape {x.shape}. Give one row for each sample, and at least one.")
        within_limit("The number of samples", len(x), _MAX_SAMPLES, "Fit a part of them.")
        if not np.isfinite(x).all():
            raise InputError(f"Row {np.argmin(np.isfinite(x).all(axis=1))} of x is not finite. Leave that sample out.")
        if y.ndim not in (1, 2) or len(y) != len(x) or not y.size:
            raise InputError(f"y has shape {y.shape}. Give ({len(x)},) or ({len(x)}, outputs), a row for each of x.")
        if not np.isfinite(y).any(axis=0).all():
            raise InputError("An output in y has no finite value. Give at least one, or leave that output out.")
        if dy is None:
            return cls(x, y, None)
        dy = _numbers("dy", dy)
        shape = (*y.shape, x.shape[1])
        if dy.shape != shape and not (x.shape[1] == 1 and dy.shape == y.shape):
            raise InputError(
                f"dy has shape {dy.shape}. Give {shape}: the shape of y, then one entry for each variable."
            )
        return cls(x, y, dy.reshape(shape))

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower corner and the widths of the samples' bounding box. A constant variable has width 1."""
        widths = np.ptp(self.x, axis=0)
        return self.x.min(axis=0), np.where(widths > 1e-14 * np.abs(self.x).max(axis=0), widths, 1.0)

    def padded(self) -> list[tuple[Any, ...]]:
        """The arguments of `Surrogate.train` for each output."""
        n, n_var = self.x.shape
        lower, widths = self.box
        size = bucket(n)
        y = self.y.reshape(n, -1)
        dy = np.full((*y.shape, n_var), np.nan) if self.dy is None else self.dy.reshape(n, -1, n_var) * widths

        def pad(array: np.ndarray) -> np.ndarray:
            return np.concatenate([array, np.zeros((size - n, *array.shape[1:]), array.dtype)])

        u = (self.x - lower) / widths
        arguments = []
        for values, gradients in zip(y.T, dy.swapaxes(0, 1), strict=True):
            has_value = np.isfinite(values)
            has_gradient = np.isfinite(gradients).all(axis=1)
            arguments.append((pad(u), pad(values), pad(gradients), pad(has_value), pad(has_gradient)))
        return arguments


def bucket(n: int) -> int:
    """The least of 16, 32, 48, 64, 96, 128, 192, 256, … that holds `n` samples."""
    power = max(16, 1 << (n - 1).bit_length())
    return power * 3 // 4 if 32 < n <= power * 3 // 4 else power


def _numbers(name: str, value: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers. Give one, with rows of equal length.") from None
