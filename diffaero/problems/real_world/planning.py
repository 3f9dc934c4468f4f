"""The economics of a ship and of a storm drain, from the supplement to Tanabe and Ishibuchi (2020)."""

import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Objective
from diffaero.core.variables import Variable
from diffaero.problems.real_world.model import Values, model


@model(
    [
        Variable("length", 150, 274.32, "m"),
        Variable("beam", 20, 32.31, "m"),
        Variable("depth", 13, 25, "m"),
        Variable("draught", 10, 11.71, "m"),
        Variable("speed", 14, 18, "kn"),
        Variable("block_coefficient", 0.63, 0.75),
    ],
    [Objective("transport_cost"), Objective("light_ship", "t"), Objective("annual_cargo", "t", maximize=True)],
    "beam depth slenderness draught freeboard most_deadweight least_deadweight froude stability",
)
def bulk_carrier(length: Array, beam: Array, depth: Array, draught: Array, knots: Array, block: Array) -> Values:
    """Equations S.98 to S.141."""
    displacement = 1.025 * length * beam * draught * block
    froude = 0.5144 * knots / jnp.sqrt(9.8065 * length)
    a = 4977.06 * block**2 - 8105.61 * block + 4456.51
    b = -10847.2 * block**2 + 12817 * block - 6960.32
    power = displacement ** (2 / 3) * knots**3 / (a + b * froude)
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    light_ship = steel + outfit + 0.17 * power**0.9
    deadweight = displacement - light_ship

    # The benchmark multiplies the distance by the speed, where a voyage would divide it. So its fuel
    # outweighs the deadweight, and the cargo and the cost of carrying it are negative.
    sea_days = 5000 / 24 * knots
    daily_fuel = 0.19 * power * 24 / 1000 + 0.2
    cargo = deadweight - daily_fuel * (sea_days + 5) - 2 * jnp.sqrt(deadweight)
    trips = 350 / (sea_days + 2 * (cargo / 8000 + 0.5))
    ship_cost = 1.3 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    trip_cost = 1.05 * daily_fuel * sea_days * 100 + 6.3 * deadweight**0.8
    annual_cost = 0.2 * ship_cost + 40_000 * deadweight**0.3 + trips * trip_cost

    metacentric_height = 0.53 * draught + (0.085 * block - 0.002) * beam**2 / (draught * block) - (1 + 0.52 * depth)
    objectives = [annual_cost / (cargo * trips), light_ship, cargo * trips]
    return objectives, [
        6 - length / beam,
        length / depth - 15,
        length / draught - 19,
        draught - 0.45 * deadweight**0.31,
        draught - 0.7 * depth - 0.7,
        deadweight - 500_000,
        3000 - deadweight,
        froude - 0.32,
        0.07 * beam - metacentric_height,
    ]


@model(
    [Variable("storage", 0.01, 0.45), Variable("treatment_rate", 0.01, 0.1), Variable("overflow_rate", 0.01, 0.1)],
    [Objective(name) for name in ("network_cost", "storage_cost", "treatment_cost", "flood_damage", "flood_loss")],
    "1 2 3 4 5 6 7",
)
def storm_drain(storage: Array, treatment: Array, overflow: Array) -> Values:
    """Equations S.143 to S.154."""
    capacity = storage * treatment
    objectives = [
        106_780.37 * (treatment + overflow) + 61_704.67,
        3000 * storage,
        305_700 * 2289 * treatment / (0.06 * 2289) ** 0.65,
        250 * 2289 * jnp.exp(-39.75 * treatment + 9.9 * overflow + 2.74),
        25 * (1.39 / capacity + 4940 * overflow - 80),
    ]
    return objectives, [
        0.00139 / capacity + 4.94 * overflow - 0.08 - 1,
        0.000306 / capacity + 1.082 * overflow - 0.0986 - 1,
        12.307 / capacity + 49_408.24 * overflow + 4051.02 - 50_000,
        2.098 / capacity + 8046.33 * overflow - 696.71 - 16_000,
        2.138 / capacity + 7883.39 * overflow - 705.04 - 10_000,
        0.417 * capacity + 1721.26 * overflow - 136.54 - 2000,
        0.164 / capacity + 631.13 * overflow - 54.48 - 550,
    ]
