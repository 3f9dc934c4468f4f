from operator import itemgetter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import diffaero as da
from diffaero.physics.aeroelastic.gaf import at_mach
from diffaero.physics.structures.uniform_box import whole_mesh_frequencies
from diffaero.problems.goland import AIR, CHORD, walls

CAP = 0.9 * 340.294
DIFFERENTIABLE = [
    "mass",
    "deflection",
    "lift_effectiveness",
    "divergence_speed",
    "flutter_speed",
    "flutter_frequency",
]

# Against the reference's finest mesh. Those for (2,2,1) add the reference's own change between the two meshes.
TOLERANCES = {
    (8, 8, 2): {
        "deflection": 0.02,
        "twist": 0.06,
        "torsion": 0.03,
        "frequencies": 0.02,
        "lift": 0.04,
        "speed": 0.03,
    },
    (2, 2, 1): {
        "deflection": 0.056,
        "twist": 0.13,
        "torsion": 0.044,
        "frequencies": 0.065,
        "lift": 0.09,
        "speed": 0.038,
    },
}


def random_designs(count, seed):
    """Over the bounds of the continuous problem, which hold the discrete one's."""
    lower, upper = (
        np.array(([0.2] * 3 + [-90] * 3) * 2 + [1] * 4),
        np.array(([0.7] * 3 + [90] * 3) * 2 + [5] * 4),
    )
    return np.random.default_rng(seed).uniform(lower, upper, (count, 16)), upper - lower


@eqx.filter_jit
def flexibility(problem, x):
    return problem.box.guyan_model(walls(x)).heave_flexibility()


@pytest.mark.validation
@pytest.mark.parametrize("mesh", [(8, 8, 2), (2, 2, 1)])
def test_the_box_designs_match_pyfe3d_and_panelaero(box_reference, mesh):
    problem, worst = da.get_problem("goland", mesh=mesh), dict.fromkeys(TOLERANCES[mesh], 0.0)
    for design in box_reference["designs"]:
        x, fine = np.array(design["x"]), design["fine"]
        out, tip = jax.device_get(problem.analyze(x)), np.asarray(flexibility(problem, x))[-3:, -3:]
        bent, twisted = tip @ [250, 500, 250], tip @ [1000 / CHORD, 0, -1000 / CHORD]
        ratios = {
            "deflection": [
                bent[1] / fine["force_tip_deflection_m"],
                out["deflection"] / fine["rigid_load_deflection_m"],
            ],
            "torsion": np.degrees((twisted[0] - twisted[2]) / CHORD) / fine["torque_tip_twist_deg"],
            "frequencies": out["frequencies"][:6] / fine["frequencies_hz"],
            "speed": [
                out["flutter_speed"] / fine["flutter_quasi_steady"]["speed_m_s"],
                out["divergence_speed"] / (fine["divergence_speed_m_s"] or CAP),
            ],
        }
        errors = {name: np.subtract(ratio, 1) for name, ratio in ratios.items()}
        errors["twist"] = np.degrees((bent[0] - bent[2]) / CHORD) - fine["force_tip_twist_deg"]
        errors["lift"] = 1 / out["lift_effectiveness"] - 1 / fine["lift_effectiveness"]
        worst = {name: np.maximum(worst[name], np.abs(errors[name]).max()) for name in worst}
        assert out["mass"] == pytest.approx(design["mass_kg"], abs=1e-5)
        assert out["divergence_found"] == (fine["divergence_speed_m_s"] is not None)
    print(mesh, {name: round(float(error), 4) for name, error in worst.items()})
    assert all(worst[name] <= tolerance for name, tolerance in TOLERANCES[mesh].items()), worst


