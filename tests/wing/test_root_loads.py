"""Root loads against closed forms. With strips, the lift along a rectangular wing is known exactly."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffaero.physics.flight.atmosphere import GRAVITY
from diffaero.wing import (
    Aero,
    Box,
    Case,
    Free,
    Fuel,
    Material,
    Mesh,
    Planform,
    PointMass,
    Section,
    Shell,
    Tube,
    Wall,
    Wing,
    WingProblem,
)

pytestmark = pytest.mark.usefixtures("quick_compiles")

SPAN, CHORD, AXIS, ALPHA, FUEL, POD = 6.0, 1.2, 0.4, 3.0, 30.0, 12.0
PRESSURE = 1.2 * 60**2 / 2
AIR = {"speed": 60, "density": 1.2, "angle_of_attack": ALPHA}
LOADS = ("root_shear", "root_bending_moment", "root_torque")
KINDS = {
    "tube": (Tube(AXIS), ["tube"]),
    "box": (Box([0.2, 0.6]), ["skins", "spars"]),
    "shell": (Shell([0.2, 0.4, 0.6], ribs=7), ["skins", "spars", "ribs"]),
}


@pytest.fixture(scope="module")
def problem(request):
    structure, parts = KINDS[request.param]
    wing = Wing(
        Planform(CHORD, [Section(SPAN, sweep=Free(-30, 30), dihedral=Free(-10, 20))], camber=Free(0, 0.05)),
        structure,
        walls={"all": Wall("metal", parts, thickness=1.0)},
        materials={"metal": Material(2700.0, 0.3, 70e9)},
        masses=[PointMass(POD, span=0.7, chord=-0.2, height=0.1)],
        fuel=Fuel(mass=2 * FUEL),
        cases={
            "air": Case(**AIR, rigid=True, inertia_relief=False),
            "pull_up": Case(**AIR, rigid=True, load_factor=3),
            "flexible": Case(**AIR, inertia_relief=False),
        },
        aero=Aero(method="strips"),
        mesh=Mesh(strips=48, boxes=2, elements=48),
    )
    return WingProblem(wing)


@pytest.fixture(scope="module")
def analyze(problem):
    @jax.jit
    def some(x):
        out = problem.outputs(x)
        loads = {case: [out[f"{case}_{name}"] for name in LOADS] for case in problem.wing.cases}
        return loads | {name: out[name] for name in ("mass", "air_induced_drag_coefficient", "air_lift_coefficient")}

    return lambda *x: jax.device_get(some(np.array(x, float)))


every_kind = pytest.mark.parametrize(
    "problem", ["tube", *(pytest.param(kind, marks=pytest.mark.validation) for kind in ("box", "shell"))], indirect=True
)


@every_kind
@given(st.floats(-30, 30), st.floats(-10, 20))
def test_a_uniform_lift_on_a_swept_wing_with_dihedral(analyze, sweep, dihedral):
    aft, rise = SPAN * np.tan(np.radians([sweep, dihedral]))
    width = np.hypot(SPAN, rise)
    cosine = SPAN / width
    normal_force = PRESSURE * CHORD * width * 2 * np.pi * np.radians(ALPHA) * cosine * width / np.hypot(width, aft)
    arm = (AXIS - 0.25) * CHORD - aft / 2
    expected = [normal_force * cosine, normal_force * width / 2, normal_force * cosine * arm]
    assert analyze(sweep, dihedral, 0)["air"] == pytest.approx(expected, abs=1e-6)


@every_kind
def test_the_weights_of_the_wing_its_fuel_and_a_pod_relieve_the_root(analyze):
    out = analyze(0, 0, 0)
    spread = out["mass"] + FUEL
    masses_and_moments = [spread + POD, (spread / 2 + 0.7 * POD) * SPAN, POD * (AXIS + 0.2) * CHORD]
    assert np.subtract(out["pull_up"], out["air"]) == pytest.approx(-3 * GRAVITY * np.array(masses_and_moments))


@pytest.mark.parametrize("problem", ["tube"], indirect=True)
def test_a_wing_that_twists_has_the_loads_of_the_torsion_equation(analyze):
    radius = 0.12 * CHORD / 2
    torsion = 70e9 / 2.6 * np.pi * (radius**4 - (radius - 1e-3) ** 4) / 2
    arm = (AXIS - 0.25) * CHORD
    rate = np.sqrt(PRESSURE * CHORD * 2 * np.pi * arm / torsion)
    lift = PRESSURE * CHORD * 2 * np.pi * np.radians(ALPHA)
    shear = lift * np.tan(rate * SPAN) / rate
    moment = lift * (1 / np.cos(rate * SPAN) - 1) / rate**2
    assert shear > 1.2 * lift * SPAN
    assert analyze(0, 0, 0)["flexible"] == pytest.approx([shear, moment, shear * arm], rel=5e-4)


@pytest.mark.parametrize("problem", ["tube"], indirect=True)
def test_strips_have_the_lift_of_thin_airfoil_theory_and_the_least_induced_drag(analyze):
    out = analyze(0, 0, 0.03)
    assert out["air_lift_coefficient"] == pytest.approx(2 * np.pi * (np.radians(ALPHA) + 2 * 0.03))
    ideal = out["air_lift_coefficient"] ** 2 / (np.pi * 2 * SPAN / CHORD)
    assert out["air_induced_drag_coefficient"] == pytest.approx(ideal)


@pytest.mark.parametrize("problem", [pytest.param("box", marks=pytest.mark.validation)], indirect=True)
def test_their_derivatives_match_central_differences(problem, central_differences):
    def loads(x):
        out = problem.outputs(x)
        return (jax.numpy.stack([out[f"{case}_{name}"] for case in ("pull_up", "flexible") for name in LOADS]),) * 2

    linearized = jax.jit(jax.jacrev(loads, has_aux=True))
    x = np.array([12.0, 5.0, 0.02])
    expected = central_differences(lambda x: linearized(x)[1], x, 4e-3 * x)
    np.testing.assert_allclose(linearized(x)[0], expected, rtol=1e-5, atol=1e-5)
