"""A model on disk. docs/surrogates.md describes the format."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.io.arrays import read_arrays, write_arrays
from diffaero.io.files import reading
from diffaero.surrogates.data import TrainingSet

FORMAT = 1


class Stored(NamedTuple):
    """All that a model is rebuilt from. The hyperparameters have a row for each output."""

    surrogate: Any
    """A dataclass of settings, which says whether it `uses_gradients`."""
    data: TrainingSet
    length_scales: np.ndarray
    nuggets: np.ndarray


def write(path: Path, kind: str, stored: Stored) -> None:
    """Write a surrogate of this `kind` to exactly this path, so that a crash leaves the old file or the new one."""
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "kind": kind,
        "settings": json.dumps(dataclasses.asdict(stored.surrogate)),
        "length_scales": stored.length_scales,
        "nuggets": stored.nuggets,
    }
    arrays |= {name: array for name, array in stored.data._asdict().items() if array is not None}
    write_arrays(path, arrays)


def read(path: Path, kinds: Mapping[str, type]) -> Stored:
    """Read and check a file, which names one of these `kinds` of surrogate."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the path that a model was saved to.")
    with reading(path, "Restore it from a copy, or fit again.", "damaged, or is not a saved surrogate"):
        arrays = read_arrays(path)
        version = arrays["format"].item()
        if version == FORMAT:
            return _parse(arrays, kinds)
    raise InputError(f"{path} has format {version!r}, and this version reads {FORMAT}. Upgrade diffaero.")


def _parse(arrays: dict[str, np.ndarray], kinds: Mapping[str, type]) -> Stored:
    surrogate = kinds[arrays["kind"].item()](**json.loads(arrays["settings"].item()))
    data = TrainingSet.checked(arrays["x"], arrays["y"], arrays["dy"] if surrogate.uses_gradients else None)

    def positive(name: str, columns: int) -> np.ndarray:
        array = arrays[name].astype(float, casting="same_kind")
        shape = (data.y[0].size, columns)
        if array.shape != shape or not (np.isfinite(array) & (array > 0)).all():
            raise ValueError(f"{name} should be positive numbers of shape {shape}")
        return array

    return Stored(
        surrogate=surrogate,
        data=data,
        length_scales=positive("length_scales", data.x.shape[1]),
        nuggets=positive("nuggets", 2),
    )
