"""The International Standard Atmosphere up to 32 km. Plain numbers give plain numbers, and traced ones traced."""

import math
from typing import Any, NamedTuple

GRAVITY = 9.80665
_GAS_CONSTANT = 287.05287
_HEAT_CAPACITY_RATIO = 1.4
_SEA_LEVEL_TEMPERATURE = 288.15
_SEA_LEVEL_PRESSURE = 101_325.0
# Each layer's base and top in m, and its temperature gradient in K/m. The first also holds below its base.
_LAYERS = ((0.0, 11_000.0, -0.0065), (11_000.0, 20_000.0, 0.0), (20_000.0, 47_000.0, 0.001))


class Atmosphere(NamedTuple):
    """The air at one altitude: kg/m³, m/s and Pa s."""

    density: Any
    speed_of_sound: Any
    viscosity: Any


def standard_atmosphere(altitude: Any) -> Atmosphere:
    """The air at a geopotential altitude in m, with Sutherland's law for its viscosity."""
    temperature = _SEA_LEVEL_TEMPERATURE
    pressure = _SEA_LEVEL_PRESSURE
    for base, top, gradient in _LAYERS:
        # The height climbed within this layer. Products of masks serve plain numbers and traced ones alike.
        climb = (altitude < top) * ((altitude >= base) | (base == 0)) * (altitude - base)
        climb += (altitude >= top) * (top - base)
        if gradient:
            pressure *= (1 + gradient * climb / temperature) ** (-GRAVITY / (_GAS_CONSTANT * gradient))
        else:
            pressure *= math.e ** (-GRAVITY * climb / (_GAS_CONSTANT * temperature))
        temperature += gradient * climb
    return Atmosphere(
        density=pressure / (_GAS_CONSTANT * temperature),
        speed_of_sound=(_HEAT_CAPACITY_RATIO * _GAS_CONSTANT * temperature) ** 0.5,
        viscosity=1.458e-6 * temperature**1.5 / (temperature + 110.4),
    )
