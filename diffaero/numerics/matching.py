"""Stable matching (Gale and Shapley 1962)."""

import jax.numpy as jnp
from jax import Array, lax


def stable_matching(row_costs: Array, column_costs: Array) -> Array:
    """A column for each row, such that no row and column would both rather have each other.

    Both arguments have shape (rows, columns), with no fewer columns than rows: what a pair costs its row, and what
    it costs its column. All costs must be finite. Of the stable matchings, this is the best for the rows.
    """
    n_rows, n_columns = row_costs.shape
    State = tuple[Array, Array, Array]

    def propose(state: State) -> State:
        """The row takes the best column that will have it, and any row that this displaces goes next."""
        row, holders, held_costs = state
        column = jnp.argmin(jnp.where(column_costs[row] < held_costs, row_costs[row], jnp.inf))
        displaced = holders[column]
        return displaced, holders.at[column].set(row), held_costs.at[column].set(column_costs[row, column])

    def admit(row: Array, pairs: tuple[Array, ...]) -> tuple[Array, ...]:
        return lax.while_loop(lambda state: state[0] < n_rows, propose, (row, pairs[0], pairs[1]))[1:]

    unmatched = jnp.full(n_columns, n_rows, int), jnp.full(n_columns, jnp.inf, float)
    holders = lax.fori_loop(0, n_rows, admit, unmatched)[0]
    return jnp.zeros(n_rows, int).at[holders].set(jnp.arange(n_columns), mode="drop")
