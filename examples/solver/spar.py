"""A stand-in for an outside solver: a thin tubular cantilever under a tip load. spar.toml describes it to diffaero."""

import math
import sys
from pathlib import Path

LENGTH, LOAD, MODULUS, DENSITY, STRENGTH = 3.0, 800.0, 70e9, 2700.0, 200e6  # SI, for aluminium

design = dict(line.split() for line in Path("design.txt").read_text().splitlines())
radius, wall = float(design["radius"]), float(design["wall"])

inertia = math.pi * radius**3 * wall
mass = DENSITY * LENGTH * 2 * math.pi * radius * wall
stiffness = 3 * MODULUS * inertia / LENGTH**3
usage = LOAD * LENGTH * radius / inertia / STRENGTH

# Each value, then its derivatives with respect to the radius and the wall.
results = {
    "mass": (mass, mass / radius, mass / wall),
    "stiffness": (stiffness, 3 * stiffness / radius, stiffness / wall),
    "stress": (usage - 1, -2 * usage / radius, -usage / wall),
}
with Path("results.txt").open("w") as file:
    for name, numbers in results.items():
        print(name, *(numbers if "--adjoint" in sys.argv else numbers[:1]), file=file)
