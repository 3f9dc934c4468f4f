"""The critical speed on the default basis beside that on 40 natural modes, for random tubes, box beams and shell boxes.

The wings have chords from 0.25 to 4 m and aspect ratios from about 7 to 60. They are of aluminium, glass or carbon,
swept either way, and some have a tip panel with more dihedral, a store or a spread mass. The default basis was chosen
on seed 1.
"""

import numpy as np

from diffaero.wing import (
    Box,
    Flutter,
    Free,
    Material,
    Planform,
    PointMass,
    Section,
    Shell,
    Tube,
    Wall,
    Wing,
    WingProblem,
)

SEED = 2026
COUNTS = {"tube": 67, "box": 67, "shell": 66}
# E1, E2, G12 and density.
MATERIALS = [(71e9, 71e9, 27.3e9, 2800), (135e9, 10e9, 5e9, 1570), (135e9, 10e9, 5e9, 1570), (40e9, 9e9, 4e9, 1900)]
SPREAD_MASSES = 6
BOUNDS = {
    "chord": (0.1, 8),
    "half_semispan": (0.2, 20),
    "taper": (0.2, 1),
    "sweep": (-40, 40),
    "dihedral": (0, 30),
    "tip_dihedral": (0, 30),
    "thickness_ratio": (0.05, 0.2),
    "root_gauge": (0.01, 50),
    "tip_gauge": (0.01, 50),
    "outer_angle": (-90, 90),
    "inner_angle": (-90, 90),
    "e1": (1e10, 3e11),
    "e2": (5e9, 3e11),
    "g12": (1e9, 1e11),
    "density": (1000, 3000),
    "store": (0, 1e4),
    "store_span": (0, 1),
    "store_chord": (-1, 2),
    "store_height": (-3, 3),
    "store_inertia": (0, 1e5),
    "spread": (0, 1e4),
    "spread_chord": (0, 1),
    "spread_inertia": (0, 1e5),
    "altitude": (0, 20000),
}


def family(kind: str, modes: int | None) -> WingProblem:
    """Every number is a variable, so that one compiled program serves all wings of a kind."""
    skin = Wall(
        material="ply",
        parts=("tube",) if kind == "tube" else ("skins",),
        angles=("outer_angle", "inner_angle"),
        symmetric=True,
        thickness=("root_gauge", "tip_gauge"),
    )
    walls = {"skin": skin}
    if kind == "tube":
        structure = Tube(axis="axis")
        bounds = BOUNDS | {"axis": (0.2, 0.5)}
    else:
        structure = (Box if kind == "box" else Shell)(spars=("front", "rear"))
        bounds = BOUNDS | {"front": (0.1, 0.3), "rear": (0.4, 0.7), "web_gauge": (0.01, 50)}
        parts = ("spars",) if kind == "box" else ("spars", "ribs")
        walls["webs"] = Wall(material="ply", parts=parts, angles=(45, -45), symmetric=True, thickness="web_gauge")
    sections = (
        Section(span="half_semispan", taper=0.9, sweep="sweep", dihedral="dihedral"),
        Section(span="half_semispan", taper="taper", sweep="sweep", dihedral="tip_dihedral"),
    )
    masses = [PointMass("store", "store_span", "store_chord", "store_height", "store_inertia")]
    for place in (np.arange(SPREAD_MASSES) + 0.5) / SPREAD_MASSES:
        masses.append(PointMass("spread", float(place), "spread_chord", pitch_inertia="spread_inertia"))
    wing = Wing(
        planform=Planform(root_chord="chord", thickness_ratio="thickness_ratio", sections=sections),
        structure=structure,
        walls=walls,
        materials={"ply": Material(density="density", e1="e1", e2="e2", g12="g12")},
        masses=tuple(masses),
        flutter=Flutter(altitude="altitude", modes=modes),
        variables={name: Free(*pair) for name, pair in bounds.items()},
        objectives={"critical_speed": "maximize"},
    )
    return WingProblem(wing)


def random_wing(rng: np.random.Generator) -> dict[str, float]:
    def log_uniform(low: float, high: float) -> float:
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    def sometimes(chance: float, value: float) -> float:
        return value if rng.random() < chance else 0.0

    chord = log_uniform(0.25, 4)
    semispan = min(chord * log_uniform(3, 22), 25)
    e1, e2, g12, density = MATERIALS[rng.integers(len(MATERIALS))]
    gauge = chord * log_uniform(0.6, 4)
    wing_mass = 0.7e-3 * density * gauge * chord * semispan
    store = sometimes(0.6, wing_mass * log_uniform(0.1, 2))
    spread = sometimes(0.6, wing_mass * log_uniform(0.2, 2) / SPREAD_MASSES)
    dihedral = rng.uniform(0, 6)
    return {
        "chord": chord,
        "half_semispan": semispan / 2,
        "taper": rng.uniform(0.35, 1),
        "sweep": sometimes(2 / 3, rng.uniform(-20, 35)),
        "dihedral": dihedral,
        "tip_dihedral": dihedral + sometimes(0.3, rng.uniform(0, 15)),
        "thickness_ratio": rng.uniform(0.08, 0.16),
        "axis": rng.uniform(0.22, 0.45),
        "front": rng.uniform(0.1, 0.3),
        "rear": rng.uniform(0.45, 0.7),
        "root_gauge": gauge,
        "tip_gauge": gauge * rng.uniform(0.3, 1),
        "web_gauge": gauge * log_uniform(0.5, 2),
        "outer_angle": rng.choice([45, rng.uniform(-90, 90)]),
        "inner_angle": rng.choice([-45, 0, rng.uniform(-45, 45)]),
        "e1": e1,
        "e2": e2,
        "g12": g12,
        "density": density,
        "store": store,
        "store_span": min(rng.uniform(0.2, 1.4), 1),
        "store_chord": rng.uniform(-0.4, 0.9),
        "store_height": sometimes(0.6, -chord * rng.uniform(0, 0.3)),
        "store_inertia": store * (chord * rng.uniform(0, 0.4)) ** 2,
        "spread": spread,
        "spread_chord": rng.uniform(0.3, 0.55),
        "spread_inertia": spread * (0.2 * chord) ** 2,
        "altitude": sometimes(0.5, rng.uniform(0, 15000)),
    }


def main() -> None:
    rng = np.random.default_rng(SEED)
    for kind, count in COUNTS.items():
        problem = family(kind, modes=None)
        converged = family(kind, modes=40)
        errors = []
        subjects = []
        for _ in range(count):
            wing = random_wing(rng)
            x = np.array([wing[variable.name] for variable in problem.description.variables])
            errors.append(abs(problem.analyze(x)["critical_speed"] / -converged.evaluate(x).f[0] - 1))
            subjects.append({warning.partition(":")[0] for warning in problem.warnings(x)})
        errors = np.array(errors)
        flagged = np.array(["Too few modes" in own for own in subjects])
        print(f"{kind}: {count} wings, {np.sum(~(errors <= 0.03))} off by over 3 %, {flagged.sum()} flagged")
        print(f"  largest error of those not flagged: {100 * errors[~flagged].max():.2f} %")
        others = {subject: sum(subject in own for own in subjects) for subject in sorted(set().union(*subjects))}
        print(f"  warnings: {others}", flush=True)


if __name__ == "__main__":
    main()
