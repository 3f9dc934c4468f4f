"""Whole wings with modes and flutter. Each takes a compile of its own, so all are slow."""

from importlib import resources
from pathlib import Path

import jax
import numpy as np
import pytest

import diffaero as da
from diffaero.wing import (
    Aircraft,
    Box,
    Case,
    Flutter,
    Free,
    Limit,
    Mesh,
    Planform,
    PointMass,
    Section,
    Shell,
    Tube,
    Wall,
    Wing,
    WingProblem,
    read_wing,
    replace,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]

SHIPPED = resources.files("diffaero.wing") / "shipped"
TUBE = """format = 1
planform = { root_chord = 1, sections = [{ span = 5 }] }
structure = { kind = "tube", axis = 0.25 }
walls.tube = { material = "aluminium-7075", thickness = { lower = 1, upper = 9 } }
objectives = { mass = "minimize", frequency_1 = "maximize" }
mesh = { elements = 4 }
"""


def linearized(problem):
    compiled = jax.jit(jax.jacrev(lambda x: (jax.numpy.concatenate(problem.compute(x)),) * 2, has_aux=True))
    return lambda x: jax.device_get(compiled(x))[::-1]


@pytest.mark.validation
def test_the_goland_file_gives_the_numbers_of_goland(wing):
    from_file = da.get_problem(SHIPPED / "goland.toml")
    assert [(v.name, v.values) for v in from_file.description.variables] == [
        (v.name, v.values) for v in wing.description.variables
    ]
    designs = wing.from_unit(np.random.default_rng(0).random((20, 16)))
    pairs = jax.device_get([(from_file.analyze(x), wing.analyze(x)) for x in designs])
    for name in ("mass", "deflection", "lift_effectiveness", "divergence_speed", "equilibrium", "flutter_onset"):
        np.testing.assert_allclose(*zip(*((a[name], b[name]) for a, b in pairs), strict=True), rtol=1e-5, err_msg=name)
    # The built-in problem takes two steps toward its modes, which now and then leaves the tenth a little off.
    for name in ("frequencies", "flutter_speed", "flutter_frequency", "critical_speed"):
        errors = np.abs([np.atleast_1d(a[name] / b[name] - 1)[:9] for a, b in pairs])
        assert np.median(errors) < 1e-5, name
        assert errors.max() < 3e-3, name


@pytest.mark.validation
@pytest.mark.parametrize(
    ("structure", "aero"), [(Box([0.2, Free(0.5, 0.7)]), "doublet-lattice"), (Shell(ribs=5), "quasi-steady")]
)
def test_derivatives_of_stability_and_strength_match_central_differences(structure, aero, central_differences):
    planform = Planform(Free(0.9, 1.1), [Section(Free(6, 7), Free(0.6, 0.8), Free(1, 3), Free(2, 4))], Free(0.07, 0.09))
    walls = {
        "skins": Wall("carbon-as4", thickness=Free(1, 2, count=2), angles=[Free(-8, 0), 45, -45], symmetric=True),
        "webs": Wall("aluminium-7075", ["spars", *["ribs"] * isinstance(structure, Shell)], thickness=Free(1, 2)),
    }
    limited = ("failure", "buckling", "deflection", "cruise_drag", "cruise_tip_twist", "frequency_2")
    wing = Wing(
        planform,
        structure,
        walls,
        masses=[PointMass(20, span=0.8, chord=Free(1.0, 1.2))],
        aircraft=Aircraft(400),
        cases={"cruise": Case(speed=50)},
        flutter=Flutter(modes=4, aero=aero),
        mesh=Mesh(strips=4, boxes=2, elements=4),
        objectives={"flutter_speed": "maximize", "divergence_speed": "maximize"},
        constraints=dict.fromkeys(limited, Limit(at_most=1)),
    )
    problem = WingProblem(wing)
    x, function = np.asarray(problem.lower + problem.upper) / 2, linearized(problem)
    values, jacobian = function(x)
    assert (-values[:2] < 300).all()
    expected = central_differences(lambda x: function(x)[0], x, 1e-4 * np.abs(x)) * x
    error = np.abs(jacobian * x - expected) / np.abs(expected).max(axis=1, keepdims=True)
    assert error.max() < 1e-4


