import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from diffaero.metrics.subsets import grid_prefilter
from diffaero.optimizers import Population
from diffaero.runs.archive import admit, subset

pytestmark = pytest.mark.usefixtures("quick_compiles")


def archive_of(batches, size):
    archive = Population(np.zeros((size, 1)), np.zeros((size, 2)), np.zeros((size, 1)), np.zeros(size, bool))
    for age, values in enumerate(batches):
        new = Population(
            np.full((len(values), 1), float(age)), values[:, :2], values[:, 2:], np.ones(len(values), bool)
        )
        archive = jax.jit(admit)(archive, new)
    return jax.device_get(archive).take(np.asarray(archive.ok))


@given(arrays(float, (4, 6, 3), elements=st.integers(0, 6).map(float), fill=st.nothing()))
def test_the_archive_holds_the_oldest_non_dominated_designs_of_least_violation(batches):
    rows = np.column_stack([batches.reshape(-1, 3), np.arange(4).repeat(6)])
    rows = rows[rows[:, 2] == rows[:, 2].min()]
    expected = {}
    for f1, f2, _, age in rows[moocore.is_nondominated(rows[:, :2], keep_weakly=True)]:
        expected.setdefault((f1, f2), age)
    found = archive_of(batches, size=8)
    assert sorted(zip(map(tuple, found.f), found.u[:, 0], strict=True)) == sorted(expected.items())


def test_a_full_archive_keeps_its_ends_and_spreads_the_rest():
    t = np.random.default_rng(0).random((20, 30))
    kept = np.sort(archive_of(np.stack([t, 1 - t, 0 * t], axis=-1), size=21).f[:, 0])
    assert (len(kept), kept[0], kept[-1]) == (21, t.min(), t.max())
    assert np.diff(kept).max() < 0.09


def test_a_difference_of_rounding_does_not_keep_a_worse_design():
    batch = np.array([[[34.28741529600001, -290.56, 0], [34.287415296000034, -290.89, 0]]])
    # With each design three times over, the batch has a shape that is compiled already.
    assert archive_of(batch.repeat(3, axis=1), size=8).f[:, 1].tolist() == [-290.89]


def test_a_subset_of_a_large_and_uneven_front_is_even_and_has_its_ends():
    along = np.random.default_rng(0).random(20_000) ** 3
    chosen = np.sort(along[subset(np.column_stack([along, 1 - along]), 50, favour_converged=False)])
    assert (len(chosen), chosen[0], chosen[-1]) == (50, along.min(), along.max())
    assert np.all((np.diff(chosen) > 0.5 / 49) & (np.diff(chosen) < 2 / 49))


def test_the_grid_prefilter_makes_up_its_number_from_duplicates():
    f = np.repeat([[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]], 100, axis=0)
    rows = grid_prefilter(f, 20)
    assert (len(set(rows)), len(np.unique(f[rows], axis=0))) == (20, 3)
