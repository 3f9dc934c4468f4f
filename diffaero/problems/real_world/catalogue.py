"""The real-world problems by their numbers, whose first digit is the number of objectives."""

from collections.abc import Sequence

from diffaero.core.problem import Problem
from diffaero.problems.real_world import cars, machines, planning, structures
from diffaero.problems.real_world.model import CRE, RE, problem_classes

_MODELS = {
    21: structures.four_bar_truss,
    22: structures.concrete_beam,
    23: structures.pressure_vessel,
    24: structures.hatch_cover,
    25: machines.coil_spring,
    31: structures.two_bar_truss,
    32: structures.welded_beam,
    33: machines.disc_brake,
    34: cars.frontal_crash,
    35: machines.speed_reducer,
    36: machines.gear_train,
    37: machines.rocket_injector,
    41: cars.side_impact,
    42: planning.bulk_carrier,
    61: planning.storm_drain,
    91: cars.car_cab,
}
_RE_OF_CRE = {21: 31, 22: 32, 23: 33, 24: 35, 25: 36, 31: 41, 32: 42, 51: 61}

REAL_WORLD_FAMILIES: dict[type, Sequence[type[Problem]]] = {
    RE: problem_classes(RE, _MODELS),
    CRE: problem_classes(CRE, {number: _MODELS[twin] for number, twin in _RE_OF_CRE.items()}),
}
