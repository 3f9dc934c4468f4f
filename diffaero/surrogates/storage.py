"""A model on disk. docs/surrogates.md describes the format."""

import dataclasses
import json
import os
from typing import Any, NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.io.arrays import read_arrays, write_arrays
from diffaero.io.files import reading, user_path
from diffaero.surrogates.data import TrainingSet
from diffaero.surrogates.interface import Surrogate
from diffaero.surrogates.registry import SURROGATES

FORMAT = 1


class Stored(NamedTuple):
    """All that a model is rebuilt from. The hyperparameters have a row for each output."""

    surrogate: Surrogate
    data: TrainingSet
    length_scales: np.ndarray
    nuggets: np.ndarray


def write(path: str | os.PathLike[str], stored: Stored) -> None:
    """Write to exactly this path, so that a crash leaves either the old file or the new one."""
    path, names = user_path(path), {kind: name for name, kind in SURROGATES.items()}
    if type(stored.surrogate) not in names:
        raise InputError(f"{type(stored.surrogate).__name__} cannot be saved. Only the built-in surrogates can.")
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "kind": names[type(stored.surrogate)],
        "settings": json.dumps(dataclasses.asdict(stored.surrogate)),
        "length_scales": stored.length_scales,
        "nuggets": stored.nuggets,
    } | {name: array for name, array in stored.data._asdict().items() if array is not None}
    write_arrays(path, arrays)


def read(path: str | os.PathLike[str]) -> Stored:
    """Read and check a file."""
    path = user_path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the path that a model was saved to.")
    with reading(path, "Restore it from a copy, or fit again.", "damaged, or is not a saved surrogate"):
        arrays = read_arrays(path)
        if (version := arrays["format"].item()) == FORMAT:
            return _parse(arrays)
    raise InputError(f"{path} has format {version!r}, and this version reads {FORMAT}. Upgrade diffaero.")


def _parse(arrays: dict[str, np.ndarray]) -> Stored:
    surrogate = SURROGATES[arrays["kind"].item()](**json.loads(arrays["settings"].item()))
    data = TrainingSet.checked(arrays["x"], arrays["y"], arrays["dy"] if surrogate.uses_gradients else None)

    def positive(name: str, columns: int) -> np.ndarray:
        array, shape = arrays[name].astype(float, casting="same_kind"), (data.y[0].size, columns)
        if array.shape != shape or not (np.isfinite(array) & (array > 0)).all():
            raise ValueError(f"{name} should be positive numbers of shape {shape}")
        return array

    return Stored(surrogate, data, positive("length_scales", data.x.shape[1]), positive("nuggets", 2))
