"""One wing with many variables, so that one compiled analysis serves every test."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffaero.physics.flight.atmosphere import GRAVITY
from diffaero.wing import (
    Aircraft,
    Case,
    Free,
    Fuel,
    Limit,
    Material,
    Mesh,
    Planform,
    Section,
    Tube,
    Wall,
    Wing,
    WingProblem,
)

pytestmark = pytest.mark.usefixtures("quick_compiles")

MODULUS, POISSON, DENSITY, STRENGTH = 70e9, 0.3, 2700.0, 400e6
SPAN, CHORD, RADIUS, WALL = 20.0, 1.0, 0.06, 0.008
WING = Wing(
    Planform(Free(0.5, 2), [Section(Free(4, 20), Free(0.3, 1), Free(-30, 30), Free(0, 8), Free(-3, 3))]),
    Tube(axis=Free(0.25, 0.5), safety_factor=1.0),
    walls={"tube": Wall("metal", thickness=Free(1, 70))},
    materials={"metal": Material(DENSITY, POISSON, MODULUS, STRENGTH)},
    aircraft=Aircraft(mass=500),
    fuel=Fuel(range=Free(1e3, 1e8), consumption=1e-5, in_wing=False),
    cases={
        "cruise": Case(speed=Free(20, 150), load_factor=Free(0.5, 3)),
        "still": Case(speed=1, angle_of_attack=0, rigid=True),
    },
    mesh=Mesh(strips=12, boxes=1, elements=12),
    objectives={"fuel_burn": "minimize"},
    constraints={"cruise_failure": Limit(at_most=1), "cruise_deflection": Limit(at_most=0.5)},
)
PLAIN = {"root_chord": CHORD, "span": SPAN, "taper": 1, "sweep": 0, "dihedral": 0, "twist": 0, "axis": 0.25}
PLAIN |= {"thickness": 1000 * WALL, "range": 1e6, "speed": 30, "load_factor": 1}
USUAL = PLAIN | {"span": 6, "taper": 0.6, "sweep": 10, "dihedral": 3, "twist": -1, "axis": 0.4, "speed": 50}

AREA = np.pi * (RADIUS**2 - (RADIUS - WALL) ** 2)
INERTIA = np.pi * (RADIUS**4 - (RADIUS - WALL) ** 4) / 4


def design(base=PLAIN, **changes):
    return np.array(list((base | changes).values()), float)


@pytest.fixture(scope="module")
def problem():
    return WingProblem(WING)


@pytest.fixture(scope="module")
def analyze(problem):
    return lambda *base, **changes: jax.device_get(problem.analyze(design(*base, **changes)))


@pytest.fixture(scope="module")
def linearized(problem):
    """`f` and `g` as one vector, and its Jacobian."""
    compiled = jax.jit(jax.jacrev(lambda x: (jax.numpy.concatenate(problem.compute(x)),) * 2, has_aux=True))
    return lambda x: jax.device_get(compiled(x))[::-1]


def test_a_wing_under_its_own_weight_is_a_uniform_cantilever(analyze):
    out, load = analyze(), DENSITY * AREA * GRAVITY
    assert out["mass"] == pytest.approx(DENSITY * AREA * SPAN)
    assert (out["span"], out["area"], out["aspect_ratio"]) == pytest.approx((40, 40, 40))
    assert out["still_tip_deflection"] == pytest.approx(-load * SPAN**4 / (8 * MODULUS * INERTIA))
    exact = load * SPAN**2 / 2 * RADIUS / INERTIA / STRENGTH
    assert exact * 0.998 <= out["still_failure"] <= exact * 1.02
    first = 1.875104**2 * np.sqrt(MODULUS * INERTIA / (DENSITY * AREA)) / SPAN**2 / (2 * np.pi)
    assert out["frequencies"][:2] == pytest.approx([first, first], rel=1e-5)


@given(st.floats(0.5, 3), st.floats(1e3, 3e6), st.floats(-5, 30), st.floats(0, 8))
def test_the_lift_carries_the_weight_and_the_fuel_gives_the_range(analyze, load_factor, distance, sweep, dihedral):
    out = analyze(USUAL, load_factor=load_factor, range=distance, sweep=sweep, dihedral=dihedral)
    end_mass = 500 + 2 * out["mass"]
    assert out["cruise_lift"] == pytest.approx(load_factor * GRAVITY * (end_mass + out["fuel_burn"]))
    breguet = end_mass * np.expm1(distance * GRAVITY * 1e-5 * out["cruise_drag"] / (50 * out["cruise_lift"]))
    assert (out["fuel_burn"], out["range"]) == pytest.approx((breguet, distance))


def test_a_slender_wing_diverges_a_little_above_strip_theory_s_speed(analyze):
    torsion, arm = MODULUS / (1 + POISSON) * INERTIA, 0.2 * CHORD
    by_strips = (np.pi / 2 / SPAN) ** 2 * torsion / (2 * np.pi * CHORD * arm)
    ratio = analyze(axis=0.45)["cruise_divergence_ratio"] / (1.225 * 30**2 / 2 / by_strips)
    assert 0.85 < ratio < 1


def test_sweeping_back_loses_lift_and_sweeping_forward_gains_it(analyze):
    forward, straight, back = (analyze(span=6, sweep=sweep)["cruise_lift_effectiveness"] for sweep in (-20, 0, 20))
    assert back < straight - 0.01 < straight + 0.01 < forward


@pytest.mark.parametrize(
    ("changes", "remedy"), [({"axis": 0.5, "speed": 100}, "thickness"), ({"range": 1e8, "span": 6}, "span")]
)
def test_no_equilibrium_is_a_status_that_shows_the_way_back(analyze, linearized, changes, remedy):
    out = analyze(**changes)
    assert not out["equilibrium"]
    assert np.isnan([out[name] for name in ("fuel_burn", "cruise_lift", "cruise_deflection", "failure")]).all()
    values, jacobian = linearized(design(**changes))
    assert np.isfinite(jacobian).all()
    assert values[0] > 10 * analyze()["fuel_burn"]
    assert (values[1:] > 0).all()
    assert (jacobian[1:, list(PLAIN).index(remedy)] < 0).all()


@pytest.mark.parametrize("changes", [{"thickness": 61}, {"root_chord": -1}, {"taper": 0}, {"speed": np.nan}])
def test_an_impossible_design_has_failed(analyze, linearized, changes):
    assert np.isnan(linearized(design(**changes))[0]).all()
    assert not any(np.any(np.isfinite(value) & (value != 0)) for value in analyze(**changes).values())


def test_planform_and_sizing_derivatives_match_central_differences(linearized, central_differences):
    x = design(USUAL)
    expected = central_differences(lambda x: linearized(x)[0], x, 1e-5 * np.abs(x))
    np.testing.assert_allclose(linearized(x)[1] * x, expected * x, rtol=1e-5, atol=1e-8)
