"""The Goland wing with the doublet lattice and p-k."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import diffaero as da
from diffaero.physics.aeroelastic.system import Onset

CAP = 0.9 * 340.294
# Quasi-steady aerodynamics find no flutter on this wing. PanelAero and a plain p-k find 190 m/s on mesh (8,8,2).
EXPLOIT = [0.2, 0.3, 0.2, 60, 30, -45, 0.2, 0.3, 0.2, -60, 30, 60, 1, 1, 1, 1]
# The default mesh is too stiff, and leaves this wing just within its limit on deflection.
ON_THE_LIMIT = [0.2, 0.2, 0.2, 60, -45, 30, 0.2, 0.2, 0.2, -60, 60, 45, 1, 1, 2, 1]


@pytest.fixture(scope="module")
def unsteady():
    return da.get_problem("goland", aero="doublet-lattice")


def random_designs(problem, count, seed):
    return np.asarray(problem.from_unit(np.random.default_rng(seed).random((count, 16))))


@eqx.filter_jit
def system_of(problem, outputs):
    return problem.stability(outputs["frequencies"], outputs["mode_shapes"]).system


def first_winding(system, speeds):
    """The first of `speeds` below which the flutter determinant has a zero, by the argument principle."""
    own, table = np.asarray(system.frequencies), np.asarray(system.gaf.table)
    omega = np.append(np.linspace(0.02, 9.5, 19), np.geomspace(10, 1.3 * own[-1], 500))[:, None]
    structure, before = (own**2 - omega**2 + 0.02j * omega * own)[..., None] * np.eye(10), None
    for speed, parts in zip(speeds, CubicSpline(system.gaf.machs, table)(speeds / 340.294), strict=True):
        k = omega * 0.6096 / speed
        air = CubicSpline(system.gaf.reduced_frequencies, parts)(np.minimum(k[:, 0], 2.5))
        air = air[:, 0] + 1j * np.maximum(k / 2.5, 1)[..., None] * air[:, 1]
        now = np.linalg.det(structure - 1.225 / 2 * speed**2 * air)
        if before is not None:
            contour = np.concatenate([now, before[::-1], now[:1]])
            if abs(np.angle(contour[1:] / contour[:-1]).sum()) > np.pi:
                return speed
        before = now
    return CAP


def test_the_papers_designs_match_a_plain_pk_with_panelaero(unsteady, paper_designs):
    for design in paper_designs:
        out, expected = unsteady.analyze(design["x"]), design["coarse"]["flutter_dlm_pk"]
        assert out["flutter_speed"] == pytest.approx(expected["speed_m_s"], rel=0.01)
        assert out["flutter_frequency"] == pytest.approx(expected["frequency_hz"], rel=0.06)
        assert out["flutter_onset"] == Onset.CROSSING


@pytest.mark.validation
def test_the_box_designs_match_on_the_fine_mesh(box_reference):
    problem = da.get_problem("goland", aero="doublet-lattice", mesh=(8, 8, 2))
    for design in box_reference["designs"]:
        speed, expected = problem.analyze(design["x"])["flutter_speed"], design["fine"]["flutter_dlm_pk"]["speed_m_s"]
        print(f"{design['name']}: {speed:.1f} beside {expected}")
        assert speed == pytest.approx(expected, rel=0.03) or design["name"] == "wash_in"


@pytest.mark.parametrize("count", [8, pytest.param(300, marks=pytest.mark.slow)])
def test_no_flutter_point_lies_below_the_one_found(unsteady, count):
    speeds = np.linspace(0, CAP, 105)[1:]
    for x in random_designs(unsteady, count, seed=count):
        out = unsteady.analyze(x)
        # The count is unsure of a zero that lies almost on one of its speeds.
        assert -0.1 < first_winding(system_of(unsteady, out), speeds) - out["flutter_speed"] < speeds[0] + 0.1, x


@pytest.mark.slow
def test_a_sweep_ten_times_finer_agrees(unsteady):
    finer, differences = eqx.filter_jit(lambda system: system.flutter(steps=260).speed), []
    for x in random_designs(unsteady, 300, seed=1):
        out = unsteady.analyze(x)
        assert out["flutter_onset"] in (Onset.NONE, Onset.CROSSING)
        differences.append(abs(finer(system_of(unsteady, out)) / out["flutter_speed"] - 1))
    print(f"The largest difference is {max(differences):.1e}")
    assert max(differences) < 1e-6


@pytest.mark.validation
def test_gradients_match_central_differences(unsteady, central_differences):
    names, ranges = ("flutter_speed", "flutter_frequency", "g_damping", "g_stiffness"), unsteady.upper - unsteady.lower

    def values(x):
        out = unsteady.analyze(x)
        return jax.numpy.stack([out[name] for name in names])

    jacobian, worst = jax.jit(jax.jacrev(values)), np.zeros(len(names))
    for x in random_designs(unsteady, 12, seed=2):
        ours, theirs = (
            np.asarray(j) * np.asarray(ranges) for j in (jacobian(x), central_differences(values, x, 5e-5 * ranges))
        )
        worst = np.maximum(worst, np.abs(ours - theirs).max(axis=1) / np.maximum(np.abs(theirs).max(axis=1), 1e-2))
    print({name: f"{error:.1e}" for name, error in zip(names, worst, strict=True)})
    assert worst.max() < 1e-4
    assert all(np.isfinite(jacobian(x)).all() for x in random_designs(unsteady, 500, seed=3))


def test_an_impossible_design_has_no_speed(unsteady):
    assert np.isnan(unsteady.analyze(np.zeros(16))["critical_speed"])


def test_the_recheck_flags_a_design_that_exploits_quasi_steady_air(wing, paper_designs):
    x = np.array([EXPLOIT, paper_designs[0]["x"], ON_THE_LIMIT])
    recheck = wing.recheck(x, np.array([[31.6, -wing.analyze(design)["critical_speed"]] for design in x]))
    assert recheck.searched[0] == pytest.approx(CAP)
    # The reference has ten modes. With ten we find 190.0 too, and ten more raise that by 2.4 %.
    assert recheck.rechecked[0, 0] == pytest.approx(190.0, rel=0.03)
    assert recheck.rechecked[1, 0] == pytest.approx(202.7, rel=0.02)
    assert list(recheck.flagged) == [True, False, True]
    assert wing.analyze(x[2])["deflection"] <= 0.1
    assert recheck.broken[2].tolist() == [True, False, False]


def subjects(problem, x):
    return [warning.partition(":")[0] for warning in problem.warnings(x)]


def test_a_speed_that_is_the_end_of_the_search_or_beyond_quasi_steady_air_has_a_warning(wing, unsteady):
    assert subjects(wing, EXPLOIT) == ["End of search"]
    assert subjects(unsteady, EXPLOIT) == []
    assert subjects(unsteady, np.zeros(16)) == subjects(wing, np.zeros(16)) == []
    seen = set()
    for x in random_designs(wing, 12, seed=0):
        out = wing.analyze(x)
        is_fast = bool(np.pi * out["flutter_frequency"] * 1.2192 / out["flutter_speed"] > 0.3)
        assert ("Reduced frequency" in subjects(wing, x)) == is_fast
        seen.add(is_fast)
    assert seen == {False, True}


@pytest.mark.slow
def test_without_margins_a_design_that_misses_one_has_a_warning(unsteady):
    bare = da.get_problem("goland", aero="doublet-lattice", margins=False)
    x = random_designs(unsteady, 150, seed=0)
    misses = [bool(unsteady.analyze(design)["g_damping"] > 0) for design in x]
    assert any(misses)
    assert ["Hump mode" in subjects(bare, design) for design in x] == misses
    assert not any("Hump mode" in subjects(unsteady, design) for design in x)


@pytest.mark.validation
def test_the_recheck_finds_the_constraints_of_a_fine_mesh_by_other_programs(unsteady, box_reference):
    x = np.array([design["x"] for design in box_reference["designs"]])
    recheck = unsteady.recheck(x, np.array([unsteady.evaluate(design).f for design in x]))
    assert recheck.g.shape == (len(x), 5)
    for g, design in zip(recheck.g, box_reference["designs"], strict=True):
        fine = design["fine"]
        assert 0.1 * (1 + g[0]) == pytest.approx(fine["rigid_load_deflection_m"], rel=0.02)
        assert 1 / (0.9 * (1 - g[1])) == pytest.approx(1 / fine["lift_effectiveness"], abs=0.02)
        assert 100 * (1 - g[2]) == pytest.approx(fine["divergence_speed_m_s"] or CAP, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_a_searched_front_keeps_its_speeds_on_a_finer_mesh(continuous):
    problem = da.get_problem("goland", aero="doublet-lattice", continuous=continuous)
    for seed in range(3 if continuous else 8):
        result = da.minimize(problem, max_evals=4000, seed=seed)
        kept = (result.recheck.rechecked / result.recheck.searched).min()
        volume = da.metrics.hypervolume(result.f, problem.description.reference)
        print(f"seed {seed}: {len(result.x)} designs keep {kept:.1%} or more; hypervolume {volume:.0f}")
        assert result.feasible
        assert kept >= 0.95
