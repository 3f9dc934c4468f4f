"""Against values from the author's program (github.com/Nobuo-Namura/hpa, commit 3524115) with its own drag tables."""

import json
from collections import defaultdict
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import newton

import diffaero as da
from diffaero.problems.hpa.catalogue import KINDS
from diffaero.problems.hpa.loads import bend, height, weigh
from diffaero.problems.hpa.sizing import narrowest_angles
from diffaero.problems.hpa.spar import whole_spar
from diffaero.problems.hpa.wing import WIRE_DROP, build_wing

DATA = Path(__file__).parents[2] / "data"


def grouped(file):
    """The cases of each problem, level and n_div."""
    groups = defaultdict(list)
    for case in map(json.loads, (DATA / file).read_text().splitlines()):
        groups[case["problem"], case["level"], case["n_div"]].append(case)
    return groups


CASES, FINE_CASES = grouped("hpa_values.jsonl"), grouped("hpa_fine.jsonl")
# These fraction two compiled analyses, one for levels 0 and 1 and one for level 2.
QUICK = [key for key in CASES if key[0] in ("HPA131", "HPA241", "HPA201") and key[2] == 4]


def build(key, **options):
    return da.get_problem(key[0], level=key[1], n_div=key[2], **options)


def points_and_values(key):
    return np.array([case["x"] for case in CASES[key]]), np.array([case["f"] + case["g"] for case in CASES[key]])


def one_by_one(problem, u):
    return np.array([np.concatenate(problem.compute(x)) for x in np.asarray(problem.from_unit(u))])


def errors(found, expected):
    return np.abs(np.asarray(found) - expected) / np.maximum(1, np.abs(expected))


def assert_agree(found, expected):
    assert errors(found, np.asarray(expected)).max() < 1e-8


@pytest.mark.parametrize("key", [key for key in QUICK if key[0] != "HPA201"], ids=str)
def test_whatever_does_not_depend_on_the_drag_table_agrees(key):
    problem, (u, expected) = build(key), points_and_values(key)
    names = [objective.name for objective in problem.description.objectives] + list(problem.description.constraints)
    kept = ~np.isin(names, ["drag", "power", "g_power"])
    assert_agree(one_by_one(problem, u)[:, kept], expected[:, kept])


@pytest.mark.parametrize("key", QUICK, ids=str)
def test_with_his_tables_everything_agrees(key, hpa_workbooks):
    u, expected = points_and_values(key)
    assert_agree(one_by_one(build(key, airfoil_tables=hpa_workbooks), u), expected)


