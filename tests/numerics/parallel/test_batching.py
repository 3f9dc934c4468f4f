import jax
import numpy as np
import pytest
from jax import lax

from diffaero.numerics.parallel.batching import Batching, map_live_rows


@pytest.mark.parametrize("batching", [Batching(), Batching(1), Batching(7), Batching(1, True), Batching(3, True)])
def test_every_live_row_gets_its_own_result(batching):
    rows = np.random.default_rng(0).random((150, 2))
    run = jax.jit(lambda live: map_live_rows(lambda row: {"sum": row.sum()}, rows, live, batching))
    for fraction in (0, 0.02, 0.6, 1):
        live = np.random.default_rng(1).random(150) < fraction
        np.testing.assert_array_equal(np.asarray(run(live)["sum"])[live], rows.sum(axis=1)[live])


def test_chunks_do_not_evaluate_dead_rows():
    calls = []

    def function(row):
        jax.debug.callback(lambda value: calls.append(float(value)), row)
        return row

    run = jax.jit(lambda rows, live: map_live_rows(function, rows, live, Batching(1)))
    jax.block_until_ready(run(np.arange(6.0), np.arange(6) % 3 == 1))
    assert sorted(calls) == [1, 4]


def test_an_accelerator_takes_as_many_rows_as_it_has_room_for(monkeypatch):
    def rows(batching, width):
        return batching.rows_per_chunk(lambda row: lax.map(lambda a: a * row, row), np.ones((5, width)))

    assert rows(Batching(1), 10) == 1
    monkeypatch.setattr("diffaero.numerics.parallel.batching.on_cpu", lambda: False)
    assert [rows(Batching(1), width) for width in (10, 10**4, 10**5)] == [1024, 10, 1]
    assert [rows(batching, 10) for batching in (Batching(), Batching(3, fixed=True))] == [None, 3]
