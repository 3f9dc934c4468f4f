"""L-BFGS-B's quadratic model of the objective, and its approximate minimisation inside a box.

Around the iterate the model is m(x + z) = f + gᵀz + zᵀBz / 2, with the limited-memory BFGS matrix in compact
form, B = θI - W M Wᵀ. Shapes are given for n variables and m stored pairs.

Sources: Byrd, Lu, Nocedal and Zhu, "A limited memory algorithm for bound constrained optimization", SIAM
Journal on Scientific Computing 16(5), 1995, whose symbols and section numbers are used here; Morales and
Nocedal, "Remark on Algorithm 778", ACM Transactions on Mathematical Software 38(1), 2011.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike


class Memory(eqx.Module):
    """The latest correction pairs, oldest first. Rows not yet filled are zero and come before the others.

    Attributes:
        steps: Changes s of the iterate, shape (m, n).
        gradient_changes: The matching changes y of the gradient, shape (m, n).
        count: How many rows are filled.
    """

    steps: Array
    gradient_changes: Array
    count: Array


class CompactMatrix(NamedTuple):
    """B = θI - W M Wᵀ, with W of shape (n, 2m) and M of shape (2m, 2m)."""

    theta: Array
    w: Array
    m: Array
    m_inverse: Array


class Segment(NamedTuple):
    """A straight piece of the path to the Cauchy point, and the t at which the model is lowest on its ray."""

    position: Array
    lowest: Array
    p: Array
    c: Array


def empty_memory(pairs: int, variables: int, dtype: DTypeLike) -> Memory:
    """A memory with room for `pairs` correction pairs, whose matrix is the identity."""
    rows = jnp.zeros((pairs, variables), dtype)
    return Memory(rows, rows, jnp.zeros((), jnp.int32))


def remember(memory: Memory, step: Array, gradient_change: Array) -> Memory:
    """Add a pair of positive curvature sᵀy in place of the oldest."""
    # Scaling s and y together leaves B as it is. With sᵀy = 1, the small systems below stay well scaled
    # however much the steps shrink.
    scale = jax.lax.rsqrt(step @ gradient_change)
    return Memory(
        steps=jnp.vstack([memory.steps[1:], scale * step]),
        gradient_changes=jnp.vstack([memory.gradient_changes[1:], scale * gradient_change]),
        count=jnp.minimum(memory.count + 1, len(memory.steps)),
    )


def minimize(memory: Memory, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The point of the box to search towards, shape (n,). A singular model gives NaN."""
    matrix = _compact_form(memory)
    cauchy, free = _cauchy_point(matrix, x, gradient, lower, upper)
    newton = _subspace_step(matrix, gradient, cauchy - x, free)

    # Morales and Nocedal project the step onto the box, and cut it short only if the projection does not
    # lead downhill. A slope of zero is common after an exact line search, so rounding must not decide it.
    projected = jnp.clip(cauchy + newton, lower, upper)
    slopes = gradient * (projected - x)
    downhill = slopes.sum() < -100 * jnp.finfo(x.dtype).eps * jnp.abs(slopes).sum()
    length = jnp.minimum(longest_step(cauchy, newton, lower, upper), 1)
    return jnp.where(downhill, projected, move(cauchy, newton, length, lower, upper))


def move(x: Array, direction: Array, step: Array, lower: Array, upper: Array) -> Array:
    """Project x + step * direction onto the box. A variable that reaches its bound lands exactly on it."""
    bound, arrival = _bounds_ahead(x, direction, lower, upper)
    return jnp.where(step >= arrival, bound, jnp.clip(x + step * direction, lower, upper))


def longest_step(x: Array, direction: Array, lower: Array, upper: Array) -> Array:
    """The step along `direction` at which the first variable reaches a bound."""
    _, arrival = _bounds_ahead(x, direction, lower, upper)
    return arrival.min()