@pytest.mark.slow
@pytest.mark.parametrize("key", CASES, ids=str)
def test_every_case_agrees_alone_and_under_vmap(key, hpa_workbooks):
    problem, (u, expected) = build(key, airfoil_tables=hpa_workbooks), points_and_values(key)
    # Without an outer `jit`, and in batches of one size, the problems fraction their compiled analyses.
    together = jax.vmap(problem.compute)(problem.from_unit(np.resize(u, (12, problem.n_var))))
    assert_agree([one_by_one(problem, u), np.hstack(together)[: len(u)]], [expected] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("key", [(name, level, 4) for name in ("HPA941", "HPA202") for level in range(3)], ids=str)
def test_one_program_from_the_unit_box_rounds_the_same(key, hpa_workbooks):
    problem, (u, expected) = build(key, airfoil_tables=hpa_workbooks), points_and_values(key)
    fused = jax.jit(jax.vmap(lambda point: problem.evaluate(problem.from_unit(point))))(u)
    assert_agree([np.hstack(found[:2]) for found in (fused, problem.evaluate(problem.from_unit(u)))], [expected] * 2)


@pytest.mark.parametrize("problem", ["HPA131", "HPA241", pytest.param("HPA142", marks=pytest.mark.slow)])
def test_our_drag_table_is_within_a_thousandth_on_optimised_designs(problem):
    optimised = map(json.loads, (DATA / "hpa_values.jsonl").read_text().splitlines()[-24:])
    cases = [case for case in optimised if case["problem"] == problem]
    found = [one_by_one(build((problem, case["level"], 4)), [case["x"]])[0, 0] for case in cases]
    assert cases
    assert_allclose(found, [case["f"][0] for case in cases], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("key", FINE_CASES, ids=str)
def test_fine_mode_agrees(key, hpa_workbooks):
    problem = build(key, airfoil_tables=hpa_workbooks, fine=True)
    for case in FINE_CASES[key]:
        outputs = problem.analyze(problem.from_unit(case["x"]))
        assert_allclose([outputs[name] for name in case["outputs"]], list(case["outputs"].values()), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("level", range(3))
def test_intermediate_values_agree(level, hpa_reference, hpa_workbooks):
    trace = json.loads((hpa_reference / "trace.json").read_text())[level]
    problem = build((trace["problem"], trace["level"], trace["n_div"]), airfoil_tables=hpa_workbooks)
    x = problem.from_unit(trace["x"])
    assert_agree(x, trace["x_physical"])
    found = jax.device_get(problem.outputs(x))
    half_span, joints, lengths = found["span"] / 2, found["joints"][:-1, None], np.diff(found["joints"])[:, None]
    ours = {
        "scalars": found
        | {"CL": found["lift_coefficient"], "twist_deg": found["twist"], "half_wing_mass": found["node_mass"].sum()}
        | {"tip_flight": found["tip_height"], "tip_parked": found["parked_tip_height"]}
        | {"wire_station": found["wire_position"] / half_span, "wire_compression": found["node_compression"][0]}
        | {"body_mass": found["empty_mass"] - 2 * found["node_mass"].sum()},
        "segments": found | {"joints": found["joints"] / half_span},
        "flanges": {"angle_deg": found["ply_angle"]}
        | {end: (found[f"ply_{end}"] - joints) / lengths for end in ("start", "end")},
        "aero_grid": {"cd": found["section_drag"]},
        "beam_grid": {"EI": found["node_bending_stiffness"], "EA": found["node_axial_stiffness"]}
        | {name: found[f"node_{name}"] for name in ("mass", "lift")}
        | {f"{name}_flight": found[f"node_{name}"] for name in ("moment", "height")}
        | {f"{name}_parked": found[f"node_parked_{name}"] for name in ("moment", "height")},
    }
    wing = jax.jit(build_wing, static_argnums=1)(problem.layout.unpack(x), False)
    ours["aero_grid"] |= {"chord": wing.stations.chord, "cl": wing.loading.section_lift}
    # The last pass took the wire's height from the one before, which its compression gives away.
    reach, tension, rise = found["wire_position"], found["wire_tension"], found["node_height"][wing.wire.node]
    if tension:
        fraction = found["node_compression"][0] / tension
        rise = newton(lambda z: np.hypot(reach, z) / np.hypot(reach, WIRE_DROP + z) - fraction, rise, tol=1e-12)
    ours["scalars"]["wire_pull_down"] = tension * WIRE_DROP / np.hypot(reach, WIRE_DROP + rise)
    if level < 2:
        angle = narrowest_angles(wing, problem.kind.airframe.plies)
        spar = whole_spar(wing, angle)
        weight, moment = weigh(wing, spar), bend(wing, spar).moment
        ours["before_sizing"] = {
            "speed": found["speed"] * np.sqrt(weight.flying_mass / found["flying_mass"]),
            "empty_mass": weight.empty_mass,
            "root_moment": moment[0],
            "tip_deflection": height(wing, spar, moment, wing.grid.cells),
            "flange_angle_deg": angle,
        }
    assert ours.keys() == {group for group, values in trace.items() if isinstance(values, dict)}
    for group, values in ours.items():
        for name, expected in trace[group].items():
            assert_agree(values[name], expected)


@pytest.mark.parametrize("name", KINDS)
def test_a_name_gives_the_counts_and_the_levels_the_published_sizes(name):
    problems = [da.get_problem(name.upper(), level=level) for level in range(3)]
    assert {(problem.n_obj, problem.n_con) for problem in problems} == {(int(name[3]), int(name[4]))}
    assert [problem.n_var for problem in problems] == [len(CASES[name.upper(), k, 4][0]["x"]) for k in range(3)]


@given(st.sampled_from([3, 4]), st.floats(0, 1) | st.just(1.0))
def test_the_unit_box_maps_to_the_last_bit_as_his_does(n_div, u):
    problem = da.get_problem("hpa101", n_div=n_div)
    x = problem.from_unit(np.full(problem.n_var, u))
    assert_array_equal(x[:n_div], 8 / n_div + (20 / n_div - 8 / n_div) * u)
    assert all(map(da.Variable.allows, problem.description.variables, x.tolist()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 3}, "level is 3. Give a whole number from 0 to 2"),
        ({"level": "1"}, "level is '1'"),
        ({"n_div": 0}, "n_div is 0"),
        ({"n_div": 2.5}, "n_div is 2.5"),
        ({"n_div": 10**9}, "from 1 to 200"),
        ({"fine": "no"}, "Give true or false"),
        ({"ndiv": 4}, "Did you mean n_div"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(da.InputError, match=message):
        da.get_problem("hpa201", **options)


def test_a_segment_far_too_long_to_size_fails_the_design():
    problem = da.get_problem("hpa241")
    assert np.isnan(problem.compute(problem.from_unit(np.zeros(18)).at[1].set(20))[0]).all()


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(da.InputError, match="hpa201 has 18 variables"):
        da.get_problem("hpa201").evaluate(np.ones(17))
