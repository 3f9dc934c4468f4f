"""Response surfaces of cars in crashes, from the supplement to Tanabe and Ishibuchi (2020)."""

import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Objective
from diffaero.core.variables import Variable
from diffaero.problems.real_world.model import Values, model

_THICKNESSES = (
    Variable("pillar_inner", 0.5, 1.5),
    Variable("pillar_reinforcement", 0.45, 1.35),
    Variable("floor_side", 0.5, 1.5),
    Variable("cross_members", 0.5, 1.5),
    Variable("door_beam", 0.875, 2.625),
    Variable("door_beltline", 0.4, 1.2),
    Variable("roof_rail", 0.4, 1.2),
)
_CAB_LIMITS = {
    "abdomen_load": 1,
    "upper_chest": 0.32,
    "middle_chest": 0.32,
    "lower_chest": 0.32,
    "rib_deflection": 32,
    "pubic_force": 4,
    "pillar_velocity": 9.9,
    "door_velocity": 15.7,
}


@model(
    [Variable(f"thickness_{i}", 1, 3) for i in range(1, 6)],
    [Objective("mass"), Objective("acceleration"), Objective("intrusion")],
)
def frontal_crash(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array) -> Values:
    """Equations S.58 to S.60."""
    mass = 1640.2823 + 2.3573285 * x1 + 2.3220035 * x2 + 4.5688768 * x3 + 7.7213633 * x4 + 4.4559504 * x5
    acceleration = (
        6.5856
        + x1 * (1.15 - 0.1106 * x1 - 0.3695 * x4 + 0.0861 * x5)
        + x2 * (-1.0427 + 0.3628 * x4)
        + x3 * (0.9738 - 0.3437 * x3)
        + x4 * (0.8364 + 0.1764 * x4)
    )
    intrusion = (
        -0.0551
        + x1 * (0.0181 - 0.0073 * x2)
        + x2 * (0.1024 - 0.0241 * x2 + 0.024 * x3 - 0.0118 * x4)
        + x3 * (0.0421 - 0.0204 * x4 - 0.008 * x5)
        + 0.0109 * x4**2
    )
    return [mass, acceleration, intrusion], []


@model(
    _THICKNESSES,
    [Objective("weight"), Objective("pubic_force"), Objective("mean_velocity")],
    "abdomen upper_chest middle_chest lower_chest upper_rib middle_rib lower_rib pubic_force pillar door",
)
def side_impact(*x: Array) -> Values:
    """Equations S.82 to S.96."""
    x1, x2, x3, x4, x5, x6, x7 = x
    force = 4.72 - 0.5 * x4 - 0.19 * x2 * x3
    pillar = 10.58 - 0.674 * x1 * x2 - 0.67275 * x2
    door = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6
    middle_chest = (
        0.214
        - 0.0587118 * x1
        + x2 * (0.03099 * x6 - 0.018 * x7 - 0.018 * x2)
        + 0.030408 * x3
        + x5 * (0.00817 - 0.00364 * x6)
    )
    return [_weight(x, door_beam=1.78), force, (pillar + door) / 2], [
        1.16 - 0.3717 * x2 * x4 - 0.0092928 * x3 - 1,
        0.261 - 0.0159 * x1 * x2 - 0.06486 * x1 - 0.019 * x2 * x7 + 0.0144 * x3 * x5 + 0.0154464 * x6 - 0.32,
        middle_chest - 0.32,
        0.74 - 0.61 * x2 - 0.031296 * x3 - 0.031872 * x7 + 0.227 * x2**2 - 0.32,
        28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 1.27296 * x6 - 2.68065 * x7 - 32,
        33.86 + 2.95 * x3 - 5.057 * x1 * x2 - 3.795 * x2 - 3.4431 * x7 + 1.45728 - 32,
        46.36 - 9.9 * x2 - 4.4505 * x1 - 32,
        force - 4,
        pillar - 9.9,
        door - 15.7,
    ]


@model(_THICKNESSES, [Objective("weight"), *map(Objective, _CAB_LIMITS)])
def car_cab(*x: Array, x8: float = 0.345, x9: float = 0.192, x10: float = 0, x11: float = 0) -> Values:
    """Equations S.156 to S.167, each response as a fraction of its limit.

    The authors draw two materials and the barrier's height and position, x8 to x11, afresh at each evaluation.
    Here they stand at their means. The door beam's weight is that of their program; the supplement has 1.78.
    """
    x1, x2, x3, x4, x5, x6, x7 = x
    upper_chest = (
        0.261
        - x1 * (0.0159 * x2 + 0.188 * x8)
        - 0.019 * x2 * x7
        + x5 * (0.0144 * x3 + 0.87570001 * x10)
        + 0.08045 * x6 * x9
        + x11 * (0.00139 * x8 + 0.00001575 * x10)
    )
    middle_chest = (
        0.214
        - x1 * (0.131 * x8 + 0.0704 * x9)
        + x2 * (0.03099 * x6 - 0.018 * x7 - 0.018 * x2)
        + x3 * (0.0208 * x8 + 0.121 * x9)
        + x5 * (0.00817 - 0.00364 * x6)
        + x10 * (0.0007715 * x5 - 0.0005354 * x6 + 0.00184 * x9)
        + 0.00121 * x8 * x11
    )
    ribs = (
        28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 6.63 * x6 * x9 - 7.77 * x7 * x8 + x10 * (0.0207 * x5 + 0.32 * x9),
        33.86 + 2.95 * x3 - 5.057 * x1 * x2 + x8 * (22 * x9 - 11 * x2 - 9.98 * x7) + x10 * (0.1792 - 0.0215 * x5),
        46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10,
    )
    responses = (
        1.16 - 0.3717 * x2 * x4 - 0.484 * x3 * x9 + x10 * (0.01343 * x6 - 0.00931 * x2),
        upper_chest,
        middle_chest,
        0.74 - 0.61 * x2 + 0.227 * x2**2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9,
        sum(ribs) / 3,
        4.72 - 0.5 * x4 - 0.19 * x2 * x3 + x10 * (0.009325 * x6 - 0.0122 * x4) + 0.000191 * x11**2,
        10.58 - x2 * (0.674 * x1 + 1.95 * x8) + x10 * (0.02054 * x3 - 0.0198 * x4 + 0.028 * x6),
        16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + x9 * (0.0432 * x10 - 0.0556 * x11) - 0.000786 * x11**2,
    )
    objectives = [_weight(x, door_beam=1.75)]
    for response, limit in zip(responses, _CAB_LIMITS.values(), strict=True):
        objectives.append(jnp.maximum(response / limit, 0))
    return objectives, []


def _weight(thicknesses: tuple[Array, ...], door_beam: float) -> Array:
    return 1.98 + jnp.array([4.9, 6.67, 6.98, 4.01, door_beam, 1e-5, 2.73]) @ jnp.array(thicknesses)
