import csv
import pickle
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diffaero as da
from diffaero.physics.flow import limits
from diffaero.physics.flow.design import FlowSolver
from diffaero.physics.flow.result import Status, failed_flow
from diffaero.report.analysis import Analysis
from diffaero.report.pages import design_page, write_run_report
from diffaero.runs.auto import choose
from diffaero.wing.exports.formats import export

pytestmark = pytest.mark.usefixtures("quick_compiles")

MESH = (32, 16)
SMALL = {"mesh": MESH, "mach": (0.6, 0.4), "alpha": (1, 2), "columns": 4}


@pytest.fixture(scope="module")
def problem():
    return da.get_problem("naca0012", **SMALL)


@pytest.fixture(scope="module")
def design(problem):
    return problem.baseline + np.random.default_rng(0).uniform(-0.004, 0.004, problem.n_var)


def test_it_is_the_papers_problem():
    paper = da.get_problem("naca0012")
    assert (paper.n_var, paper.n_obj, paper.n_con) == (22, 2, 13)
    assert choose("auto", paper, {}, 4000, False).name == "gs-moha"
    assert_allclose([paper.lower, paper.upper], [[-0.01] * 20 + [0, 0], [0.01] * 20 + [3, 3]])
    assert_allclose(paper.model.flights, [[0.75, 5.5e6, 2], [0.5, 4.5e6, 2.5]])
    assert paper.section(paper.baseline).area == pytest.approx(0.08077, abs=1e-5)
    assert da.get_problem("naca0012", **dict(paper.description.options)).description == paper.description


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mach": (0.5, 0.6, 0.7)}, "have 3, 2 and 2 values"),
        ({"alpha": ()}, "have 2, 2 and 0 values"),
        ({"mach": 1.2}, "mach is 1.2"),
        ({"alpha_bounds": (3, 0)}, "lowest angle and then"),
        ({"max_move": 1}, "max_move is 1"),
        ({"mesh": (512, 128), "mach": 0.5, "reynolds": 1e6, "alpha": (0, 1, 2)}, "196,608 cells"),
        ({"mesh": 64}, "mesh is 64"),
        ({"section": "nowhere.dat"}, "cannot be read"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(da.InputError, match=message):
        da.get_problem("naca0012", **options)


def test_a_users_file_and_states_make_a_problem_that_notices_a_changed_file(tmp_path):
    da.write_airfoil(da.read_airfoil("naca4412"), path := tmp_path / "own.dat")
    own = da.get_problem("naca0012", section=path, mach=0.3, reynolds=(1e6, "none", 2e6), alpha=(-1, 2, 6))
    assert (own.n_obj, own.lower[-1], own.upper[-1], own.description.reference) == (3, -3, 6.5, None)
    da.write_airfoil(da.read_airfoil("naca4413"), path)
    with pytest.raises(da.InputError, match="has changed since the run began"):
        da.get_problem("naca0012", **dict(own.description.options))


def test_the_baseline_is_just_feasible_and_a_design_is_judged_against_it(problem, design, tmp_path):
    assert_allclose(problem.evaluate(problem.baseline).g, [0, 0, 0] + [-0.05] * 10, atol=1e-12)
    before, after, found = problem.analyze(problem.baseline), problem.analyze(design), problem.evaluate(design)
    export(problem, design, tmp_path / "design.dat")
    old, new = da.read_airfoil("naca0012-sharp"), da.read_airfoil(tmp_path / "design.dat")
    thinning = 0.95 - new.thickness(stations := np.arange(0.05, 1, 0.1)) / old.thickness(stations)
    assert_allclose(found.g, [*(1 - after["cl"] / before["cl"]), 1 - new.area / old.area, *thinning], atol=1e-9)
    assert_allclose([*found.f, after["area"]], [*after["cd"], new.area])
    # The exported section, on a mesh of its own, feels the same change.
    alone = FlowSolver(new, mach=0.6, reynolds=5.5e6, alpha=design[-2], mesh=MESH).solve()
    assert alone.cl - before["cl"][0] == pytest.approx(after["cl"][0] - before["cl"][0], rel=0.2)


def test_the_jacobian_is_that_of_the_values(problem, design, central_differences):
    directions = np.random.default_rng(1).normal(size=(problem.n_var, 2)) * np.asarray(problem.upper)[:, None]
    differences = central_differences(lambda t: problem.model.values(design + directions @ t), [0, 0], 2e-3)
    jacobian = problem.model.jacobian(design)
    assert_allclose(jacobian @ directions, differences, rtol=2e-3, atol=1e-6)
    assert_allclose(jax.grad(lambda x: problem.evaluate(x).f[0])(design), jacobian[0], rtol=1e-4, atol=1e-8)


@pytest.mark.slow
def test_jax_compiles_it(problem, design):
    jacobian, found = problem.model.jacobian(design), problem.evaluate(design)
    assert_allclose(jax.jit(problem.evaluate)(design[None]).g[0], found.g, atol=1e-6)
    lift = jax.jit(jax.grad(lambda x: problem.analyze(x)["cl"][1]))(design)
    assert_allclose(lift, -jacobian[3] * problem.analyze(problem.baseline)["cl"][1], rtol=1e-4, atol=1e-8)


def test_threads_share_it_and_another_process_gets_it_without_its_solutions(problem, design):
    with ThreadPoolExecutor(2) as threads:
        found = problem.evaluate([design, problem.baseline], executor=threads)
    assert_allclose(found.f, problem.evaluate([design, problem.baseline]).f, rtol=1e-6)
    assert len(pickle.dumps(problem.model)) < 10_000


def test_trimming_raises_only_the_angle_whose_lift_falls_short(problem):
    x, flows = problem.model.trimmed(problem.baseline + np.append(np.zeros(8), [-0.3, 0.3]))
    assert_allclose(x[-2:], [1, 2.3], atol=0.02)
    assert (problem.model.drags_and_constraints(x, flows)[2:4] <= 0).all()


def test_each_state_warns_without_being_solved_again(problem, design, monkeypatch):
    problem.evaluate(design)
    monkeypatch.delattr("diffaero.physics.flow.solvers._line_search")
    coarse = [warning for warning in problem.warnings(design) if warning.startswith("Mesh too coarse: 32 x 16")]
    assert ["in state 1" in coarse[0], "in state 2" in coarse[1]] == [True, True]


def test_only_the_baselines_angle_can_be_a_slip_of_units():
    slipped = da.get_problem("naca0012", **SMALL | {"mach": 0.4, "reynolds": 4e6, "alpha": np.radians(2)})
    (warning,) = (text for text in slipped.warnings(slipped.baseline) if text.startswith("Units:"))
    assert "of the baseline in state 1" in warning


def test_the_recheck_gives_every_objective_and_constraint(design, monkeypatch):
    # With no finer mesh allowed, the check must find what the search did. The higher angles need no trimming.
    monkeypatch.setattr(limits, "AROUND", (16, MESH[0]))
    monkeypatch.setattr(limits, "LAYERS", (8, MESH[1]))
    problem = da.get_problem("naca0012", **SMALL, rechecked=1)
    x = np.array([design + np.append(np.zeros(8), [0.5, 0.5]), design])
    found = problem.evaluate(x[0])
    recheck = problem.recheck(x, np.array([found.f, found.f]))
    assert_allclose(np.append(recheck.f[0], recheck.g[0]), np.append(found.f, found.g), atol=1e-5)
    assert np.isnan(np.append(recheck.f[1], recheck.g[1])).all()


def test_a_flow_that_fails_gives_no_numbers(problem, design, monkeypatch, caplog):
    assert design_page(Analysis.of(problem, design)).count("<img") == 3
    monkeypatch.setattr(FlowSolver, "solve", lambda *_: failed_flow(np.zeros((3, 4, 2)), Status.UNSTEADY))
    assert np.isnan(problem.evaluate(design).f).all()
    assert "The flow failed in state 1. No steady flow" in caplog.text
    assert problem.warnings(design)[0].startswith("Not converged: the flow in state 1")
    assert "The analysis of this design failed" in design_page(Analysis.of(problem, design))


@pytest.mark.slow
def test_a_run_on_workers_cuts_the_drag_resumes_and_is_checked_on_a_finer_mesh(tmp_path):
    problem = da.get_problem("naca0012", **SMALL, rechecked=2)
    da.minimize(problem, max_generations=3, workers=2, out=tmp_path)
    result = da.resume(tmp_path, max_generations=6, workers=2)
    assert result.feasible
    assert (result.f.min(axis=0) < problem.evaluate(problem.baseline).f).all()
    stored = da.load(tmp_path).recheck
    assert stored.checked.sum() == min(2, len(result.x))
    assert (stored.rechecked[stored.checked, -2:] <= 0).all()
    row = next(csv.DictReader((tmp_path / "front.csv").read_text().splitlines()))
    assert (row["checked"], float(row["rechecked_alpha_1 [deg]"]) >= float(row["alpha_1 [deg]"])) == ("true", True)
    assert "48 x 21 cells" in write_run_report(tmp_path).read_text()
