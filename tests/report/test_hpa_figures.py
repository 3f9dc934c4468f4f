import io

import numpy as np
import pytest

import diffaero as da
from diffaero.report.analysis import Analysis
from diffaero.report.hpa_figures import _sections, deflection, hpa_figures, lift, plies, span_figure
from diffaero.report.pages import design_page
from diffaero.report.summary import design_facts, variable_facts

pytestmark = pytest.mark.usefixtures("quick_compiles")


def analysed(name, u, **options):
    problem = da.get_problem(name, **options)
    return Analysis.of(problem, np.asarray(problem.from_unit(np.full(problem.n_var, u))))


@pytest.fixture(scope="module")
def braced():
    return analysed("hpa241", 0.2, level=2)


def drawn(painter, outputs):
    (panel,) = span_figure(outputs, painter).axes
    return panel, {line.get_label(): line.get_xydata().T for line in panel.lines}


def test_the_lift_drawn_carries_the_aircraft(braced):
    lines = drawn(lift, braced.outputs)[1]
    for span, loading in lines["lift"], lines["elliptic"]:
        assert 2 * np.trapezoid(loading, span) == pytest.approx(9.8 * braced.outputs["flying_mass"], rel=2e-3)


def test_each_ply_with_a_length_has_a_bar(braced):
    panel, outputs = drawn(plies, braced.outputs)[0], braced.outputs
    bars = np.array([bar.get_bbox().intervalx for bar in panel.patches])
    np.testing.assert_allclose(bars.T, [outputs[name][:, :4].ravel() for name in ("ply_start", "ply_end")])


def test_the_wire_meets_the_wing_unless_it_is_slack(braced):
    lines = drawn(deflection, braced.outputs)[1]
    (_, reach), (drop, rise) = lines["wire"]
    assert (reach, drop, rise) == (braced.outputs["wire_position"], -1.85, np.interp(reach, *lines["in flight"]))
    assert "wire" not in drawn(deflection, braced.outputs | {"wire_tension": np.zeros(())})[1]


def test_the_generic_section_has_the_airfoils_thickness(braced):
    level = braced.outputs | {"node_incidence": 0 * braced.outputs["node_incidence"]}
    x, _, z = _sections(level, np.zeros(1))[:, 0]
    assert np.ptp(x) == pytest.approx(level["node_chord"][0])
    assert np.max(z - z[::-1]) / np.ptp(x) == pytest.approx(0.4 * 0.11 + 0.6 * 0.0962, rel=0.01)


def test_facts_give_all_variables_and_only_the_types_own_limits(braced):
    variables, outputs = variable_facts(braced.problem.description, braced.x), design_facts(braced)
    assert sum(len(line.split(",")) for line in variables.values()) == 109
    assert variables["length_1…4 [m]"] == "2.6, 2.6, 2.6, 2.6"
    assert {"g_power [W]", "wire_tension [N]"} <= outputs.keys()
    assert not {"g_speed", "payload [kg]"} & outputs.keys()


def test_a_failed_design_gets_a_warning_and_no_figures(braced):
    page = design_page(Analysis.of(braced.problem, np.nan * braced.x))
    assert ('class="warning"' in page, "<img" in page) == (True, False)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "level", "n_div"), [("hpa102", 0, 1), ("hpa941", 1, 10), ("hpa222", 2, 40)])
@pytest.mark.parametrize("u", [0.0, 0.4, 1.0])
def test_every_kind_of_wing_is_drawn_without_a_warning(name, level, n_div, u):
    for figure in hpa_figures(analysed(name, u, level=level, n_div=n_div).outputs).values():
        figure.savefig(io.BytesIO(), dpi=40)
