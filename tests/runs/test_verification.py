import csv

import jax.numpy as jnp
import numpy as np
import pytest

import diffaero as da
from diffaero.core.description import Description, Objective
from diffaero.core.verification import Recheck
from diffaero.report.pages import write_run_report

pytestmark = pytest.mark.usefixtures("quick_compiles")


class Optimist(da.Problem):
    """Its finer model finds 10 % less speed past x = 0.5."""

    def __init__(self):
        objectives = (Objective("mass", "kg"), Objective("speed", "m/s", maximize=True))
        super().__init__(Description("optimist", (da.Variable("x", 0, 1),), objectives))

    def compute(self, x):
        return jnp.array([x[0], -1 - x[0]]), jnp.zeros(0)

    def recheck(self, x, f):
        return Recheck("a finer model", self.description.objectives[1:], -f[:, 1:], (1 + x) * np.where(x > 0.5, 0.9, 1))


def test_a_run_ends_with_a_recheck_that_is_stored_shown_and_renewed(tmp_path, caplog):
    first = da.minimize(Optimist(), da.optimizers.NSGA2(population_size=8), max_evals=16, out=tmp_path)
    assert f"{(first.x > 0.5).sum()} of {len(first.x)} designs lose more than 5 %" in caplog.text
    assert len(da.resume(tmp_path, max_evals=32, problem=Optimist()).x) > len(first.x)

    stored, rows = da.load(tmp_path), list(csv.DictReader((tmp_path / "front.csv").read_text().splitlines()))
    assert stored.recheck[:2] == first.recheck[:2]
    assert [row["flagged"] == "true" for row in rows] == list(stored.recheck.flagged) == list(stored.x[:, 0] > 0.5)
    assert list(rows[-1]) == ["x", "mass [kg]", "speed [m/s]", "rechecked_speed [m/s]", "flagged"]
    assert float(rows[-1]["rechecked_speed [m/s]"]) == pytest.approx(0.9 * float(rows[-1]["speed [m/s]"]))
    assert all(text in write_run_report(tmp_path).read_text() for text in ("rechecked_speed", "do not rely on them"))


def test_a_loss_is_judged_in_each_outputs_own_sense_and_a_failure_is_flagged():
    outputs = (Objective("drag"), Objective("speed", maximize=True))
    found = np.array([[104, 96], [50, 200], [106, 100], [100, 94], [np.nan, 100]])
    assert list(Recheck("", outputs, np.full((5, 2), 100.0), found).flagged) == [False, False, True, True, True]


def test_a_limit_replaces_the_tolerated_loss_and_designs_that_were_not_checked_have_no_flag():
    outputs, found = (Objective("drag"), Objective("excess")), np.array([[100, -1], [100, 1], [110, -1], [np.nan] * 2])
    searched, checked = np.tile([100, np.nan], (4, 1)), np.arange(4) < 3
    recheck = Recheck("", outputs, searched, found, limits=np.array([np.nan, 0]), checked=checked)
    assert list(recheck.flagged) == [False, True, True, False]
