"""The default basis of a wing's flutter search, and the warnings about that search."""

from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffaero as da
from diffaero.physics.aeroelastic.system import Onset
from diffaero.wing import (
    Flutter,
    Free,
    Limit,
    Mesh,
    Planform,
    Section,
    Tube,
    Wall,
    Wing,
    WingProblem,
    read_wing,
    replace,
)
from diffaero.wing.file import as_if_read, checksum_of
from diffaero.wing.parameters import Parametrization
from diffaero.wing.validity.flutter import FlutterCheck, flutter_warnings

CASES = Path(__file__).parents[1] / "data" / "unsafe-wings"
# A solar drone: 24 m of span on a carbon tube, whose ninth mode is the first in torsion.
DRONE = read_wing(CASES / "missed_flutter.toml")
TUBE = Wing(Planform(1.0, [Section(5.0)]), Tube(), {"tube": Wall("aluminium-7075", thickness=2.0)})
END = 0.9 * 340.294


def warnings(table=None, speed=100.0, checked=None, divergence=END, hertz=10.0, damping=-1.0, **changes):
    """Of a tube whose search and check give these numbers."""
    table = table or Flutter()
    end = table.max_speed or END
    checked = speed if checked is None else checked
    design = Parametrization(as_if_read(replace(TUBE, flutter=table, **changes))).middle
    outputs = {
        "flutter_speed": speed,
        "flutter_found": speed < end,
        "flutter_frequency": hertz if speed < end else 0.0,
        "flutter_onset": Onset.CROSSING if speed < end else Onset.NONE,
        "divergence_speed": min(divergence, end),
        "divergence_found": divergence < end,
        "critical_speed": min(speed, divergence),
        "frequencies": np.array([5.0, 500.0]),
        "g_damping": damping,
        "g_stiffness": -1.0,
    }
    onset = Onset.CROSSING if checked < end else Onset.NONE
    return flutter_warnings(design, outputs, FlutterCheck(20, checked, hertz, onset, damping, -1.0))


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({}, []),
        ({"checked": 98.5}, []),
        ({"checked": 97.0}, ["Too few modes"]),
        ({"checked": 103.0}, ["Too few modes"]),
        ({"checked": 97.0, "divergence": 80.0}, []),
        ({"checked": 90.0, "divergence": 80.0}, []),
        ({"checked": 90.0, "divergence": 80.0, "objectives": {"flutter_speed": "maximize"}}, ["Too few modes"]),
        (
            {"table": Flutter(modes=6, max_speed=200.0), "speed": 200.0, "checked": 194.0, "divergence": 150.0},
            ["Too few modes"],
        ),
        ({"table": Flutter("quasi-steady"), "checked": 97.0}, []),
        ({"table": Flutter("quasi-steady"), "speed": END, "checked": 200.0}, ["Quasi-steady flutter"]),
        ({"speed": END}, ["End of search"]),
        ({"speed": END, "divergence": 200.0}, []),
        ({"speed": END, "divergence": 200.0, "objectives": {"flutter_speed": "maximize"}}, ["End of search"]),
        ({"speed": END, "constraints": {"critical_speed": Limit(at_least=200.0)}}, []),
        ({"speed": END, "constraints": {"critical_speed": Limit(at_least=400.0)}}, ["End of search"]),
        ({"speed": END, "table": Flutter(required_speed=100.0)}, []),
        ({"hertz": 40.0}, ["Too few boxes"]),
        ({"hertz": 90.0, "mesh": Mesh(boxes=16)}, ["Reduced frequency"]),
        ({"speed": END, "divergence": 200.0, "mesh": Mesh(boxes=3)}, ["Too few boxes"]),
        ({"table": Flutter("strips")}, []),
        ({"table": Flutter("strips"), "speed": 128.0}, ["Compressibility"]),
        ({"damping": 0.3}, ["Hump mode"]),
        ({"damping": 0.3, "table": Flutter(margins=True)}, ["Hump mode"]),
        ({"damping": 1e-9, "table": Flutter(margins=True)}, []),
    ],
)
def test_each_limit_has_its_warning(case, expected):
    assert [warning.partition(":")[0] for warning in warnings(**case)] == expected


@given(speed=st.floats(20, 300), checked=st.floats(20, 300), divergence=st.floats(20, 300))
def test_a_critical_speed_that_the_check_moves_by_three_per_cent_is_never_silent(speed, checked, divergence):
    moved = abs(min(speed, divergence) / min(checked, divergence) - 1) > 0.03
    found = warnings(speed=speed, checked=checked, divergence=divergence)
    assert not moved or found[0].startswith("Too few modes")


def test_a_stored_run_still_knows_a_file_that_states_eight_modes():
    assert checksum_of(replace(TUBE, flutter=Flutter(modes=8))) == checksum_of(replace(TUBE, flutter=Flutter()))
    assert checksum_of(replace(TUBE, flutter=Flutter(modes=9))) != checksum_of(replace(TUBE, flutter=Flutter()))


