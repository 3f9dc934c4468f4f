import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

import diffaero as da
from diffaero.metrics.dominance import non_dominated, ranks
from diffaero.metrics.indicators import dominated_area
from diffaero.metrics.spacing import drop_closest, thin

pytestmark = pytest.mark.usefixtures("quick_compiles")


def grids(n_obj):
    """Small whole numbers, so that ties are common."""
    return arrays(float, (20, n_obj), elements=st.integers(0, 5).map(float), fill=st.nothing())


def test_the_published_wing_front_scores_4558(paper_designs):
    f = [[d["published"]["mass_kg"], -d["published"]["critical_speed_m_s"]] for d in paper_designs]
    assert da.metrics.hypervolume(f, [58.16972, -118.9267]) == pytest.approx(4558, abs=1)


def test_indicators_by_hand_ignoring_failed_rows():
    f, front = [[0, 2], [3, 0], [np.nan, 0], [-np.inf, 0]], [[1, 1], [3, 0]]
    assert da.metrics.hypervolume(f, [4, 4]) == 10
    assert da.metrics.igd(f, front) == pytest.approx(np.sqrt(2) / 2)
    assert da.metrics.igd_plus(f, front) == pytest.approx(0.5)
    assert (da.metrics.hypervolume([], [1, 1]), da.metrics.igd([], front)) == (0, np.inf)
    assert da.metrics.hypervolume([[1], [2]], [3]) == 2


@pytest.mark.parametrize("reference", [[1, 1, 1], [1, np.nan], [[1, 1], [2, 2]]])
def test_a_wrong_reference_is_refused(reference):
    with pytest.raises(da.InputError, match="reference"):
        da.metrics.hypervolume([[0, 0]], reference)


@given(grids(2))
def test_the_compiled_area_matches_moocore(f):
    counted, reference = np.arange(20) % 3 > 0, np.array([4.5, 4])
    assert jax.jit(dominated_area)(f, counted, reference) == pytest.approx(
        moocore.hypervolume(f[counted], ref=reference)
    )


@given(grids(3))
def test_ranks_match_pymoo_and_put_violations_and_failures_behind(f):
    violations = np.array([0.0] * 16 + [2, np.inf, 1, 2])
    rank = np.asarray(jax.jit(ranks, static_argnums=2)(f, violations, 20))
    assert list(rank[:16]) == list(NonDominatedSorting().do(f[:16], return_rank=True)[1])
    assert rank[:16].max() < rank[18] < rank[16] == rank[19] < rank[17]


@pytest.mark.parametrize(("count", "n_obj"), [(1, 2), (64, 1), (129, 2), (700, 5)])
def test_sets_of_many_words_give_moocores_fronts(count, n_obj):
    f = np.round(np.random.default_rng(0).normal(size=(count, n_obj)), 1) * 10.0 ** np.arange(n_obj)
    rank = jax.jit(ranks, static_argnums=2)(f, np.zeros(count), count)
    assert rank.tolist() == list(moocore.pareto_rank(f + 0.0) - moocore.pareto_rank(f + 0.0).min())


@given(grids(2))
def test_of_equal_non_dominated_rows_only_the_first_counts(f):
    counted = np.arange(20) % 4 > 0
    first = {tuple(f[row]): row for row in np.flatnonzero(counted)[::-1]}
    expected = sorted(first[tuple(point)] for point in moocore.filter_dominated(f[counted]))
    assert list(np.flatnonzero(jax.jit(non_dominated)(f, counted))) == expected


@given(grids(2), st.integers(1, 20))
def test_dropping_the_closest_follows_its_definition(points, count):
    left = list(range(20))
    while len(left) > count:
        squares = np.sum((points[left, None] - points[None, left]) ** 2, axis=2) + np.diag([np.inf] * len(left))
        pair = np.unravel_index(squares.argmin(), squares.shape)
        del left[min(pair, key=lambda row: (sorted(squares[row]), row))]
    assert list(np.flatnonzero(jax.jit(drop_closest)(points, np.ones(20, bool), count))) == left


def test_thinning_evens_out_a_crowded_front_whatever_the_units():
    t = np.linspace(0, 1, 400) ** 3
    kept = t[np.asarray(thin(np.stack([1e-6 * t, 1e6 * (1 - t), t], axis=1), np.ones(400, bool), 11))]
    assert (len(kept), kept[0], kept[-1]) == (11, 0, 1)
    assert 0.05 < np.diff(kept).min() < np.diff(kept).max() < 0.17


@given(grids(3), st.integers(1, 20))
def test_thinning_keeps_exactly_the_count_despite_ties(f, count):
    # Dead rows make up the shape of the test above, so that one program serves both.
    alive = np.isin(np.arange(400), range(2, 20))
    kept = np.asarray(thin(np.resize(f, (400, 3)), alive, count))
    assert kept.sum() == min(count, 18)
    assert not kept[~alive].any()


@pytest.mark.slow
@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_a_large_set_is_thinned_as_by_comparing_all_pairs(n_obj):
    """Columns of zeros change no distance, but with so many nothing is sorted. Rounding makes ties and copies."""
    rng = np.random.default_rng(n_obj)
    points, alive = rng.dirichlet(np.ones(n_obj), 2000), rng.random(2000) < 0.9
    for rows in (points, np.round(points * 2**12), points * (np.arange(n_obj) > 0)[None] + 1):
        for count in (alive.sum() - 1, 1700, 1200):
            kept, expected = (jax.jit(drop_closest)(np.pad(rows, ((0, 0), (0, more))), alive, count) for more in (0, 4))
            assert np.array_equal(kept, expected)


def test_dominated_rows_do_not_count_toward_the_limit_of_a_hypervolume():
    f = np.linspace(0.5, 0.9, 1000)[:, None] * np.ones((1, 10))
    assert da.metrics.hypervolume(f, np.ones(10)) == pytest.approx(0.5**10)
