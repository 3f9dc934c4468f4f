import jax
import numpy as np
import pytest

import diffaero as da
from diffaero.physics.flow import solvers
from diffaero.physics.flow.design import FlowSolver
from diffaero.physics.geometry.section import Section

pytestmark = pytest.mark.usefixtures("quick_compiles")

CASE = {"mach": 0.5, "reynolds": 1e5, "alpha": 2.0, "mesh": (32, 16)}
SECTION = da.read_airfoil("naca0012sharp")
X, Y = SECTION


@pytest.fixture(scope="module")
def solver():
    return FlowSolver(SECTION, **CASE)


@pytest.fixture(scope="module")
def flow():
    return da.solve_flow(SECTION, **CASE)


def bump(solver, height):
    return np.outer(np.sin(np.pi * solver.wall[:, 0]) * (1 + 5 * solver.wall[:, 1]), [0.3 * height, height])


def test_a_coarse_mesh_gives_thin_airfoil_lift_and_friction_between_the_flat_plate_laws(flow):
    assert flow.converged
    assert flow.reason == ""
    assert flow.cl == pytest.approx(2 * np.pi * np.radians(2) / np.sqrt(1 - 0.5**2), rel=0.15)
    assert abs(flow.cm) < 0.015
    assert flow.cp.max() == pytest.approx(1.064, abs=0.15)
    middle = np.abs(flow.surface[:, 0] - 0.4) < 0.15
    laminar, turbulent = 0.664 / 4e4**0.5, 0.0592 / 4e4**0.2
    assert laminar < flow.cf[middle].min() < flow.cf[middle].max() < turbulent
    assert flow.local_mach[-1] == pytest.approx(0.5, abs=1e-3)


def test_it_warns_of_that_mesh_and_reynolds_number(flow, solver):
    assert [warning.partition(":")[0] for warning in flow.warnings] == ["Mesh too coarse", "Transition"]
    assert solver.solve().warnings == flow.warnings


def test_a_warm_start_finds_the_mirror_image_in_fewer_steps(solver, flow):
    assert solver.solve()[:3] == pytest.approx(flow[:3], abs=1e-6)
    mirrored = solver.solve(alpha=-2.0)
    assert (-mirrored.cl, mirrored.cd, -mirrored.cm) == pytest.approx(flow[:3], abs=1e-6)
    assert 0 < mirrored.steps < flow.steps
    assert solver.solve().steps == 0


def test_the_adjoint_of_a_warped_shape_agrees_with_differences(solver, central_differences):
    def forces(x):
        return solver.solve(bump(solver, 0.01 * x[0]), x[1])[:2]

    gradients = solver.gradients(bump(solver, 0.01), 2.5)
    slopes = np.c_[np.sum(gradients.displacement * bump(solver, 0.01), axis=(1, 2)), gradients.alpha]
    assert slopes == pytest.approx(central_differences(forces, [1, 2.5], 0.02), rel=1e-4)


def test_a_folded_mesh_is_flagged_and_forgotten(solver, flow):
    inside_out = solver.wall * [0, -2]
    failed = solver.solve(inside_out)
    assert not failed.converged
    assert "folded" in failed.reason
    assert all(np.isnan(values).all() for values in (*failed[:6], *solver.gradients(inside_out)))
    assert solver.solve().cd == pytest.approx(flow.cd, abs=1e-6)


@pytest.mark.slow
def test_an_iteration_that_hops_across_its_solution_settles():
    case = {"section": da.read_airfoil("naca2412"), "mach": 0.6, "reynolds": 5e6, "mesh": (64, 24)}
    below, flow, above = (da.solve_flow(alpha=alpha, **case) for alpha in (1.5, 2, 2.5))
    assert flow.converged
    assert flow.cl == pytest.approx((below.cl + above.cl) / 2, rel=0.01)


def test_an_unfinished_iteration_gives_no_forces(monkeypatch):
    monkeypatch.setattr(solvers, "_COLD_STEPS", 2)
    failed = da.solve_flow(SECTION, **CASE)
    assert not failed.converged
    assert "No steady flow" in failed.reason
    assert np.isnan(failed[:3]).all()
    assert failed.residual > 1e-6


def test_a_failed_iteration_is_not_repeated_at_once(monkeypatch):
    monkeypatch.setattr(solvers, "_COLD_STEPS", 2)
    solver = FlowSolver(SECTION, **CASE)
    assert not solver.solve().converged
    monkeypatch.undo()
    assert not solver.solve().converged
    assert solver.solve(alpha=1.0).converged


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mach": 1.2}, "mach is 1.2"),
        ({"mach": "fast"}, "mach is"),
        ({"reynolds": 6.5}, "reynolds is 6.5.* 6e6 for 6 million"),
        ({"reynolds": 0}, "inviscid flow give None"),
        ({"alpha": np.nan}, "alpha is nan"),
        ({"alpha": [0, 1]}, "alpha is"),
        ({"mesh": 128}, "mesh is 128"),
        ({"mesh": (10**5, 48)}, r"mesh\[0\]"),
        ({"mesh": (64, 20.5)}, r"mesh\[1\]"),
        ({"section": "naca0012"}, "read_airfoil"),
        ({"section": Section(X, Y[1:])}, "shapes"),
        ({"section": Section(X, Y * np.nan)}, "NaN"),
        ({"section": Section(100 * X, 100 * Y)}, "in chords"),
        ({"section": Section(X, -Y)}, "Reorder"),
        ({"section": Section(X, Y * (0.4 - X))}, "crosses itself"),
        ({"section": Section(X.repeat(2), Y.repeat(2))}, "twice"),
    ],
)
def test_bad_input_is_refused_before_meshing(change, words, monkeypatch):
    monkeypatch.delattr("diffaero.physics.flow.analysis.o_mesh")
    with pytest.raises(da.InputError, match=words):
        da.solve_flow(**{"section": SECTION, **CASE, **change})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "viscous"), [("naca2412", True), ("naca0012sharp", True), ("naca0012sharp", False)])
def test_grad_agrees_with_differences_of_whole_analyses(name, viscous, central_differences):
    x, y = da.read_airfoil(name)

    def outputs(v):
        section = Section(x + v[0] * x * (1 - x), y * (1 + v[1]) + v[2] * x**2)
        flow = da.solve_flow(section, mach=v[3], reynolds=1e5 * v[4] if viscous else None, alpha=v[5], mesh=(32, 16))
        return jax.numpy.stack([flow.cl, flow.cd, flow.cm, flow.cp[7], flow.cf[7], flow.local_mach[9, 7]])

    start = np.array([0, 0, 0, 0.5, 1, 2])
    slopes = np.asarray(jax.jacrev(outputs)(start))
    assert slopes == pytest.approx(central_differences(outputs, start, 1e-5), rel=1e-4, abs=1e-7)
    assert jax.jit(jax.grad(lambda v: outputs(v)[1]))(start) == pytest.approx(slopes[1], rel=1e-5, abs=1e-9)


@pytest.mark.slow
def test_under_jit_and_vmap_a_wrong_number_is_flagged_beside_a_good_one(flow):
    def analysis(mach):
        return da.solve_flow(SECTION, **CASE | {"mach": mach})

    flows = jax.jit(jax.vmap(analysis))(np.array([0.5, 3.0]))
    assert flows.converged.tolist() == [True, False]
    assert flows.cd == pytest.approx([flow.cd, np.nan], nan_ok=True)
    assert jax.tree.map(lambda leaf: leaf[0], flows).warnings == flow.warnings
    assert np.isnan(jax.grad(lambda mach: analysis(mach).cd)(3.0))