@pytest.mark.validation
def test_repeated_modes_have_finite_derivatives_and_no_flutter_is_an_outcome():
    walls = {"tube": Wall("aluminium-7075", thickness=Free(5, 9))}
    flutter = Flutter(modes=4, max_speed=40, required_speed=30)
    objectives = {"frequency_1": "maximize", "frequency_2": "maximize", "critical_speed": "maximize"}
    wing = Wing(Planform(1, [Section(5)]), Tube(), walls, flutter=flutter, mesh=Mesh(4, 2, 4), objectives=objectives)
    problem = WingProblem(replace(wing, constraints={"flutter_damping": Limit(at_least=0)}))
    values, jacobian = linearized(problem)(np.array([7.0]))
    assert values[0] == pytest.approx(values[1])
    assert jacobian[0] == pytest.approx(jacobian[1])
    assert (values[2], jacobian[2]) == (-40, 0)
    assert values[3] < 0
    assert np.isfinite(jacobian).all()


def test_two_hundred_variables_size_a_wing_as_well_as_a_few():
    def lightest(count):
        walls = {
            part: Wall("aluminium-7075", thickness=Free(0.5, 10, count=count))
            for part in ("upper_skin", "lower_skin", "front_spar", "rear_spar")
        }
        wing = Wing(
            Planform(1.5, [Section(8, taper=0.5, sweep=15)]),
            Box(),
            walls,
            aircraft=Aircraft(2000),
            cases={"pull_up": Case(speed=150, load_factor=4)},
            mesh=Mesh(strips=10, boxes=2, elements=50),
            constraints={"failure": Limit(at_most=1), "deflection": Limit(at_most=0.9)},
        )
        result = da.minimize(WingProblem(wing), "lbfgsb")
        assert result.feasible
        return result.x.shape[1], result.f.item()

    (count, many), (_, few) = lightest(50), lightest(4)
    assert count == 200
    assert many < 1.01 * few


def test_free_fibres_make_the_sailplane_lighter():
    free = read_wing(SHIPPED / "sailplane.toml")
    skins = {name: replace(free.walls[name], angles=(45, -45, 0, 90)) for name in ("inner_skins", "outer_skins")}
    quasi_isotropic = replace(free, variables={}, walls=free.walls | skins)
    tailored, plain = (da.minimize(WingProblem(wing), "lbfgsb") for wing in (free, quasi_isotropic))
    assert tailored.feasible
    assert plain.feasible
    assert tailored.f.item() < 0.95 * plain.f.item()


def test_a_run_resumes_until_its_file_changes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wing.toml").write_text(TUBE)
    unbroken = da.minimize(da.get_problem("wing.toml"), "nsga2", max_evals=200)
    da.minimize(da.get_problem("wing.toml"), "nsga2", max_evals=100, out="run")
    np.testing.assert_array_equal(da.resume("run", max_evals=200).x, unbroken.x)
    Path("wing.toml").write_text(TUBE.replace("span = 5", "span = 5.001"))
    with pytest.raises(da.InputError, match="has changed"):
        da.resume("run", max_evals=300)
    with pytest.raises(da.InputError, match="another problem"):
        da.resume("run", max_evals=300, problem=da.get_problem("wing.toml"))


@pytest.mark.validation
def test_the_file_of_format_1_keeps_its_numbers():
    problem = da.get_problem(Path(__file__).parents[1] / "data" / "wing-format-1.toml")
    out = problem.analyze(problem.from_unit(np.full(problem.n_var, 0.5)))
    # These are diffaero's own numbers. They hold each key to its meaning, and leave room for better methods.
    stored = {"mass": 27.027, "fuel_burn": 117.55, "fuel_fill": 0.4249, "frequency_1": 6.608, "failure": 0.7949}
    stored |= {"buckling": 3.191, "cruise_angle_of_attack": 1.203, "cruise_tip_twist": -0.1873, "deflection": 0.3171}
    assert {name: float(out[name]) for name in stored} == pytest.approx(stored, rel=0.01)
