import dataclasses

import jax.numpy as jnp
import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials

import diffaero as da
from diffaero.core.description import Objective
from diffaero.interop.openmdao import ProblemComponent

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.fixture(autouse=True)
def _folders_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENMDAO_WORKDIR", str(tmp_path))


def model_of(component):
    model = om.Problem(reports=False, driver=om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-8, disp=False))
    model.model.add_subsystem("part", component, promotes=["*"])
    return model.setup()


def optimised(problem, *objective, **options):
    component = ProblemComponent(problem)
    component.declare_optimization(*objective, **options)
    model = model_of(component)
    assert model.run_driver().success
    return model


@pytest.fixture(scope="module")
def plate():
    """The largest rectangle with a perimeter of 400 mm is a square."""
    variables = [da.Variable("plate.width", 10, 500, "mm"), da.Variable("plate height", 10, 300, "mm")]
    problem = da.Problem.from_function(
        lambda x: (jnp.array([x[0] / x[1], -x[0] * x[1] / 1e4]), x.sum() / 200 - 1), variables=variables
    )
    objectives = Objective("slenderness", "furlongs"), Objective("area", "dm^2", maximize=True)
    return problem.described_as(dataclasses.replace(problem.description, objectives=objectives))


def test_names_units_and_signs_are_openmdaos(plate):
    model = model_of(ProblemComponent(plate))
    model.set_val("plate_width", 0.2, units="m")
    model.run_model()
    assert model["plate_height"] == 155
    assert model.get_val("area", units="m**2") == pytest.approx(0.2 * 0.155)
    assert model["g1"] == pytest.approx(355 / 200 - 1)


def test_partials_agree_with_openmdaos_differences(plate):
    model = model_of(ProblemComponent(plate))
    model.run_model()
    checks = model.check_partials(out_stream=None, form="central", step=1e-3)
    assert len(checks["part"]) == 6
    assert_check_partials(checks, atol=1e-10, rtol=1e-7)


def test_the_driver_maximises_the_chosen_objective(plate):
    model = optimised(plate, "area")
    assert [model[name].item() for name in ("plate_width", "plate_height", "area")] == pytest.approx(
        [100, 100, 1], 1e-4
    )


@pytest.mark.parametrize("kind", ["jax", "host with a Jacobian", "host"])
def test_the_driver_finds_a_published_optimum(hs65, host_hs65, kind):
    problem, best, value = hs65
    model = optimised(problem if kind == "jax" else host_hs65(kind != "host")[0])
    np.testing.assert_allclose([model[f"x{i}"].item() for i in (1, 2, 3)], best, atol=1e-4)
    assert model["f1"] == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize(("relax", "n"), [(False, 4), (True, 3)])
def test_discrete_variables_are_held_unless_ordered_and_relaxed(mixed, relax, n):
    model = optimised(mixed, relax=relax)
    assert [model[name].item() for name in ("a", "n", "label", "fixed")] == pytest.approx([0.3, n, 20, 2], abs=1e-4)
    model["label"] = 15
    with pytest.raises(da.InputError, match="label is 15"):
        model.run_model()


def test_a_failed_design_or_gradient_is_an_analysis_error():
    model = model_of(ProblemComponent(da.Problem.from_function(jnp.sqrt, [-1], [1])))
    model.run_model()
    assert model["f1"] == 0
    with pytest.raises(om.AnalysisError, match="derivatives failed"):
        model.compute_totals("f1", "x1")
    model["x1"] = -0.5
    with pytest.raises(om.AnalysisError, match="design failed"):
        model.run_model()
    assert np.isnan(model["f1"])


@pytest.mark.parametrize(("derivatives", "slope"), [("exact", 0), ("search", 1), ("none", 0)])
def test_search_directions_are_given_only_when_asked_for(stairs, derivatives, slope):
    model = model_of(ProblemComponent(stairs, derivatives=derivatives))
    model.run_model()
    assert model.compute_totals("f1", "x1")["f1", "x1"] == slope


def test_only_units_that_openmdao_knows_are_passed_on():
    units = {"kg/m^3": "kg/m**3", "1/s": "1/s", "deg": "deg", "N/(m*s)": "N/m/s"}
    units |= dict.fromkeys(["", "°", "N m", "m/", "plies", "in", "m.real", "m**9**9**9"])
    variables = [da.Variable(f"x{i}", 0, 1, unit) for i, unit in enumerate(units)]
    model = model_of(ProblemComponent(da.Problem.from_callable(sum, variables=variables, n_obj=1)))
    assert [meta["units"] for meta in model.model.part.get_io_metadata("input").values()] == list(units.values())


def test_mistakes_are_named(plate):
    twins = da.Problem.from_callable(sum, variables=[da.Variable("a.b", 0, 1), da.Variable("a b", 0, 1)])
    with pytest.raises(da.InputError, match="'a_b'"):
        ProblemComponent(twins)
    with pytest.raises(da.InputError, match="Did you mean area"):
        ProblemComponent(plate).declare_optimization("arae")


def test_very_wide_bounds_lose_neither_the_design_nor_its_differences():
    problem = da.Problem.from_callable(lambda x: ((x - 3) ** 2).sum(), [-1e20], [1e20], n_obj=1)
    assert optimised(problem)["x1"] == pytest.approx(3, abs=1e-3)
