"""A model on disk. docs/surrogates.md describes the format."""

import dataclasses
import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.files import write_atomically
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
    path, names = Path(path).expanduser(), {kind: name for name, kind in SURROGATES.items()}
    if type(stored.surrogate) not in names:
        raise InputError(f"{type(stored.surrogate).__name__} cannot be saved. Only the built-in surrogates can.")
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "kind": names[type(stored.surrogate)],
        "settings": json.dumps(dataclasses.asdict(stored.surrogate)),
        "length_scales": stored.length_scales,
        "nuggets": stored.nuggets,
    } | {name: array for name, array in stored.data._asdict().items() if array is not None}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    try:
        write_atomically(path, content.getvalue())
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be written ({error}). Name a file in a folder that you can write to."
        ) from None


def read(path: str | os.PathLike[str]) -> Stored:
    """Read and check a file."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the path that a model was saved to.")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            version = archive["format"].item()
            if version == FORMAT:
                return _parse(dict(archive))
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged, or is not a saved surrogate ({error}). Restore it from a copy, or fit again."
        ) from None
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
