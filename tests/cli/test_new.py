from pathlib import Path

import pytest

import diffaero as da
from diffaero.wing.aerodynamics import Precomputed
from diffaero.wing.file import shipped_text


def test_new_writes_the_starter_or_a_shipped_wing(diffaero):
    assert "diffaero optimize wing.toml" in diffaero("new wing.toml").stdout
    diffaero("new other.toml --from Sailplane")
    assert Path("wing.toml").read_text() == shipped_text("starter")
    assert Path("other.toml").read_text() == shipped_text("sailplane")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new mine.toml", "exists already"),
        ("new wing.txt", "ends in .toml"),
        ("new absent/wing.toml", "Use an existing folder"),
        ("new wing.toml --from sailplain", "Did you mean sailplane"),
    ],
)
def test_new_refuses_and_loses_nothing(diffaero, line, message):
    Path("mine.toml").write_text("mine")
    assert message in diffaero(line, status=2).stderr
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("mine.toml", "mine")]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("memory=0", "memory is 0"),
        ("memroy=5", "Did you mean memory"),
        ("local_step=adam", "Unknown lbfgsb setting 'local_step'"),
    ],
)
def test_set_goes_to_the_optimiser_that_auto_becomes(diffaero, monkeypatch, setting, message):
    monkeypatch.setattr("diffaero.wing.problem.precompute", lambda _: Precomputed())
    diffaero("new wing.toml --from sailplane")
    assert message in diffaero(f"optimize wing.toml --set starts=1 --set {setting}", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["starter", "goland", "sailplane", "transport"])
def test_every_shipped_wing_optimises_as_written(diffaero, name):
    diffaero(f"new wing.toml --from {name}")
    diffaero("optimize wing.toml")
    result = da.load("runs/wing")
    assert result.feasible
    assert not result.recheck.flagged.all()
