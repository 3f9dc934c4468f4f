"""Doublet-lattice tables kept on disk, under a key of everything that they depend on.

A file holds a digest of its key and its numbers, then the bare numbers. Whatever does not match is built again.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import math
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from diffaero.config import cache_folder
from diffaero.io.files import write_atomically
from diffaero.numerics import dense
from diffaero.numerics.trees import is_traced
from diffaero.numerics.xla import trigonometry
from diffaero.physics.aero import doublet_lattice, vortex_lattice
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aeroelastic import gaf
from diffaero.physics.aeroelastic.gaf import MACHS, REDUCED_FREQUENCIES, Knots, UnsteadyGAF
from diffaero.physics.aeroelastic.stability import DOUBLET_LATTICE, STRIPS, Aerodynamics

_MAX_BYTES = 2**28
_DIGEST_BYTES = 32


def tabulated(aerodynamics: Aerodynamics) -> Aerodynamics:
    """With the unsteady GAF that its method needs, worked out now for every design that shares the lattice."""
    lattice = aerodynamics.lattice
    motion = aerodynamics.motion
    semichord = aerodynamics.semichord
    assert lattice is not None
    assert motion is not None
    assert semichord is not None
    if aerodynamics.method == STRIPS:
        return dataclasses.replace(aerodynamics, unsteady=jax.jit(gaf.strip_gaf)(lattice, motion, semichord))
    if aerodynamics.method != DOUBLET_LATTICE:
        return aerodynamics
    table = cached_doublet_lattice_gaf(lattice, motion, semichord, aerodynamics.machs)
    if len(table.machs) == 1:  # All fixed Mach numbers then share a compiled search.
        table = dataclasses.replace(table, machs=(0.0,))
    return dataclasses.replace(aerodynamics, machs=table.machs, unsteady=table)


def cached_doublet_lattice_gaf(
    lattice: Lattice,
    motion: Motion,
    semichord: ArrayLike,
    machs: Knots = MACHS,
    reduced_frequencies: Knots = REDUCED_FREQUENCIES,
) -> UnsteadyGAF:
    """`doublet_lattice_gaf`, from the disk if they are there. Traced arguments bypass the disk."""
    build = functools.partial(gaf.doublet_lattice_gaf, lattice, motion, semichord, machs, reduced_frequencies)
    arrays = [lattice.corners, int(lattice.mirror), *motion, semichord, machs, reduced_frequencies]
    if is_traced(arrays):
        return build()

    key = _key(arrays)
    folder = cache_folder("tables")
    size = motion.at_load.shape[1]
    shape = (len(machs), len(reduced_frequencies), 2, size, size)
    # Inside a caller's `jit` too, a table of plain arrays is built now, and not at every call.
    with jax.core.eval_context():
        table = _read(folder / key, shape) if folder else None
        if table is None:
            table = np.asarray(build().table)
            if folder and table.nbytes < _MAX_BYTES and np.isfinite(table).all():
                _write(folder / key, table)
        return UnsteadyGAF(jnp.asarray(table), jnp.asarray(semichord, float), machs, reduced_frequencies)


def _key(arrays: list) -> str:
    digest = hashlib.sha256(_method())
    for array in arrays:
        digest.update(f"{np.shape(array)}".encode() + np.asarray(array, "<f8").tobytes())
    return digest.hexdigest()


@functools.cache
def _method() -> bytes:
    """The version of the method is the code itself, so no change to it can meet an old table."""
    parts = (Lattice, doublet_lattice, vortex_lattice, gaf, dense, trigonometry)
    return b"".join(Path(inspect.getfile(part)).read_bytes() for part in parts)


def _digest(path: Path, numbers: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + numbers).digest()


def _read(path: Path, shape: tuple[int, ...]) -> np.ndarray | None:
    table = None
    with contextlib.suppress(OSError):
        if path.stat().st_size == _DIGEST_BYTES + 8 * math.prod(shape):
            content = path.read_bytes()
            if content[:_DIGEST_BYTES] == _digest(path, content[_DIGEST_BYTES:]):
                table = np.frombuffer(content, "<f8", offset=_DIGEST_BYTES).reshape(shape)
                os.utime(path)
    return table


def _write(path: Path, table: np.ndarray) -> None:
    """Save a table, then remove the least recently used past the limit. A full disk or another process may stop it."""
    numbers = table.astype("<f8").tobytes()
    with contextlib.suppress(OSError):
        write_atomically(path, _digest(path, numbers) + numbers)
        total = 0
        for file in sorted(path.parent.iterdir(), key=os.path.getmtime, reverse=True):
            total += file.stat().st_size
            if total > _MAX_BYTES:
                file.unlink(missing_ok=True)
