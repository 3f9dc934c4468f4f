"""The International Standard Atmosphere up to 32 km. Plain numbers give plain numbers, and traced ones traced."""

import math
from typing import Any, NamedTuple

GRAVITY = 9.80665
_GAS_CONSTANT, _HEAT_RATIO = 287.05287, 1.4
_SEA_LEVEL_TEMPERATURE, _SEA_LEVEL_PRESSURE = 288.15, 101_325.0
# Each layer's base and top in m, and its gradient in K/m. The first also holds below its base.
_LAYERS = ((0.0, 11_000.0, -0.0065), (11_000.0, 20_000.0, 0.0), (20_000.0, 47_000.0, 0.001))


class Atmosphere(NamedTuple):
    """The air at one altitude: kg/m³, m/s and Pa s."""

    density: Any
    speed_of_sound: Any
    viscosity: Any


def standard_atmosphere(altitude: Any) -> Atmosphere:
    """The air at a geopotential altitude in m, with Sutherland's law for its viscosity."""
    temperature, pressure = _SEA_LEVEL_TEMPERATURE, _SEA_LEVEL_PRESSURE
    for base, top, gradient in _LAYERS:
        climb = (altitude < top) * ((altitude >= base) | (base == 0)) * (altitude - base)
        climb += (altitude >= top) * (top - base)
        if gradient:
            pressure *= (1 + gradient * climb / temperature) ** (-GRAVITY / (_GAS_CONSTANT * gradient))
        else:
            pressure *= math.e ** (-GRAVITY * climb / (_GAS_CONSTANT * temperature))
        temperature += gradient * climb
    return Atmosphere(
        pressure / (_GAS_CONSTANT * temperature),
        (_HEAT_RATIO * _GAS_CONSTANT * temperature) ** 0.5,
        1.458e-6 * temperature**1.5 / (temperature + 110.4),
    )
