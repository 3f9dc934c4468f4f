"""`Flow.warnings` on made-up fields: potential flow round an ellipse, with the friction that each test gives it."""

import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffaero as da
from diffaero.physics.flow import boundary_layer, resolution
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.flow.result import Flow, Status, failed_flow
from diffaero.report.airfoil import polar_warnings


def ellipse(alpha=0.0, *, mach=0.1, reynolds=5e7, mesh=(256, 64), thickness=0.12):
    """Joukowski's map of the flow round a circle, whose rear stagnation point is at the tail. It is attached."""
    around, layers = mesh
    radius = (1 + thickness) / 4
    focus = np.sqrt(1 - thickness**2) / 4
    stream = np.exp(1j * np.radians(alpha))

    def speed(z):
        on_circle = 1 / stream - stream * (radius / z) ** 2 + 2j * stream.imag * radius / z
        return np.abs(on_circle / (1 - (focus / z) ** 2))

    rings = radius * (1 + np.append(0, np.geomspace(1e-4, 100, layers)))
    turns = np.exp(2j * np.pi * np.arange(around) / around)
    middles = turns * np.exp(1j * np.pi / around)
    circle = np.outer(rings, turns)
    nodes = circle + focus**2 / circle + 0.5
    cp = 1 - speed(radius * middles) ** 2
    index = np.arange(around)
    runs_forward = (index < around // 2) != (index < np.where(middles.real < 0, cp, -np.inf).argmax())
    return Flow(
        cl=2 * np.pi * (1 + thickness) * stream.imag,
        cd=0.0 if reynolds is None else 0.01,
        cm=0.0,
        cp=cp,
        cf=np.where(runs_forward, -0.003, 0.003) * (reynolds is not None),
        local_mach=mach * speed(np.outer((rings[1:] + rings[:-1]) / 2, middles)),
        nodes=np.stack([nodes.real, nodes.imag], axis=-1),
        status=0,
        residual=0.0,
        steps=1,
        flight=FlightCondition(mach, reynolds, alpha),
    )


def separated(flow, start, end, side=1):
    x, y = flow.surface.T
    return flow._replace(cf=np.where((side * y > 0) & (x > start) & (x < end), -flow.cf, flow.cf))


def subjects(flow):
    return [warning.partition(":")[0] for warning in flow.warnings]


def plate(speed):
    arc = np.linspace(0, 1, 2001)[1:]
    ones = np.ones_like(arc)
    return boundary_layer.Side("upper", arc, arc, speed(arc), ones, 0.1 * ones, ones)


@given(st.floats(-3, 3).map(lambda angle: round(angle, 2)))
def test_attached_flow_has_none_though_it_runs_forward_from_the_stagnation_point(alpha):
    flow = ellipse(alpha)
    assert flow.warnings == []
    for side in boundary_layer.sides(flow.nodes[0], flow.cp, flow.cf, 0.1):
        assert (side.friction > 0).all()


@pytest.mark.parametrize(
    ("start", "end", "side", "mach", "words"),
    [
        (0.9, 1, 1, 0.1, "Separation: trailing-edge separation covers 0.10 chord of the upper surface"),
        (0.7, 1, 1, 0.1, "Stall: trailing-edge separation covers 0.30 chord .* near or past stall"),
        (0.7, 1, -1, 0.1, "Stall: trailing-edge .* lower surface, from x = 0.70 .* more positive angle"),
        (0.01, 0.05, 1, 0.1, "Separation: leading-edge separation covers 0.04 chord"),
        (0.5, 0.6, -1, 0.1, "Separation: mid-chord"),
        (0.5, 1, 1, 0.9, "Stall: shock-induced .* buffet.* smaller Mach number"),
    ],
)
def test_separation_is_named_and_measured(start, end, side, mach, words):
    flow = ellipse()._replace(flight=FlightCondition(mach, 5e7, 0.0))
    (warning,) = separated(flow, start, end, side).warnings
    assert re.match(words, warning)


def test_a_little_separation_at_the_tail_or_under_a_shock_is_let_pass():
    assert separated(ellipse(), 0.97, 1).warnings == []
    assert separated(ellipse()._replace(flight=FlightCondition(0.9, 5e7, 0.0)), 0.5, 0.57).warnings == []


def test_the_eddy_behind_a_blunt_base_is_no_part_of_a_boundary_layer():
    wall = np.array([[1, 0.02], [0.5, 0.06], [0.1, 0.04], [0, 0], [0.1, -0.04], [0.5, -0.06], [1, -0.02], [1, 0]])
    cp = np.array([0, -0.3, 0.5, 0.9, -0.3, 0, 0.1, 0.1])
    upper, lower = boundary_layer.sides(wall, cp, np.array([1, 1, 1, 1, 1, 1, -1, 1]), 0.1)
    assert upper.x == pytest.approx([0.05, 0.3, 0.75])
    assert lower.x == pytest.approx([0.3, 0.75])


@pytest.mark.parametrize(("height", "expected"), [(0.004, []), (0.007, ["Blunt base"])])
def test_a_thick_base_is_not_resolved(height, expected):
    flow = ellipse()
    nodes = flow.nodes.copy()
    nodes[0, [-2, -1, 0]] = [[1, -height / 2], [1, 0], [1, height / 2]]
    assert subjects(flow._replace(nodes=nodes)) == expected


@pytest.mark.parametrize("sign", [1, -1])
def test_a_high_suction_peak_is_near_stall_and_sooner_at_a_low_reynolds_or_high_mach_number(sign):
    def stalls(alpha, **case):
        return any("suction peak" in warning for warning in ellipse(sign * alpha, **case).warnings)

    assert stalls(12)
    assert not stalls(8)
    assert stalls(8, reynolds=1e6)
    assert stalls(8, mach=0.4)


def test_inviscid_flow_warns_of_a_lift_that_no_section_gives_and_of_any_subsonic_drag():
    assert subjects(ellipse(8, reynolds=None, thickness=0.3)) == []
    assert "Stall: the lift coefficient is 1.70" in ellipse(12, reynolds=None, thickness=0.3).warnings[0]
    assert subjects(ellipse(reynolds=None)._replace(cd=-0.001)) == ["Mesh too coarse"]


def test_a_strong_shock_and_a_supersonic_trailing_edge():
    flow = ellipse()

    def with_patch(mach, first, last):
        x = flow.surface[:, 0]
        return flow._replace(local_mach=np.where((x > first) & (x < last), mach, flow.local_mach))

    assert with_patch(1.3, 0.3, 0.5).warnings == []
    assert "reaches Mach 1.50" in with_patch(1.5, 0.3, 0.5).warnings[0]
    assert "trailing edge at Mach 1.20" in with_patch(1.2, 0.3, 1).warnings[0]


def test_spurious_drag_falls_with_the_cube_of_the_cell_size_and_the_advised_mesh_is_fine_enough():
    coarse, fine = (ellipse(6, mesh=(around, 200)) for around in (256, 512))
    drags = [resolution.spurious_drag(flow.nodes, flow.local_mach, 0.1) for flow in (coarse, fine)]
    assert 7 < drags[0] / drags[1] < 17
    (warning,) = ellipse(6, mesh=(96, 48)).warnings
    advised = re.fullmatch(r"Mesh too coarse: 96 x 48 cells add .* Use a mesh of (\d+),(\d+)\.", warning).groups()
    assert ellipse(6, mesh=tuple(map(int, advised))).warnings == []
    assert resolution.finer_mesh((512, 128), 2) is None


def test_too_few_layers():
    (warning,) = ellipse(mesh=(256, 21)).warnings
    # From 1e-4 to 100 in 20 steps.
    assert float(re.search(r"21 layers is (\S+) times", warning)[1]) == pytest.approx(1e6 ** (1 / 20), abs=0.02)


def test_a_flat_plate_turns_turbulent_and_saves_drag_as_the_textbook_says():
    # Blasius' layer meets Michel's criterion at Re 2e6, and Thwaites' is 1 % thicker. Schlichting's law for the
    # turbulent plate is cd = 0.455 / log10(Re)^2.58, and the layer goes on from the length with the laminar drag.
    run = boundary_layer.laminar_run(plate(np.ones_like), 1e7)
    at_transition = 1e7 * run.transition
    assert 1.5e6 < at_transition < 2.1e6
    lengths = np.geomspace(1e4, 1e7, 200)
    drags = 0.455 / np.log10(lengths) ** 2.58 * lengths / 1e7
    equivalent = np.interp(1.328 * at_transition**0.5 / 1e7, drags, lengths)
    free = np.interp(1e7 - at_transition + equivalent, lengths, drags)
    assert run.saving == pytest.approx(drags[-1] - free, rel=0.05)


def test_howarths_retarded_flow_separates_where_thwaites_found():
    assert boundary_layer.laminar_run(plate(lambda x: 1 - x / 4), 1e4).transition == pytest.approx(4 * 0.123, rel=0.02)


def test_transition_matters_at_a_low_reynolds_number_or_with_a_long_laminar_run():
    assert "Transition: the Reynolds number is 200,000" in ellipse(reynolds=2e5).warnings[0]
    assert "would be laminar to about" in ellipse(reynolds=3e6).warnings[0]
    # The suction peak trips the upper surface.
    assert ellipse(4, reynolds=3e6).warnings == []


def test_an_angle_in_radians_and_a_chord_that_is_not_one():
    assert "which is -5 degrees written in radians" in ellipse(-0.0873).warnings[0]
    assert not any(ellipse(angle).warnings for angle in (0.05, 0.07, 0.1, 0.25, 0.35, 0.5))
    flow = ellipse()
    assert subjects(flow._replace(nodes=0.92 * flow.nodes)) == ["Chord"]


def test_a_failed_flow_says_why_and_a_traced_one_or_a_batch_is_refused():
    (warning,) = failed_flow(np.zeros((3, 4, 2)), Status.NO_MESH).warnings
    assert warning.startswith("Not converged: the flow did not converge. The mesh has folded")
    flow = ellipse(reynolds=2e5)
    with pytest.raises(da.InputError, match="cannot trace"):
        jax.jit(lambda flow: flow.warnings)(flow)
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), flow)
    with pytest.raises(da.InputError, match=r"batch of shape \(2,\)"):
        _ = batch.warnings
    assert jax.tree.map(lambda leaf: leaf[1], batch).warnings == flow.warnings


def test_a_polar_gives_each_subject_once():
    flows = {angle: ellipse(angle, reynolds=2e5) for angle in (-2.0, 0.0, 1.5)}
    (warning,) = polar_warnings(flows)
    assert warning.startswith("Transition: the Reynolds number at -2 degrees is")
    assert warning.endswith("Also at 0, 1.5 degrees.")
