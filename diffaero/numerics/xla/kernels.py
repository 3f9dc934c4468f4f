"""Compiling a function of many small steps into a few kernels.

XLA's CPU runtime launches every fusion by itself, which for arrays of some hundred numbers costs more than the
arithmetic. But it compiles a call that is marked as small, loops and all, into one function. The mark is private to
XLA, which ends the process if it is misused, and this module leans on the structure of jaxprs too.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
from jax import lax
from jax.extend import core

from diffaero.numerics.xla.versions import in_use

# From this size XLA hands a reduction to a library, which a small call cannot hold.
_LARGE = 4096
# Nor can it hold empty arrays, or these.
_UNSUPPORTED = (
    "scatter",
    "sort",
    "top_k",
    "dot_general",
    "conv_",
    "fft",
    "cholesky",
    "triangular_solve",
    "custom_vmap",
)


def in_few_kernels(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of pytrees of arrays, faster on a CPU. Its results have no derivatives: take those inside it.

    Of the factorisations, it may use only those of `numerics.dense`.
    """
    if not in_use("kernels"):
        return function

    def run(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        jaxpr = traced.jaxpr
        values = [*traced.consts, *jax.tree.leaves(arguments)]
        given = dict(zip([*jaxpr.constvars, *jaxpr.invars], values, strict=True))
        traced, inputs = _program(jaxpr, given, jaxpr.eqns, jaxpr.outvars)
        plain = core.jaxpr_as_fun(traced)
        grouped = jax.custom_batching.custom_vmap(
            lambda *leaves: lax.platform_dependent(*leaves, cpu=partial(_in_stages, traced), default=plain)
        )

        @grouped.def_vmap
        def _(size: int, batched: list[bool], *leaves: Any) -> tuple[Any, Any]:
            axes = [0 if is_batched else None for is_batched in batched]
            results = jax.vmap(plain, axes, axis_size=size)(*leaves)
            return results, [True for _ in results]

        return jax.tree.unflatten(jax.tree.structure(shapes), grouped(*lax.stop_gradient(inputs)))

    return run


def _in_stages(traced: core.ClosedJaxpr, *arguments: Any) -> list[Any]:
    """Run the steps in stages, counted from the end: an even stage is one kernel, and an odd one what fits in none."""
    known = {core.Var(v.aval): value for v, value in zip(traced.jaxpr.invars, arguments, strict=True)}
    steps: list[core.JaxprEqn] = []
    results = _inline(traced, list(known), known, steps)

    # Each step comes as late as it can, and those that nothing needs are dropped.
    needed_at = dict.fromkeys(_variables(results), 0)
    stages: dict[int, list[core.JaxprEqn]] = {}
    for step in reversed(steps):
        uses = [needed_at[v] for v in step.outvars if v in needed_at]
        if not uses:
            continue
        stage = max(uses)
        if _is_kernel(stage) != _fits(step):
            stage += 1
        stages.setdefault(stage, []).insert(0, step)
        needed_at |= {v: max(stage, needed_at.get(v, 0)) for v in _variables(step.invars)}

    def reads(stages: Any) -> list[core.Var]:
        return _variables([v for step in itertools.chain(*stages) for v in step.invars])

    while stages:
        stage = max(stages)
        steps = stages.pop(stage)
        later = {*reads(stages.values()), *_variables(results)}
        outputs = [v for step in steps for v in step.outvars if v in later]
        part, inputs = _program(traced.jaxpr, {v: known[v] for v in reads([steps]) if v in known}, steps, outputs)
        call = core.jaxpr_as_fun(part)
        if _is_kernel(stage):
            call = _one_kernel(call)
        known |= zip(outputs, call(*inputs), strict=True)
    return [known[v] if isinstance(v, core.Var) else v.val for v in results]


def _is_kernel(stage: int) -> bool:
    return stage % 2 == 0


def _program(
    source: core.Jaxpr, given: dict[Any, Any], steps: Sequence[core.JaxprEqn], outputs: Sequence[Any]
) -> tuple[core.ClosedJaxpr, list[Any]]:
    """Steps of `source` as a program, and its arguments: those of the `given` values that are not constants."""
    inputs = {v: value for v, value in given.items() if isinstance(value, jax.core.Tracer)}
    constants = {v: value for v, value in given.items() if v not in inputs}
    jaxpr = core.Jaxpr([*constants], [*inputs], outputs, steps, debug_info=source.debug_info.with_unknown_names())
    return core.ClosedJaxpr(jaxpr, [*constants.values()]), [*inputs.values()]


def _one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    from jax.experimental.scheduling_groups import xla_metadata_call

    # XLA ends the process if a small call leaves an argument unused. So this one hands them all to an inner call,
    # and a barrier keeps XLA from putting constants in their place.
    inner = xla_metadata_call(function, inlineable="false")
    small = xla_metadata_call(inner, inlineable="false", xla_cpu_small_call="true")
    return lambda *arguments: small(*lax.optimization_barrier(arguments))


def _inline(traced: core.ClosedJaxpr, inputs: list[Any], known: dict[Any, Any], steps: list[Any]) -> list[Any]:
    """Add a program's steps and constants under new names, opening calls that fit in no kernel. Name its results."""
    jaxpr = traced.jaxpr
    names = dict(zip(jaxpr.invars, inputs, strict=True)) | {v: core.Var(v.aval) for v in jaxpr.constvars}
    known |= zip(map(names.get, jaxpr.constvars), traced.consts, strict=True)

    def renamed(atoms: Sequence[Any]) -> list[Any]:
        return [names[v] if isinstance(v, core.Var) else v for v in atoms]

    for step in jaxpr.eqns:
        if step.primitive.name == "jit" and not _fits(step):
            outputs = _inline(step.params["jaxpr"], renamed(step.invars), known, steps)
        else:
            outputs = [core.Var(v.aval) for v in step.outvars]
            params = step.params
            if step.primitive.name == "scan" and not _fits(step):
                body = params["jaxpr"]
                params = params | {"jaxpr": jax.make_jaxpr(partial(_in_stages, body))(*body.in_avals)}
            steps.append(step.replace(invars=renamed(step.invars), outvars=outputs, params=params))
        names |= zip(step.outvars, outputs, strict=True)
    return renamed(jaxpr.outvars)


def _fits(step: core.JaxprEqn) -> bool:
    """Whether a small call can hold this step."""
    inner = [*core.jaxprs_in_params(step.params)]
    if step.primitive.name == "custom_linear_solve":
        inner = [step.params["jaxprs"].solve.jaxpr]
    return (
        (not step.primitive.name.startswith(_UNSUPPORTED) or _is_vector_times_matrix(step))
        and all(0 < getattr(v.aval, "size", 0) < _LARGE for v in (*step.invars, *step.outvars))
        and all(_fits(part) for jaxpr in inner for part in jaxpr.eqns)
    )


def _is_vector_times_matrix(step: core.JaxprEqn) -> bool:
    """XLA writes its own loop for that product, if it is real."""
    if step.primitive.name != "dot_general":
        return False
    ranks = [v.aval.ndim for v in step.invars if isinstance(v.aval, jax.core.ShapedArray) and v.aval.dtype == float]
    return len(ranks) == 2 and ranks[0] == 1 < ranks[1]


def _variables(atoms: Sequence[Any]) -> list[core.Var]:
    """Without repeats and literals."""
    return list(dict.fromkeys(v for v in atoms if isinstance(v, core.Var)))
