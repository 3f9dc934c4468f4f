"""Trusses, beams and shells, from the supplement to Tanabe and Ishibuchi (2020)."""

import math

import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Objective
from diffaero.core.variables import Variable
from diffaero.problems.real_world.model import Values, model, nonzero

_ROOT_2 = math.sqrt(2)
# The authors' list reads "3, 10" where its order calls for 3.10. We keep to their list.
_STEEL_AREAS = (
    *(0.2, 0.31, 0.4, 0.44, 0.6, 0.62, 0.79, 0.8, 0.88, 0.93, 1, 1.2, 1.24, 1.32, 1.4, 1.55, 1.58, 1.6, 1.76, 1.8),
    *(1.86, 2, 2.17, 2.2, 2.37, 2.4, 2.48, 2.6, 2.64, 2.79, 2.8, 3, 3.08, 3.16, 3.41, 3.52, 3.6, 3.72, 3.95, 3.96),
    *(4, 4.03, 4.2, 4.34, 4.4, 4.65, 4.74, 4.8, 4.84, 5, 5.28, 5.4, 5.53, 5.72, 6, 6.16, 6.32, 6.6, 7.11, 7.2, 7.8),
    *(7.9, 8, 8.4, 8.69, 9, 9.48, 10, 10.27, 11, 11.06, 11.85, 12, 13, 14, 15),
)


@model(
    [Variable(f"area_{i}", lower, 3, "cm²") for i, lower in enumerate([1, _ROOT_2, _ROOT_2, 1], 1)],
    [Objective("volume", "cm³"), Objective("displacement", "cm")],
)
def four_bar_truss(x1: Array, x2: Array, x3: Array, x4: Array) -> Values:
    """Equations S.1 and S.2."""
    force = 10
    length = 200
    modulus = 2e5
    volume = length * (2 * x1 + _ROOT_2 * x2 + jnp.sqrt(x3) + x4)
    return [volume, 2 * force * length / modulus * (1 / x1 + _ROOT_2 / x2 - _ROOT_2 / x3 + 1 / x4)], []


@model(
    [Variable.choice("steel_area", _STEEL_AREAS, ordered=True), Variable("width", 0, 20), Variable("depth", 0, 40)],
    [Objective("cost")],
    "strength proportion",
)
def concrete_beam(area: Array, width: Array, depth: Array) -> Values:
    """Equations S.3 to S.5."""
    strength = area * depth - 7.735 * area**2 / nonzero(width)
    return [29.4 * area + 0.6 * width * depth], [180 - strength, depth / nonzero(width) - 4]


@model(
    [
        Variable.integer("shell_sixteenths", 1, 100),
        Variable.integer("head_sixteenths", 1, 100),
        Variable("radius", 10, 200),
        Variable("length", 10, 240),
    ],
    [Objective("cost")],
    "shell head volume",
)
def pressure_vessel(shell: Array, head: Array, radius: Array, length: Array) -> Values:
    """Equations S.7 to S.10."""
    shell = shell / 16
    head = head / 16
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = jnp.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost], [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


@model(
    [Variable("flange_thickness", 0.5, 4, "cm"), Variable("beam_height", 0.5, 50, "cm")],
    [Objective("weight")],
    "bending shear deflection buckling",
)
def hatch_cover(flange: Array, height: Array) -> Values:
    """Equations S.12 to S.16."""
    modulus = 700_000
    bending = 4500 / (flange * height)
    shear = 1800 / height
    deflection = 56.2e4 / (modulus * flange * height**2)
    ratios = bending / 700, shear / 450, deflection / 1.5, bending / (modulus * flange**2 / 100)
    return [flange + 120 * height], [ratio - 1 for ratio in ratios]


@model(
    [Variable("area_1", 1e-5, 100), Variable("area_2", 1e-5, 100), Variable("height", 1, 3)],
    [Objective("weight"), Objective("displacement")],
    "weight bar_1 bar_2",
)
def two_bar_truss(area_1: Array, area_2: Array, height: Array) -> Values:
    """Equations S.30 to S.34."""
    length_1 = jnp.sqrt(16 + height**2)
    length_2 = jnp.sqrt(1 + height**2)
    weight = area_1 * length_1 + area_2 * length_2
    displacement = 20 * length_1 / (height * area_1)
    return [weight, displacement], [weight - 0.1, displacement - 1e5, 80 * length_2 / (height * area_2) - 1e5]


@model(
    [
        Variable("weld_thickness", 0.125, 5, "in"),
        Variable("weld_length", 0.1, 10, "in"),
        Variable("beam_height", 0.1, 10, "in"),
        Variable("beam_width", 0.125, 5, "in"),
    ],
    [Objective("cost"), Objective("deflection", "in")],
    "shear bending weld buckling",
)
def welded_beam(weld: Array, seam: Array, height: Array, width: Array) -> Values:
    """Equations S.36 to S.49."""
    load = 6000
    length = 14
    modulus = 30e6
    shear_modulus = 12e6
    cost = 1.10471 * weld**2 * seam + 0.04811 * height * width * (length + seam)
    deflection = 4 * load * length**3 / (modulus * width * height**3)

    throat = _ROOT_2 * weld * seam
    arm = (weld + height) / 2
    radius = jnp.hypot(seam / 2, arm)
    polar_moment = 2 * throat * (seam**2 / 12 + arm**2)
    direct = load / throat
    torsional = load * (length + seam / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + direct * torsional * seam / radius + torsional**2)
    bending = 6 * load * length / (width * height**2)
    relief = 1 - height / (2 * length) * math.sqrt(modulus / (4 * shear_modulus))
    buckling_load = 4.013 * modulus * height * width**3 / (6 * length**2) * relief
    return [cost, deflection], [shear - 13_600, bending - 30_000, weld - width, load - buckling_load]
