"""Which of JAX's devices and processes take part. Under `jax.default_device` a process keeps to itself."""

import itertools

import jax
import numpy as np
from jax.sharding import Mesh

from diffaero.config import chose_cpu_devices

AXIS = "devices"


def has_partners() -> bool:
    """Whether this process works with others. Without `jax.distributed`, asking does not start the backend."""
    return jax.distributed.is_initialized() and _chosen() is None and jax.process_count() > 1


def on_cpu() -> bool:
    """Whether what is traced now will run on a CPU."""
    return device_mesh().devices[0].platform == "cpu"


def device_mesh(with_partners: bool = False) -> Mesh:
    """The devices of this process, or of its partners too, along `AXIS`."""
    if isinstance(chosen := _chosen(), jax.Device):
        return Mesh(np.array([chosen]), (AXIS,))
    devices = jax.devices() if with_partners and has_partners() else jax.local_devices(backend=chosen)
    if devices[0].platform == "cpu" and jax.process_count() > 1 and chose_cpu_devices():
        # Each process took a device for every core before it knew of the others, which may be on the same cores.
        devices = [next(own) for _, own in itertools.groupby(devices, lambda device: device.process_index)]
    return Mesh(np.array(devices), (AXIS,))


def _chosen() -> "jax.Device | str | None":
    """The user's default: a device, or the name of a platform. JAX traces again when it changes."""
    return jax.config.values["jax_default_device"]
