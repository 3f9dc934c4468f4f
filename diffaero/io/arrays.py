"""Named arrays in NumPy's .npz format. Nothing is unpickled, and no size that a file claims is taken on trust."""

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from diffaero.io.files import write_atomically

# Ours are not compressed. One that has been may unpack to this much more than its size.
_MAX_BYTES_GAINED = 2**28


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write atomically, to exactly this path."""
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """All the arrays, each checked against its checksum. Call it under `files.reading`, which names any damage."""
    max_bytes = path.stat().st_size + _MAX_BYTES_GAINED
    with zipfile.ZipFile(path) as archive:
        claimed = sum(member.file_size for member in archive.infolist())
        if claimed > max_bytes:
            raise ValueError(f"it claims to hold {claimed:,} bytes")
        return {
            member.filename.removesuffix(".npy"): _array(archive, member, max_bytes) for member in archive.infolist()
        }


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo, max_bytes: int) -> np.ndarray:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # The others unpack without a bound.
        raise ValueError(f"{member.filename} is not packed as NumPy packs it")
    with archive.open(member) as packed:
        content = io.BytesIO(packed.read(member.file_size))
    size = len(content.getvalue())
    np.lib.format.read_magic(content)
    shape, _, dtype = np.lib.format.read_array_header_1_0(content)
    fits = dtype.hasobject or math.prod(shape) * dtype.itemsize == size - content.tell()
    # An empty array takes no bytes, however long its other axes are.
    if not fits or math.prod(filter(None, (*shape, dtype.itemsize))) > max_bytes:
        raise ValueError(f"{member.filename} claims the shape {shape}, in {size:,} bytes")
    content.seek(0)
    return np.lib.format.read_array(content, allow_pickle=False)