def test_the_papers_designs(wing, paper_designs):
    for design in paper_designs:
        out, published, recomputed = wing.analyze(design["x"]), design["published"], design["coarse"]
        assert out["mass"] == pytest.approx(published["mass_kg"], abs=1e-4)
        assert out["deflection"] == pytest.approx(published["max_deflection_m"], rel=0.04)
        assert out["aeroelastic_deflection"] == pytest.approx(recomputed["aeroelastic_deflection_m"], rel=0.03)
        assert out["aeroelastic_tip_twist"] == pytest.approx(recomputed["aeroelastic_tip_twist_deg"], abs=0.01)
        assert out["flutter_speed"] == pytest.approx(recomputed["flutter_quasi_steady"]["speed_m_s"], rel=0.01)
        assert out["flutter_frequency"] == pytest.approx(recomputed["flutter_quasi_steady"]["frequency_hz"], rel=0.03)
        assert out["critical_speed"] == min(out["flutter_speed"], out["divergence_speed"])


def test_the_whole_coarse_mesh_has_the_frequencies_of_the_iterated_junction_model(wing):
    for x in random_designs(5, seed=1)[0]:
        exact, iterated = (
            whole_mesh_frequencies(wing.box, walls(x), 10) / (2 * np.pi),
            wing.analyze(x)["frequencies"],
        )
        assert_allclose(iterated[:6], exact[:6], rtol=2e-5)
        assert_allclose(iterated, exact, rtol=5e-3)


@pytest.mark.slow
def test_the_options_for_a_simpler_model(box_reference):
    design = box_reference["designs"][1]
    problem = da.get_problem("goland", circulation_rate=False, divergence=False, continuous=True)
    out = problem.analyze(design["x"])
    assert out["flutter_speed"] == pytest.approx(
        design["coarse"]["flutter_quasi_steady_no_rate"]["speed_m_s"], rel=0.03
    )
    assert out["critical_speed"] == out["flutter_speed"] > out["divergence_speed"]


def test_the_searches_match_a_plain_eigenvalue_sweep(wing):
    @eqx.filter_jit
    def growth(system, speed):
        roots = jnp.linalg.eigvals(system.state_matrix(speed))
        return jnp.max(jnp.where(roots.imag > 0, roots.real, -1))

    system_of = jax.jit(lambda *modes: wing.stability(*modes).system)
    steady_gaf = wing.aerodynamics.quasi_steady.stiffness

    def first_root(function):
        speeds = np.linspace(4, CAP, 77)
        index = next((i for i, speed in enumerate(speeds) if function(speed) > 0), None)
        return CAP if index is None else scipy.optimize.brentq(function, speeds[index - 1], speeds[index])

    def check(x):
        out, compliance = wing.analyze(x), np.asarray(flexibility(wing, x))
        system = system_of(out["frequencies"], out["mode_shapes"])

        def loss_of_stiffness(speed):
            air_stiffness = np.asarray(jax.jit(at_mach)(steady_gaf, speed / AIR.speed_of_sound))
            return -np.linalg.det(np.eye(30) - 1.225 / 2 * speed**2 * compliance @ air_stiffness)

        assert out["flutter_speed"] == pytest.approx(first_root(lambda v: growth(system, np.asarray(v))), abs=1e-5)
        assert out["divergence_speed"] == pytest.approx(first_root(loss_of_stiffness), abs=1e-5)

    for x in random_designs(40, seed=2)[0]:
        check(x)


def test_a_narrow_hump_that_overlaps_the_next_crossing_is_the_flutter_point(wing):
    # One root grows from 159.8 to 162.9 m/s. Another crosses at 161.7, and alone grows at the next swept speed.
    x = [0.5, 0.5, 0.7, -30, 0, -45, 0.3, 0.6, 0.2, 0, 30, -60, 1, 3, 1, 2]
    assert wing.analyze(x)["flutter_speed"] == pytest.approx(159.8, abs=0.1)


@pytest.fixture(scope="module")
def jacobian(wing):
    def gradients(x):
        _, pull_back = jax.vjp(lambda x: jnp.stack(itemgetter(*DIFFERENTIABLE)(wing.analyze(x))), x)
        return jax.lax.map(lambda seed: pull_back(seed)[0], jnp.eye(len(DIFFERENTIABLE)))

    return jax.jit(gradients)


