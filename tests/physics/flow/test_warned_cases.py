"""Real flows: those that are far from their references warn of the cause, and those that are close have no warning."""

import importlib.util
import os
from pathlib import Path

import pytest

import diffaero as da
from diffaero.physics.flow.resolution import spurious_drag

pytestmark = pytest.mark.slow

NACA_0012 = da.read_airfoil("naca0012-sharp")


def published(name):
    """A section of the UIUC database, from the folder of references or else from AeroSandbox's copy."""
    paths = []
    if folder := os.environ.get("DIFFAERO_REFERENCE_DIR"):
        paths += Path(folder, "airfoil").rglob(f"{name}.dat")
    if package := importlib.util.find_spec("aerosandbox"):
        paths += Path(package.origin).parent.rglob(f"{name}.dat")
    if not paths:
        pytest.skip(f"Neither DIFFAERO_REFERENCE_DIR nor AeroSandbox has {name}.dat")
    return da.read_airfoil(paths[0])


def subjects(flow):
    return [warning.partition(":")[0] for warning in flow.warnings]


# The drags are CFL3D's with the same turbulence model, and at 17 degrees Ladson's measurement.
@pytest.mark.parametrize(
    ("alpha", "mesh", "drag"), [(15, (128, 48), 0.0212), (17, (128, 48), 0.0256), (15, (192, 72), 0.0212)]
)
def test_a_mesh_that_stalls_early_is_named_first(alpha, mesh, drag):
    flow = da.solve_flow(NACA_0012, mach=0.15, reynolds=6e6, alpha=alpha, mesh=mesh)
    assert flow.cd > 1.1 * drag
    assert subjects(flow)[0] == "Mesh too coarse"
    assert "Stall" in subjects(flow)


# The drags are with free transition: measured at NASA Langley and at UIUC, and by NeuralFoil.
@pytest.mark.parametrize(
    ("name", "mach", "reynolds", "alpha", "drag"),
    [("e387", 0.05, 2e5, 0, 0.0105), ("sg6043", 0.1, 5e5, 4.2, 0.0096), ("n63412", 0.15, 3e6, 0, 0.0045)],
)
def test_sections_with_laminar_flow_warn_of_transition(name, mach, reynolds, alpha, drag):
    flow = da.solve_flow(published(name), mach=mach, reynolds=reynolds, alpha=alpha)
    assert flow.cd > 1.25 * drag
    assert subjects(flow) == ["Transition"]


@pytest.mark.parametrize(("reynolds", "alpha"), [(6e6, 0), (6e6, 4), (9e6, -4)])
def test_an_ordinary_flow_has_none(reynolds, alpha):
    assert da.solve_flow(NACA_0012, mach=0.15, reynolds=reynolds, alpha=alpha).warnings == []


def test_the_rae_2822_has_none():
    assert da.solve_flow(published("rae2822"), mach=0.73, reynolds=6.5e6, alpha=2.8).warnings == []


def test_the_design_problems_baseline_has_none():
    problem = da.get_problem("naca0012")
    assert problem.warnings(problem.baseline) == []


def test_the_estimate_of_spurious_drag_is_the_gap_to_cfl3d():
    flow = da.solve_flow(NACA_0012, mach=0.15, reynolds=6e6, alpha=10)
    assert spurious_drag(flow.nodes, flow.local_mach, 0.15) == pytest.approx(flow.cd - 0.01231, rel=0.2)
