"""A wing file through the stability chain, by the problem and by `diffaero.flutter`."""

from importlib import resources

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffaero as da
from diffaero import flutter
from diffaero.wing import (
    Flutter,
    Free,
    Material,
    Mesh,
    Planform,
    PointMass,
    Section,
    Tube,
    Wall,
    Wing,
    WingProblem,
    read_wing,
    replace,
)

pytestmark = pytest.mark.usefixtures("quick_compiles")

FILE = """format = 1
planform = { root_chord = 1.0, thickness_ratio = 0.1, sections = [{ span = 6, taper = 0.8 }] }
structure = { kind = "tube", axis = 0.35 }
walls.tube = { material = "aluminium-7075", thickness = { lower = 1, upper = 3 } }
masses = [{ mass = 8, span = 0.7, chord = { lower = 0.4, upper = 0.7 }, pitch_inertia = 0.6 }]
flutter = { modes = 4, altitude = 3000, max_speed = 150, margins = true }
mesh = { strips = 4, boxes = 4, elements = 4 }
objectives = { flutter_speed = "maximize", divergence_speed = "maximize" }
"""
X = np.array([1.2, 0.55])
# A solar drone: 24 m of span on a carbon tube, whose ninth mode is the first in torsion.
DRONE = Wing(
    Planform(0.6, [Section(12)], thickness_ratio=0.14),
    Tube(axis=0.27),
    walls={"tube": Wall("carbon-as4", thickness=1.5, angles=[45, -45, 0, 90], symmetric=True)},
    masses=[PointMass(0.45, span=(bay + 0.5) / 8, chord=0.45, pitch_inertia=0.013) for bay in range(8)],
    flutter=Flutter(aero="strips", modes=16, altitude=15000),
)


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path = tmp_path_factory.mktemp("wing") / "wing.toml"
    path.write_text(FILE)
    return da.get_problem(path)


@pytest.fixture(scope="module")
def linearized(problem):
    """`f` and `g` as one vector, and its Jacobian."""
    compiled = jax.jit(jax.jacrev(lambda x: (jnp.concatenate(problem.compute(x)),) * 2, has_aux=True))
    return lambda x: jax.device_get(compiled(x))[::-1]


def test_the_derivatives_of_flutter_divergence_and_margins_match_differences(problem, linearized, central_differences):
    values, jacobian = linearized(X)
    assert problem.description.constraints == ("g_damping", "g_stiffness")
    assert (-values[:2] < 150).all()
    expected = central_differences(lambda x: linearized(x)[0], X, 1e-5)
    np.testing.assert_allclose(jacobian[:2], expected[:2], rtol=1e-5, atol=1e-6)
    # The margins' roots are converged to a thousandth of their damping.
    np.testing.assert_allclose(jacobian[2:], expected[2:], rtol=1e-2, atol=1e-4)


def test_a_design_brings_its_files_air_and_lattice_and_its_curves_cross_at_flutter(problem, linearized):
    design = problem.design(X)
    result = flutter.analyze(design)
    np.testing.assert_allclose([result.flutter_speed, result.divergence_speed], -linearized(X)[0][:2], rtol=1e-9)
    damping, frequencies = result.curves(np.array([0.01, 0.999, 1.001]) * float(result.flutter_speed))
    assert damping[1].min() > 0 > damping[2].min()
    assert frequencies[2, damping[2].argmin()] == pytest.approx(float(result.flutter_frequency), rel=1e-2)

    # At a fixed Mach number the pressure of divergence is fixed, and this wing's Mach number is low.
    denser = flutter.analyze(design, density=4 * 0.9091)
    assert denser.divergence_speed == pytest.approx(float(result.divergence_speed) / 2, rel=0.04)


