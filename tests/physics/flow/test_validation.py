"""The flow solver beside other codes and a wind tunnel. docs/flow.md names the sources."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest

import diffaero as da
from diffaero.physics.flow.design import FlowSolver
from diffaero.physics.geometry.free_form import FreeForm

pytestmark = pytest.mark.validation

SECTION = da.read_airfoil("naca0012sharp")


def solved(mach, reynolds, alpha, mesh=(128, 48)):
    flow = da.solve_flow(SECTION, mach=mach, reynolds=reynolds, alpha=alpha, mesh=mesh)
    print(f"Mach {mach}, Re {reynolds}, {alpha} degrees, {mesh}: cl {flow.cl:.4f}, cd {flow.cd:.6f}, cm {flow.cm:.4f}")
    return flow


@pytest.fixture(scope="module")
def reference():
    if not (folder := os.environ.get("DIFFAERO_REFERENCE_DIR")):
        pytest.skip("DIFFAERO_REFERENCE_DIR does not name a folder with the published data")
    return Path(folder, "airfoil")


def test_transonic_inviscid_forces_match_vassberg_and_jameson():
    flow = solved(0.8, None, 1.25)
    assert 0.98 * 0.3482 < flow.cl < 1.02 * 0.3562
    assert 0.97 * 0.02245 < flow.cd < 1.03 * 0.02269
    assert flow.cm == pytest.approx(-0.038, rel=0.04)


def test_subsonic_inviscid_flow_has_next_to_no_drag():
    flow = solved(0.5, None, 1.25)
    assert flow.cl == pytest.approx(0.18, rel=0.02)
    assert abs(flow.cd) < 3e-4


def test_inviscid_flow_closes_a_blunt_base():
    assert abs(da.solve_flow(da.read_airfoil("naca0012"), mach=0.5, reynolds=None, alpha=0).cd) < 3e-4


def test_drag_without_lift_matches_cfl3d():
    assert solved(0.15, 6e6, 0).cd == pytest.approx(0.00819, rel=0.03)


def test_friction_matches_cfl3d(reference):
    rows = (reference / "naca0012_cfl3d_sa_cf.dat").read_text().split("zone")[1].splitlines()[1:]
    flow = solved(0.15, 6e6, 0)
    x = flow.surface[:, 0]
    inner = (x > 0.05) & (x < 0.9)
    assert flow.cf[inner] == pytest.approx(np.interp(x[inner], *np.loadtxt(rows).T), rel=0.05)


def test_high_lift_tends_to_cfl3d_on_three_meshes():
    flows = [solved(0.15, 6e6, 10, mesh) for mesh in [(128, 48), (192, 72), (288, 108)]]
    assert [flow.cl for flow in flows] == pytest.approx([1.0909] * 3, rel=0.02)
    coarse, medium, fine = (abs(flow.cd / 0.01231 - 1) for flow in flows)
    assert fine < medium / 2 < coarse / 4
    assert medium < 0.1


def test_subsonic_drag_matches_xfoil():
    assert solved(0.5, 4.5e6, 2.5)[:2] == pytest.approx((0.3169, 0.00894), rel=0.04)


def test_the_rae_2822_has_the_measured_drag_and_shock(reference):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "papers" / "rae2822.py"))
    _, flow = example["at_measured_lift"](da.read_airfoil(reference / "rae2822.dat"), (128, 48))
    upper = slice(flow.surface[:, 0].argmin())
    assert flow.cd == pytest.approx(0.0168, rel=0.15)
    assert example["shock_position"](flow.surface[upper, 0], flow.cp[upper]) == pytest.approx(0.594, abs=0.05)


@pytest.mark.parametrize(("mach", "reynolds", "alpha"), [(0.75, 5.5e6, 2.0), (0.5, 4.5e6, 2.5)])
def test_the_adjoint_agrees_with_differences_in_both_design_states(mach, reynolds, alpha, central_differences):
    solver = FlowSolver(SECTION, mach=mach, reynolds=reynolds, alpha=alpha)
    moves = FreeForm(SECTION).basis(*solver.wall.T) @ np.random.default_rng(0).normal(size=(20, 3))
    solver.solve()
    gradients = solver.gradients(np.outer(moves.sum(axis=1), [0, 1e-3]), alpha)
    slopes = np.c_[gradients.displacement[..., 1] @ moves, gradients.alpha]

    def forces(x):
        return solver.solve(np.outer(moves @ x[:3], [0, 1]), x[3])[:2]

    differences = central_differences(forces, [1e-3, 1e-3, 1e-3, alpha], [1e-6, 1e-6, 1e-6, 1e-3])
    print(f"largest relative difference: {np.abs(slopes / differences - 1).max():.0e}")
    assert slopes == pytest.approx(differences, rel=1e-4)
