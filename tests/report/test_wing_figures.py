import shutil
from pathlib import Path

import numpy as np
import pytest

import diffaero as da
from diffaero.report.analysis import Analysis
from diffaero.report.pages import design_page, write_run_report
from diffaero.report.wing_figures import wing_figures
from diffaero.wing import Tube, Wall, WingProblem, read_wing, replace

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]

DATA = Path(__file__).parents[1] / "data"


def test_the_curves_end_at_the_outputs_and_the_lift_adds_up():
    analysis = Analysis.of(da.get_problem(DATA / "kinked_shell_wing.toml"), np.array([20.0, 1.5]))
    figures, outputs = wing_figures(*analysis), analysis.outputs
    (cases,) = (figure for caption, figure in figures.items() if caption.startswith("The flight cases"))
    for index, case in enumerate(("pull_up", "böe")):
        lift, _, deflection, twist, failure, buckling = (panel.lines[index].get_ydata() for panel in cases.axes)
        assert 2 * lift.mean() * 4.0 == pytest.approx(outputs[f"{case}_lift"], rel=1e-6)
        assert deflection[-1] == pytest.approx(outputs[f"{case}_tip_deflection"])
        assert twist[-1] == pytest.approx(outputs[f"{case}_tip_twist"])
        for name, curve in (("failure", failure), ("buckling", buckling)):
            assert 0.97 < curve.max() / outputs[f"{case}_{name}"] < 1 + 1e-9
    assert design_page(analysis).count("<img") == 6 + outputs["flutter_found"]


def test_a_bare_tube_has_three_figures_and_one_that_cannot_be_built_has_none():
    wing, walls = read_wing(DATA / "coupled_beam_wing.toml"), {"tube": Wall("aluminium-7075", thickness="t")}
    variables = {"t": da.wing.Free(1, 90)}
    problem = WingProblem(replace(wing, structure=Tube(), walls=walls, variables=variables, cases={}, constraints={}))
    assert [design_page(Analysis.of(problem, np.array([t]))).count("<img") for t in (2.0, 90.0)] == [3, 0]


def test_a_report_has_the_figures_until_the_file_changes(tmp_path):
    path = Path(shutil.copy(DATA / "coupled_beam_wing.toml", tmp_path))
    da.minimize(da.get_problem(path), "de", max_evals=100, out=tmp_path / "run")
    assert "Gauges and layups" in write_run_report(tmp_path / "run").read_text("utf-8")
    path.write_text(path.read_text().replace("mass = 30", "mass = 31"))
    page = write_run_report(tmp_path / "run").read_text("utf-8")
    assert "Gauges and layups" not in page
    assert "has changed since the run began" in page