def test_a_traced_design_keeps_its_files_table_unless_the_range_is_changed(problem):
    def knots(design, **arguments):
        return jax.eval_shape(lambda design: flutter.analyze(design, **arguments), design)._case.aerodynamics.machs

    design = problem.design(X)
    assert knots(design) == problem.precomputed.aerodynamics.machs
    assert knots(design)[-1] == pytest.approx(150 / 328.58, rel=1e-4)
    assert knots(design, max_speed=200)[-1] == 0.9


def test_mistakes_about_a_design_are_refused(problem):
    mistakes = {
        "has 2 variables": lambda: problem.design(),
        "takes one design": lambda: problem.design(np.ones((2, 2))),
        "walls meet": lambda: problem.design([60.0, 0.5]),
        r"give `problem.design\(x\)`": lambda: flutter.analyze(problem),
        "None for mach and max_speed": lambda: flutter.analyze(problem.design(X), aero="quasi-steady"),
        "too large": lambda: flutter.analyze(problem.design(X), boxes=(8, 600)),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(da.InputError, match=message):
            mistake()


def test_with_strips_a_uniform_wing_diverges_at_the_closed_form():
    metal = Material(2700.0, poisson=0.3, modulus=70e9)
    tube = replace(DRONE, walls={"tube": Wall("metal", thickness=1.0)}, materials={"metal": metal}, masses=[])
    plain = WingProblem(replace(tube, structure=Tube(0.4), flutter=Flutter("strips"), mesh=Mesh(24, 1, 24)))
    speed = jax.jit(lambda x: plain.outputs(x)["divergence_speed"])(plain.lower)
    torsion = 70e9 / 2.6 * np.pi * (0.042**4 - 0.041**4) / 2
    pressure = (np.pi / 2 / 12) ** 2 * torsion / (2 * np.pi * 0.15 * 0.6**2)
    assert speed == pytest.approx(np.sqrt(2 * pressure / 1.225), rel=1e-3)


@pytest.mark.validation
def test_the_drone_flutters_where_another_program_of_strip_theory_says():
    problem = WingProblem(replace(DRONE, flutter=replace(DRONE.flutter, margins=True, damping_ratio=Free(0, 0.01))))
    out = problem.analyze([0.01])
    assert out["flutter_speed"] == pytest.approx(128, rel=0.01)
    assert out["flutter_frequency"] == pytest.approx(9.9, rel=0.02)
    # The air does not touch the modes in the wing's plane. Undamped, they are no hump modes.
    assert problem.analyze([0.0])["g_damping"] < -0.01


@pytest.mark.slow
@pytest.mark.parametrize("aero", ["doublet-lattice", "quasi-steady"])
def test_a_shell_design_of_variable_span_has_its_problems_speeds_and_derivatives(aero, central_differences):
    wing = read_wing(resources.files("diffaero.wing") / "shipped" / "starter.toml")
    planform = replace(wing.planform, sections=[Section(Free(3.5, 4.5), 0.6), Section(0.5, 0.7, dihedral=10)])
    changes = {"flutter": Flutter(aero, modes=4), "mesh": Mesh(5, 3), "cases": {}, "constraints": {}}
    problem = WingProblem(replace(wing, planform=planform, structure=replace(wing.structure, ribs=6), **changes))
    x = np.asarray(problem.from_unit(np.full(problem.n_var, 0.3)))

    def speeds(x):
        result = flutter.analyze(problem.design(x))
        speeds = jnp.stack([result.critical_speed, *result.constraints(0.9 * result.critical_speed)])
        return speeds, speeds

    linearized = jax.jit(jax.jacfwd(speeds, has_aux=True))
    jacobian, values = linearized(x)
    assert values[0] == pytest.approx(-float(problem.evaluate(x).f[1]), rel=1e-8)
    assert values[0] < 300
    assert (values[1:] < 0).all()
    expected = central_differences(lambda x: linearized(x)[1], x, 1e-4)
    assert (np.abs(jacobian - expected).max(axis=1) < 1e-3 * np.abs(expected).max(axis=1)).all()
