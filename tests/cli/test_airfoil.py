from pathlib import Path

import numpy as np
import pytest

import diffaero as da
from diffaero.physics.flow.design import FlowSolver
from diffaero.physics.flow.result import Status, failed_flow

pytestmark = pytest.mark.usefixtures("quick_compiles")

CASE = "--mach 0.4 --reynolds 3e6 --mesh 32,16"


def test_a_polar_is_printed_and_drawn_and_a_failed_angle_has_no_numbers(diffaero, monkeypatch, caplog):
    solve, failure = FlowSolver.solve, failed_flow(np.zeros((3, 4, 2)), Status.UNSTEADY)
    monkeypatch.setattr(FlowSolver, "solve", lambda self, alpha: failure if alpha == 9 else solve(self, alpha=alpha))
    da.write_airfoil(da.read_airfoil("naca0012"), "<b>.dat")
    lines = diffaero(f"airfoil <b>.dat {CASE} --alpha -2:2:4 --alpha 9").stdout.splitlines()
    down, up, failed = (line.split() for line in lines[5:8])
    assert (down[:3], failed) == (["-2", f"-{up[1]}", up[2]], ["9", "-", "-", "-", "no"])
    assert float(up[1]) == pytest.approx(2 * np.pi * np.radians(2) / np.sqrt(1 - 0.4**2), rel=0.15)
    page = Path("<b>-flow.html").read_text()
    assert (page.count("<img"), "<b>" in page, "at 9 degrees did not converge" in page) == (4, False, True)
    assert (caplog.text.count("Mesh too coarse: 32 x 16"), page.count("Mesh too coarse: 32 x 16")) == (1, 1)
    assert diffaero(f"airfoil naca0012 {CASE} --alpha 9", status=1).stdout.splitlines()[5].split() == failed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("naca0012 --mach 2", "mach is 2"),
        ("naca0012 --mach 0.5 --alpha two", "--alpha is 'two'"),
        ("naca0012 --mach 0.5 --alpha 0:8:0", "Write a range like"),
        ("naca0012 --mach 0.5 --alpha 0:8:1e-9", "121 angles at most"),
        ("naca0012 --mach 0.5 --mesh 5000,48", "mesh[0] is 5000"),
        ("naca0012 --mach 0.5 --out .", "exists already"),
        ("missing.dat --mach 0.5", "missing.dat cannot be read"),
    ],
)
def test_bad_input_is_refused_before_anything_is_solved(diffaero, line, message):
    assert message in diffaero(f"airfoil {line}", status=2).stderr


def test_a_design_of_a_users_section_is_exported(diffaero):
    diffaero("export naca0012 --set section=naca2412 --set mach=0.3 --set alpha=1,4 --out same.dat")
    np.testing.assert_allclose(da.read_airfoil("same.dat"), da.read_airfoil("naca2412"), atol=1e-15)
    assert "ending in .dat" in diffaero("export naca0012 --out section.vtu", status=2).stderr