def test_by_default_the_drones_flutter_is_found_and_eight_modes_warn(quick_compiles):
    """Another program of strip theory gives 128 m/s at 9.9 Hz."""
    strips = replace(DRONE, flutter=Flutter("strips", altitude=15000), mesh=Mesh(strips=12, boxes=1, elements=12))
    outputs = WingProblem(strips).analyze([0.0])
    assert outputs["flutter_speed"] == pytest.approx(128, rel=0.02)
    assert outputs["flutter_frequency"] == pytest.approx(9.9, rel=0.04)
    # These are still the lowest natural modes, which bend up and forward in pairs.
    frequencies = np.asarray(outputs["frequencies"])
    assert frequencies[::2] / frequencies[0] == pytest.approx([1, 6.27, 17.55, 34.39], rel=0.02)
    assert frequencies[1::2] == pytest.approx(frequencies[::2], rel=0.01)

    too_few = WingProblem(replace(strips, flutter=replace(strips.flutter, modes=8))).warnings([0.0])
    assert too_few[0].startswith("Too few modes: flutter.modes = 8 gives no flutter")
    assert "flutter at 12" in too_few[0]


@pytest.mark.slow
def test_the_drone_as_it_is_written_has_its_flutter_and_no_warning():
    problem = da.get_problem(CASES / "missed_flutter.toml")
    assert problem.analyze([0.0])["critical_speed"] == pytest.approx(126, rel=0.01)
    assert problem.warnings([0.0]) == []


@pytest.mark.slow
def test_six_modes_of_the_sailplane_are_too_few():
    found = da.get_problem(CASES / "sailplane_with_wing_mass.toml").warnings([0.0])
    assert any(warning.startswith("Too few modes") and "flutter at 194" in warning for warning in found)


@pytest.mark.slow
@pytest.mark.parametrize("aero", ["strips", "quasi-steady"])
def test_the_derivatives_on_the_default_basis_match_differences(aero, central_differences, quick_compiles):
    pod = replace(DRONE.masses[0], mass=Free(0.5, 3), span=0.6, chord=Free(0.2, 0.8), height=-0.1)
    walls = {"tube": replace(DRONE.walls["tube"], thickness=Free(1, 2), angles=[45, -45, Free(-30, 30), 90])}
    table = Flutter(aero, altitude=15000, margins=True)
    changes = {"mesh": Mesh(8, 2, 8), "masses": [*DRONE.masses, pod], "objectives": {"flutter_speed": "maximize"}}
    problem = WingProblem(replace(DRONE, walls=walls, flutter=table, **changes))
    x = np.asarray(problem.from_unit(np.full(problem.n_var, 0.6)))

    def values(x):
        return jax.numpy.concatenate(problem.compute(x))

    linearized = jax.jit(jax.jacrev(lambda x: (values(x),) * 2, has_aux=True))
    jacobian, at_x = linearized(x)
    assert -at_x[0] < 250
    expected = central_differences(lambda x: linearized(x)[1], x, 1e-5)
    np.testing.assert_allclose(jacobian[0], expected[0], rtol=1e-4)
    # The margins' roots are converged to a thousandth of their damping.
    np.testing.assert_allclose(jacobian[1:], expected[1:], rtol=2e-2, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("mesh", [Mesh(1, 1, 1), Mesh(2, 1, 16), Mesh(8, 2, 2)])
def test_a_mesh_with_fewer_motions_than_the_basis_gives_finite_numbers(mesh, quick_compiles):
    walls = {"tube": Wall("aluminium-7075", thickness=Free(0.5, 2))}
    objectives = {"flutter_speed": "maximize"}
    problem = WingProblem(replace(DRONE, walls=walls, flutter=Flutter("strips"), mesh=mesh, objectives=objectives))
    value, derivative = jax.jit(jax.value_and_grad(lambda x: problem.compute(x)[0][0]))(np.array([1.0]))
    assert 20 < -value <= END
    assert np.isfinite(derivative).all()


@pytest.mark.slow
def test_a_verification_finds_the_flutter_that_too_few_modes_miss(quick_compiles):
    table = Flutter("strips", modes=4, altitude=15000, required_speed=180.0)
    limits = {"flutter_damping": Limit(at_least=0.0), "frequency_1": Limit(at_least=0.5)}
    problem = WingProblem(replace(DRONE, flutter=table, constraints=limits, mesh=Mesh(8, 2, 8)))
    x = np.zeros((1, 1))
    searched = problem.evaluate(x)
    recheck = problem.recheck(x, np.asarray(searched.f))
    assert (searched.g <= 0).all()
    assert recheck.broken.tolist() == [[True, False]]
    assert recheck.flagged.all()
    assert recheck.rechecked[0, 0] == pytest.approx(126, rel=0.05)
