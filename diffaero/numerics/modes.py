"""The lowest modes of K x = λ M x, with derivatives that stay finite where eigenvalues cross."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics import dense
from diffaero.numerics.xla.products import inner, matmul

Operator = Callable[[Array], Array]
State = TypeVar("State")
_Ritz = tuple[Array, Array, Array]

_TOLERANCE = 1e-8
_MAX_ITERATIONS = 200
# Below this, a residual that has stopped falling has met the rounding error.
_STALLED = 1e-5
# Eigenvalues nearer than this, relatively, count as repeated: the iteration has left their vectors arbitrary.
_REPEATED = 1e-7
# A load whose residual vector has less than this fraction of its strain energy is in the basis already.
_NEGLIGIBLE_ENERGY = 1e-11
# A residual vector that moves no mass has this many times the frequency of the last mode, and not infinity.
_HIGHEST_FREQUENCY = 300.0


class Modes(NamedTuple):
    """Modes in ascending order of frequency."""

    frequencies: Array
    """Shape (count,), the square roots of the eigenvalues: rad/s."""
    shapes: Array
    """Shape (size, count), of unit modal mass."""
    residuals: Array
    """Shape (count,): the mass norm of `x - M⁻¹ K x / λ`, zero for an exact mode and NaN for a residual vector."""


def lowest_modes(solve: Operator, mass: Operator, start: Array, count: int, iterations: int) -> Modes:
    """Subspace iteration (Bathe and Wilson 1972) from the columns of `start`, shape (size, more than count).

    `solve` applies K⁻¹ and `mass` applies M to a block of columns. The number of iterations is fixed, so the
    result is a smooth function of both, and autodiff gives the exact derivative of what is returned. Rounding
    spoils that derivative beyond two or three iterations: `converged_modes` has no such limit.
    """

    def iterate(basis: Array, _: None) -> tuple[Array, None]:
        loads = mass(basis)
        response = solve(loads)
        # Only the span matters, and orthonormalising does not change it.
        return response @ dense.inverse_cholesky(lax.stop_gradient(inner(response, loads))), None

    basis = start if iterations == 1 else lax.scan(iterate, start, length=iterations - 1)[0]
    loads = mass(basis)
    response = solve(loads)
    inverse_factor = dense.inverse_cholesky(inner(response, loads))
    compliances, vectors = dense.eigh(inverse_factor.T @ inner(response, mass(response)) @ inverse_factor)
    # From a rough start the smallest can round to below zero, and their vectors still serve as the next start.
    frequencies = lax.rsqrt(jnp.abs(compliances[::-1][:count]))
    weights = inverse_factor @ vectors[:, ::-1][:, :count] * frequencies[None]
    shapes = matmul(response, weights)
    error = lax.stop_gradient(shapes - basis @ weights / frequencies[None] ** 2)
    return Modes(frequencies, shapes, lax.stop_gradient(jnp.sqrt(jnp.sum(error * mass(error), axis=0))))


def converged_modes(solve: Operator, mass: Operator, start: Array, count: int) -> Modes:
    """As `lowest_modes`, but iterated from any `start` until the residuals are small, and differentiated there.

    `solve` and `mass` must be pytrees, as the methods of an Equinox module are. Second derivatives of shapes are NaN.
    """
    compliances, basis, residuals = _converge((solve, mass), start, count)
    shapes = basis[:, :count]
    # An eigensolver's signs are arbitrary, and would flip between neighbouring designs.
    signs = jnp.where(start[:, :1].T @ shapes < 0, -1, 1)
    return Modes(lax.rsqrt(compliances[:count]), shapes * signs, residuals[:count])


def with_residual_vectors(solve: Operator, mass: Operator, modes: Modes, loads: Array) -> Modes:
    """`modes`, and then a vector for each column of `loads`: together they give the exact static response to those.

    The new vectors are orthogonal to the modes and to each other in K and in M, and their frequencies are Rayleigh
    quotients. Where a load adds nothing, a vector is zero.
    """
    momenta = mass(modes.shapes)
    modal_loads = inner(modes.shapes, loads)
    residual_loads = loads - matmul(momenta, modal_loads)
    responses = solve(residual_loads)
    # The solve magnifies what the iteration left of the lowest modes.
    responses -= matmul(modes.shapes, inner(momenta, responses))
    stiffness = inner(responses, residual_loads)
    energies = jnp.diagonal(stiffness) + jnp.sum((modal_loads / modes.frequencies[:, None]) ** 2, axis=0)
    floor = jnp.diag(_NEGLIGIBLE_ENERGY * energies + 1e-200)
    inverse_factor = dense.inverse_cholesky((stiffness + stiffness.T) / 2 + floor)
    compliances, vectors = dense.eigh(inverse_factor.T @ inner(responses, mass(responses)) @ inverse_factor)
    frequencies = lax.rsqrt(jnp.abs(compliances[::-1]) + (_HIGHEST_FREQUENCY * modes.frequencies[-1]) ** -2)
    shapes = matmul(responses, inverse_factor @ vectors[:, ::-1] * frequencies[None])
    return Modes(
        frequencies=jnp.concatenate([modes.frequencies, frequencies]),
        shapes=jnp.hstack([modes.shapes, shapes]),
        residuals=jnp.pad(modes.residuals, (0, len(frequencies)), constant_values=jnp.nan),
    )


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _converge(operators: tuple[Operator, Operator], start: Array, count: int) -> _Ritz:
    """1 / λ, the vector and the residual of as many Ritz pairs as `start` has columns. Only `count` have converged."""

    def improve(modes: Modes) -> tuple[Modes, Array]:
        modes = lowest_modes(*operators, modes.shapes, start.shape[1], iterations=1)
        return modes, modes.residuals[:count].max()

    zeros = jnp.zeros(start.shape[1])
    first = Modes(frequencies=zeros, shapes=start, residuals=zeros)
    frequencies, shapes, residuals = _iterate_to_tolerance(improve, first)
    return frequencies**-2, shapes, residuals


@_converge.defjvp
def _converge_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[_Ritz, _Ritz]:
    """First-order perturbation of K⁻¹ M x = μ x, with the part that lies outside the basis found by iteration."""
    operators = primals[0]
    solve, mass = operators
    compliances, basis, residuals = _converge(*primals, count)
    wanted = compliances[None, :count]
    shapes = basis[:, :count]
    momenta = mass(basis)
    gaps = wanted - compliances[:, None]
    repeated = jnp.abs(gaps) <= _REPEATED * wanted
    inverse_gaps = jnp.where(repeated, 0, 1 / jnp.where(repeated, 1, gaps))

    def respond(_: Operator, forces: Array) -> Array:
        """(μ K - M)⁻¹ on each column, without its own mode. The basis is solved for exactly in every step."""

        def improve(response: Array) -> tuple[Array, Array]:
            residual = solve(forces + mass(response)) - wanted * response
            step = residual / wanted + basis @ ((inverse_gaps - 1 / wanted) * inner(momenta, residual))
            change = jnp.sum(step**2, axis=0) / (jnp.sum((response + step) ** 2, axis=0) + 1e-300)
            return response + step, jnp.sqrt(change.max())

        return _iterate_to_tolerance(improve, jnp.zeros_like(forces))

    def images(operators: tuple[Operator, Operator]) -> tuple[Array, Array]:
        solve, mass = operators
        loads = mass(shapes)
        return loads, solve(loads)

    _, (load_tangents, image_tangents) = jax.jvp(images, (operators,), (tangents[0],))
    within = inner(momenta, image_tangents)
    # Only a second derivative would apply the matrix itself, which is not at hand.
    beyond = lax.custom_linear_solve(lambda z: z * (jnp.nan * wanted), mass(image_tangents), respond, symmetric=True)
    rescaling = jnp.where(repeated, within / wanted + inner(basis, load_tangents) / 2, 0)
    shape_tangents = (image_tangents + beyond) / wanted - basis @ rescaling
    padding = (0, len(compliances) - count)
    ritz_tangents = (
        jnp.pad(jnp.diagonal(within), padding),
        jnp.pad(shape_tangents, ((0, 0), padding)),
        jnp.zeros_like(residuals),
    )
    return (compliances, basis, residuals), ritz_tangents


def _iterate_to_tolerance(improve: Callable[[State], tuple[State, Array]], first: State) -> State:
    """Repeat `improve`, which also returns an error, until that is small."""

    def unconverged(carry: tuple[Array, State, Array, Array]) -> Array:
        step, _, error, previous_error = carry
        return (step < _MAX_ITERATIONS) & (error > _TOLERANCE) & ((error < previous_error) | (error > _STALLED))

    def advance(carry: tuple[Array, State, Array, Array]) -> tuple[Array, State, Array, Array]:
        step, state, previous_error, _ = carry
        next_step = step + 1
        state, error = improve(state)
        return next_step, state, error, previous_error

    start = jnp.array(0), first, jnp.array(jnp.inf), jnp.array(jnp.inf)
    return lax.while_loop(unconverged, advance, start)[1]
