"""Machine parts, from the supplement to Tanabe and Ishibuchi (2020)."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Objective
from diffaero.core.variables import Variable
from diffaero.problems.real_world.model import Values, model, nonzero

# The supplement lists finer gauges too, but the authors' program bounds the wire at 0.09 in.
_WIRE_GAUGES = (
    *(0.092, 0.105, 0.12, 0.135, 0.148, 0.162, 0.177, 0.192, 0.207, 0.225),
    *(0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5),
)


@model(
    [
        Variable.integer("coils", 1, 70),
        Variable("coil_diameter", 0.6, 3, "in"),
        replace(Variable.choice("wire_diameter", _WIRE_GAUGES, "in", ordered=True), lower=0.09),
    ],
    [Objective("volume", "in³")],
    "stress length index preload travel",
)
def coil_spring(coils: Array, diameter: Array, wire: Array) -> Values:
    """Equations S.18 to S.28. S.23 is left out, being always zero, and S.24 has the sign of the authors' program."""
    load = 1000
    preload = 300
    shear_modulus = 11.5e6
    index = diameter / wire
    stiffness = shear_modulus * wire**4 / (8 * coils * diameter**3)
    stress = 8 * ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * load * diameter / (jnp.pi * wire**3)
    free_length = load / stiffness + 1.05 * (coils + 2) * wire
    travel = (load - preload) / stiffness
    volume = jnp.pi**2 * diameter * wire**2 * (coils + 2) / 4
    return [volume], [stress - 189_000, free_length - 14, 3 - index, preload / stiffness - 6, travel - 1.25]


@model(
    [
        Variable("inner_radius", 55, 80),
        Variable("outer_radius", 75, 110),
        Variable("force", 1000, 3000),
        Variable("surfaces", 11, 20),
    ],
    [Objective("mass"), Objective("stopping_time")],
    "width pressure temperature torque",
)
def disc_brake(inner: Array, outer: Array, force: Array, surfaces: Array) -> Values:
    """Equations S.51 to S.56, with the difference of the radii cancelled where it can be."""
    width = outer - inner
    area = nonzero(width) * (outer + inner)
    lever = (outer**2 + outer * inner + inner**2) / (outer + inner)
    torque = force * surfaces * lever
    limits = [20 - width, force / (3.14 * area) - 0.4, 2.22e-3 * force * lever / area - 1, 900 - 2.66e-2 * torque]
    return [4.9e-5 * width * (outer + inner) * (surfaces - 1), 9.82e6 / torque], limits


@model(
    [
        Variable("face_width", 2.6, 3.6),
        Variable("module", 0.7, 0.8),
        Variable.integer("teeth", 17, 28),
        *(Variable(f"span_{shaft}", 7.3, 8.3) for shaft in (1, 2)),
        Variable("diameter_1", 2.9, 3.9),
        Variable("diameter_2", 5, 5.5),
    ],
    [Objective("volume"), Objective("stress")],
    "bending contact deflection_1 deflection_2 size wide narrow span_1 span_2 stress_1 stress_2",
)
def speed_reducer(face: Array, module: Array, teeth: Array, l1: Array, l2: Array, d1: Array, d2: Array) -> Values:
    """Equations S.61 to S.73."""
    gears = 0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
    shafts = 7.477 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2) - 1.508 * face * (d1**2 + d2**2)
    pitch = module * teeth
    stress_1 = jnp.sqrt((745 * l1 / pitch) ** 2 + 1.69e7) / (0.1 * d1**3)
    stress_2 = jnp.sqrt((745 * l2 / pitch) ** 2 + 1.575e8) / (0.1 * d2**3)
    return [gears + shafts, stress_1], [
        1 / (face * module * pitch) - 1 / 27,
        1 / (face * pitch**2) - 1 / 397.5,
        l1**3 / (pitch * d1**4) - 1 / 1.93,
        l2**3 / (pitch * d2**4) - 1 / 1.93,
        pitch - 40,
        face / module - 12,
        5 - face / module,
        1.9 + 1.5 * d1 - l1,
        1.9 + 1.1 * d2 - l2,
        stress_1 - 1300,
        stress_2 - 1100,
    ]


@model(
    [Variable.integer(f"teeth_{i}", 12, 60) for i in range(1, 5)],
    [Objective("ratio_error"), Objective("most_teeth")],
    "ratio",
)
def gear_train(x1: Array, x2: Array, x3: Array, x4: Array) -> Values:
    """Equations S.75 to S.77."""
    error = jnp.abs(6.931 - x3 * x4 / (x1 * x2))
    return [error, jnp.array([x1, x2, x3, x4]).max()], [error / 6.931 - 0.5]


@model(
    [Variable(name, 0, 1) for name in ("hydrogen_angle", "hydrogen_area", "oxygen_area", "tip_thickness")],
    [Objective("face_temperature"), Objective("combustion_length"), Objective("tip_temperature")],
)
def rocket_injector(a: Array, h: Array, o: Array, t: Array) -> Values:
    """The response surfaces S.79 to S.81."""
    face = (
        0.692
        + a * (0.477 - 0.167 * a)
        + h * (-0.687 - 0.0129 * a + 0.0796 * h)
        + o * (-0.08 - 0.0634 * a - 0.0257 * h + 0.0877 * o)
        + t * (-0.065 - 0.0521 * a + 0.00156 * h + 0.00198 * o + 0.0184 * t)
    )
    length = (
        0.153
        + a * (-0.322 + 0.175 * a)
        + h * (0.396 + 0.0185 * a - 0.0701 * h)
        + o * (0.424 - 0.251 * a + 0.179 * h + 0.015 * o)
        + t * (0.0226 + 0.0134 * a + 0.0296 * h + 0.0752 * o + 0.0192 * t)
    )
    tip = (
        0.37
        + a * (-0.205 - 0.135 * a)
        + h * (0.0307 + 0.0141 * a + 0.0998 * h + 0.202 * a**2 - 0.342 * a * h)
        + o * (0.108 + 0.208 * a - 0.0301 * h - 0.226 * o - 0.281 * (a**2 + a * h - h * o) - 0.245 * h**2)
        + t * (1.019 + 0.353 * a - 0.0497 * o - 0.423 * t - 0.184 * a * t)
    )
    return [face, length, tip], []