def test_gradients_match_central_differences(wing, jacobian, central_differences):
    def values(x):
        out = wing.analyze(x)
        return [out[name] for name in DIFFERENTIABLE]

    designs, ranges = random_designs(12, seed=3)
    worst = np.zeros(len(DIFFERENTIABLE))
    for x in designs:
        ours, theirs = (
            np.asarray(jacobian(x)) * ranges,
            central_differences(values, x, 5e-5 * ranges) * ranges,
        )
        worst = np.maximum(worst, np.abs(ours - theirs).max(axis=1) / np.maximum(np.abs(theirs).max(axis=1), 1e-12))
    print({name: f"{error:.1e}" for name, error in zip(DIFFERENTIABLE, worst, strict=True)})
    assert worst.max() < 1e-4


def test_gradients_are_finite_on_a_thousand_designs_and_at_the_corners(wing, jacobian):
    corners = np.asarray(wing.from_unit(np.random.default_rng(0).integers(2, size=(50, 16))))
    uncoupled = [([0.2] * 3 + [angle] * 3) * 2 + [1.0] * 4 for angle in (0.0, 90.0)]
    for x in np.vstack([random_designs(1000, seed=4)[0], corners, uncoupled]):
        assert np.isfinite(jacobian(x)).all(), x


@pytest.mark.slow
def test_gradients_are_finite_on_ten_thousand_more(jacobian):
    assert all(np.isfinite(jacobian(x)).all() for x in random_designs(10_000, seed=6)[0])


def test_a_wing_that_diverges_below_cruise_is_infeasible_and_has_no_equilibrium(wing):
    x = ([0.2] * 3 + [-60] * 3) * 2 + [1] * 4
    out, (_, g, ok) = wing.analyze(x), wing.evaluate([x, x])
    assert out["divergence_speed"] < 100
    assert not out["equilibrium"]
    assert out["lift_effectiveness"] == 0
    assert np.isnan(out["aeroelastic_deflection"])
    assert ok.all()
    assert (g[:, 1:] > 0).all()


def test_one_impossible_design_fails_alone(wing, paper_designs):
    good = np.array(paper_designs[0]["x"])
    for bad in (np.zeros(16), np.full(16, np.nan), good * (np.arange(16) != 13), good - 0.25 * (np.arange(16) == 0)):
        out = wing.analyze(bad)
        assert np.isnan([out["critical_speed"], out["divergence_speed"], out["damping_margin"]]).all()
        assert not out["equilibrium"]
        f, _, ok = wing.evaluate([bad, good])
        assert list(ok) == [False, True]
        assert f[1, 0] == pytest.approx(28.9362)


@pytest.mark.slow
def test_a_large_vmap_equals_the_batch_spread_over_the_devices(wing):
    x = random_designs(300, seed=5)[0]
    mapped, spread = jax.jit(jax.vmap(wing.evaluate))(x), wing.evaluate(x)
    assert_allclose(mapped.f, spread.f, rtol=1e-7)
    assert_allclose(mapped.g, spread.g, rtol=1e-5, atol=1e-8)


def test_the_analysis_lowers_for_cuda(wing):
    exported = jax.export.export(
        jax.jit(lambda x: wing.evaluate(x).f),
        platforms=["cuda"],
        disabled_checks=[
            jax.export.DisabledSafetyCheck.custom_call(name) for name in ("cuhybrid_eig_real", "cu_hybrid_eig_real")
        ],
    )(np.ones(16))
    assert "lapack" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesh": (1, 1)}, "three whole numbers"),
        ({"mesh": (1, 1.5, 1)}, "1.5"),
        ({"mesh": (100, 1, 100)}, "limit"),
        ({"mesh": (40, 100, 3)}, "171,640 elements"),
        ({"mesh": np.array(2)}, "three whole numbers"),
        ({"aero": "quasisteady"}, "Did you mean quasi-steady"),
        ({"continuous": "no"}, "true or false"),
        ({"continous": True}, "Did you mean continuous"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(da.InputError, match=message):
        da.get_problem("Goland", **options)
