import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest

import diffaero as da
from diffaero.surrogates import load
from diffaero.surrogates.kinds import SURROGATES

pytestmark = pytest.mark.usefixtures("quick_compiles")

# GEKPLS(extra_points=2) of `outputs` at 14 points of the unit square.
FORMAT_1 = Path(__file__).with_name("format_1.npz")
POINTS = np.random.default_rng(1).uniform(0.2, 0.8, (16, 2))


def outputs(x):
    return np.column_stack([np.sin(2 * x[:, 0]) + x[:, 1], x.prod(axis=1)])


def test_a_file_of_format_1_still_loads_and_saves_as_it_was(tmp_path):
    model = load(FORMAT_1)
    assert model.surrogate == da.surrogates.GEKPLS(extra_points=2)
    np.testing.assert_allclose(model.predict(POINTS), outputs(POINTS), atol=1e-4)
    model.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    with np.load(tmp_path / "model", allow_pickle=False) as new, np.load(FORMAT_1) as old:
        np.testing.assert_equal(dict(new), dict(old))


@pytest.mark.slow
@pytest.mark.parametrize("kind", SURROGATES.values())
def test_a_loaded_model_is_the_saved_one(kind, tmp_path):
    gradients = 5 * np.cos(5 * POINTS) if kind.uses_gradients else None
    model = kind(likelihood_steps=9).fit(POINTS, np.sin(5 * POINTS).sum(axis=1), gradients)
    model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert loaded.surrogate == model.surrogate
    np.testing.assert_allclose(loaded.predict(POINTS**2), model.predict(POINTS**2), atol=1e-6)
    np.testing.assert_allclose(loaded.variance(POINTS**2), model.variance(POINTS**2), atol=1e-9)


def test_a_subclass_of_a_built_in_surrogate_is_not_saved_as_its_base(tmp_path):
    class Own(da.surrogates.GEKPLS):
        pass

    with pytest.raises(da.InputError, match="Own cannot be saved"):
        dataclasses.replace(load(FORMAT_1), surrogate=Own()).save(tmp_path / "model.npz")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left")

    model, path = load(FORMAT_1), tmp_path / "model.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(da.InputError, match="No space left"):
        model.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "has format 2"),
        ({"kind": "spline"}, "spline"),
        ({"settings": '{"extra_points": -1}'}, "extra_points is -1"),
        ({"settings": '{"colour": 1}'}, "colour"),
        ({"y": np.zeros(3)}, "y has shape"),
        ({"length_scales": np.zeros((2, 2))}, "length_scales should be positive"),
        ({"nuggets": np.ones(2)}, "nuggets should be"),
        ({"x": np.array([{}], object)}, "allow_pickle"),
    ],
)
def test_wrong_contents_are_named(change, message, tmp_path):
    with np.load(FORMAT_1) as arrays:
        np.savez(tmp_path / "model.npz", **dict(arrays) | change)
    with pytest.raises(da.InputError, match=message):
        load(tmp_path / "model.npz")


def test_missing_cut_and_corrupted_files_are_refused(tmp_path):
    path, whole = tmp_path / "model.npz", FORMAT_1.read_bytes()
    with pytest.raises(da.InputError, match="is not a file"):
        load(path)
    for content in (b"", b"x,y\n1,2\n", whole[:-30], whole[:1500] + bytes(200) + whole[1700:]):
        path.write_bytes(content)
        with pytest.raises(da.InputError, match="damaged"):
            load(path)
