import json
from pathlib import Path

import jax
import numpy as np
import pytest

import diffaero as da
from diffaero.wing import WingProblem, read_wing, replace

pytestmark = pytest.mark.usefixtures("quick_compiles")

ROOT = Path(__file__).parents[2]
THEIRS = json.loads((ROOT / "tests" / "data" / "openaerostruct.json").read_text())
TOLERANCES = dict.fromkeys(("rigid_lift_coefficient", "rigid_induced_drag_coefficient", "rigid_drag_coefficient"), 0.01)
TOLERANCES |= {"coupled_tip_deflection": 0.03, "mass": 0.03}
CASES = [
    "composite",
    *(pytest.param(case, marks=pytest.mark.slow) for case in ("tube", "refined_tube", "turned_wingbox")),
]


def wing_on_their_mesh(case):
    wing = read_wing(ROOT / "examples" / "benchmarks" / "peer_wings" / f"{THEIRS[case]['wing']}.toml")
    count = THEIRS[case]["cuts"] * wing.mesh.strips
    return replace(wing, mesh=replace(wing.mesh, strips=count, elements=count, spline=THEIRS[case]["spline"]))


@pytest.mark.parametrize("case", CASES)
def test_the_analysis_agrees(case):
    wing, theirs = wing_on_their_mesh(case), THEIRS[case]
    cruise = replace(wing.cases["cruise"], angle_of_attack=theirs["angle_of_attack"], lift_coefficient=None)
    cruise = replace(cruise, fuel=0.5 if case == "composite" else 1)
    cases, fuel = {"coupled": cruise, "rigid": replace(cruise, rigid=True)}, replace(wing.fuel, range=None, mass=1e4)
    problem = WingProblem(replace(wing, cases=cases, fuel=fuel, variables={}, constraints={}))
    ours = jax.jit(lambda x: {name: out[name] for out in [problem.outputs(x)] for name in TOLERANCES})
    for name, value in jax.device_get(ours(np.array(theirs["x"], float))).items():
        assert value == pytest.approx(theirs[name], rel=TOLERANCES[name]), name


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_least_fuel_burn_is_matched_or_beaten(case):
    result = da.minimize(WingProblem(wing_on_their_mesh(case)))
    assert result.feasible
    assert 0.95 < result.f.item() / THEIRS[case]["least_fuel_burn"] < 1.01
