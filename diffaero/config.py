"""The only process-wide settings, made as soon as both diffaero and JAX have been imported.

- JAX computes in float64.
- Each CPU core becomes a JAX device, so that a batch of designs is spread over the cores. A count that the
  user has set (`JAX_NUM_CPU_DEVICES`, or XLA's flag) is kept, as is a backend that is already running.
  The processes of `jax.distributed` may share their cores, so there JAX's one device each is kept too.
- Compiled programs are kept on disk, in `JAX_COMPILATION_CACHE_DIR` or else the user's cache folder.
  `JAX_ENABLE_COMPILATION_CACHE=false` turns that off, and the cache of doublet-lattice tables with it.
- Under a cap on address space (`ulimit -v`, as batch queues set), glibc is held to two memory arenas.
"""

import contextlib
import ctypes
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from wrapt import register_post_import_hook

from diffaero.errors import InputError

# A generation has some tens of designs: more devices than this would mostly wait for each other.
_MAX_CPU_DEVICES = 16
_CACHE_BYTES = 2**30
_M_ARENA_MAX = -8  # From glibc's malloc.h.
_own_count: int | None = None


def configure() -> None:
    """Make the settings now if JAX is loaded, or else when it is. Loading it takes a second, which `--help` saves."""
    _spare_address_space()
    for setting in (_use_float64, _use_every_core, _keep_compiled_programs):
        register_post_import_hook(setting, "jax")


def require_float64() -> None:
    """Refuse to go on where something has turned float64 off again."""
    if not _setting("jax_enable_x64"):
        raise InputError("JAX is set to float32, which is too coarse here. Leave jax_enable_x64 on.")


def chose_cpu_devices() -> bool:
    """Whether the number of CPU devices was set here, and not by the user."""
    return _setting("jax_num_cpu_devices") == _own_count


def cache_folder(name: str) -> Path | None:
    """A writable folder in the user's cache. There is none if caching is off, or without a writable home."""
    if _setting("jax_enable_compilation_cache"):
        with contextlib.suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "diffaero" / name
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _setting(name: str) -> Any:
    import jax

    return jax.config.values[name]


def _spare_address_space() -> None:
    """Each of XLA's threads would reserve 64 MB for an arena, and a cap of 2 GB would be gone before any work."""
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            with contextlib.suppress(AttributeError):  # Not every C library has it.
                ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def _use_float64(jax: ModuleType) -> None:
    jax.config.update("jax_enable_x64", True)


def _use_every_core(jax: ModuleType) -> None:
    global _own_count
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if chosen or _setting("jax_num_cpu_devices") > 0 or jax.distributed.is_initialized():
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(RuntimeError):  # The backend is already running.
        jax.config.update("jax_num_cpu_devices", min(cores, _MAX_CPU_DEVICES))
        _own_count = _setting("jax_num_cpu_devices")


def _keep_compiled_programs(jax: ModuleType) -> None:
    if _setting("jax_compilation_cache_dir"):
        return
    folder = cache_folder("compiled")
    if folder is not None:
        _remove_truncated_programs(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _remove_truncated_programs(folder: Path) -> None:
    """JAX writes a program in place, then its time of use. A kill between the two stops all later writes."""

    def truncated() -> list[str]:
        sizes = {entry.name: entry.stat().st_size for entry in os.scandir(folder)}
        programs = (name for name in sizes if name.endswith("-cache"))
        return [name for name in programs if not sizes[name] or name.removesuffix("cache") + "atime" not in sizes]

    with contextlib.suppress(OSError):  # A lock's timeout is one.
        if truncated():
            from filelock import FileLock

            with FileLock(folder / ".lockfile", timeout=1):  # JAX holds this while it writes.
                for name in truncated():
                    (folder / name).unlink()