def _bounds_ahead(x: Array, direction: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bound each variable heads for, and the step at which it arrives (infinite if it does not move)."""
    bound = jnp.where(direction > 0, upper, lower)
    moves = direction != 0
    return bound, jnp.where(moves, (bound - x) / jnp.where(moves, direction, 1), jnp.inf)


def _compact_form(memory: Memory) -> CompactMatrix:
    """Assemble the matrix from the correction pairs (section 3)."""
    s = memory.steps
    y = memory.gradient_changes
    pairs = len(s)
    theta = jnp.where(memory.count > 0, y[-1] @ y[-1], 1)
    identity = jnp.eye(pairs, dtype=s.dtype)
    below_diagonal = jnp.tril(s @ y.T, -1)
    # Ones on the diagonal keep M⁻¹ invertible where rows are unfilled; their columns of W are zero.
    padding = jnp.diag(jnp.arange(pairs, dtype=jnp.int32) < pairs - memory.count).astype(s.dtype)
    m_inverse = jnp.block([[-identity, below_diagonal.T], [below_diagonal, theta * (s @ s.T) + padding]])
    m = _solve(m_inverse, jnp.eye(2 * pairs, dtype=s.dtype))
    return CompactMatrix(theta=theta, w=jnp.vstack([y, theta * s]).T, m=m, m_inverse=m_inverse)


def _cauchy_point(matrix: CompactMatrix, x: Array, gradient: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The model's first minimiser on the path clip(x - t g), and which variables are free there (section 4).

    The path is straight between the breakpoints at which variables meet their bounds. On a segment the
    displacement is z + t d, where z holds the variables that have stopped and d those that still move.
    Carrying p = Wᵀd and c = Wᵀz from segment to segment makes the cost of each independent of n.
    """
    theta, w, m, _ = matrix
    bound, breakpoints = _bounds_ahead(x, -gradient, lower, upper)
    d = jnp.where(breakpoints > 0, -gradient, 0)
    order = jnp.argsort(breakpoints)
    # Summed from the far end, dᵀd suffers no cancellation as the large components stop.
    squares = jax.lax.cumsum(d[order] ** 2, reverse=True)

    def enter(position: Array, start: Array, p: Array, c: Array) -> Segment:
        square = squares.at[position].get(mode="fill", fill_value=0)
        mp = m @ p
        lowest = jnp.where(square > 0, (square + c @ mp) / (theta * square - p @ mp), start)
        return Segment(position=position, lowest=jnp.maximum(lowest, start), p=p, c=c)

    def falls_throughout(segment: Segment) -> Array:
        return (segment.position < len(x)) & (segment.lowest >= breakpoints[order[segment.position]])

    def cross_breakpoint(segment: Segment) -> Segment:
        i = order[segment.position]
        p = segment.p - d[i] * w[i]
        c = segment.c + (bound[i] - x[i]) * w[i]
        return enter(segment.position + 1, breakpoints[i], p, c)

    p = d @ w
    first = enter(jnp.sum(breakpoints <= 0), jnp.zeros_like(theta), p, jnp.zeros_like(p))
    t = jax.lax.while_loop(falls_throughout, cross_breakpoint, first).lowest
    free = jnp.where(gradient == 0, (lower < x) & (x < upper), t < breakpoints)
    return move(x, -gradient, t, lower, upper), free


def _subspace_step(matrix: CompactMatrix, gradient: Array, z: Array, free: Array) -> Array:
    """Newton's step from x + z in the free variables, by Woodbury's formula (section 5.1)."""
    theta, w, m, m_inverse = matrix
    residual = jnp.where(free, gradient + theta * z - w @ (m @ (z @ w)), 0)
    w_free = jnp.where(free[:, None], w, 0)
    correction = _solve(theta * m_inverse - w_free.T @ w_free, residual @ w_free)
    return -(residual + w_free @ correction) / theta


def _solve(matrix: Array, right_side: Array) -> Array:
    # These systems are tiny, and QR compiles faster than LU with its pivoting loop.
    q, r = jnp.linalg.qr(matrix)
    return jax.scipy.linalg.solve_triangular(r, q.T @ right_side)
