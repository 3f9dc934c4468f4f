"""The named outputs of a wing, gathered from its analyses."""

import dataclasses
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax.numpy as jnp
from jax import Array

from diffaero.errors import InputError, unknown_name
from diffaero.wing.analyses import ANALYSES
from diffaero.wing.analyses.base import NEEDS_CASES, Analysis, Output, WingAnalysis
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.structures import model_of

WingOutput = Output[WingAnalysis]


def _found_in(kind: type[Analysis], output: Output[Any]) -> WingOutput:
    """An analysis's output, as read from the whole wing."""
    is_valid = output.is_valid
    return dataclasses.replace(
        output,
        value=lambda wing: output.value(wing[kind]),
        is_valid=None if is_valid is None else lambda wing: is_valid(wing[kind]),
    )


_OF_THE_WING = {name: _found_in(kind, output) for kind in ANALYSES for name, output in kind.outputs.items()}
_OF_EACH_CASE = {name: _found_in(kind, output) for kind in ANALYSES for name, output in kind.case_outputs.items()}


def available_outputs(wing: PlainDesign) -> dict[str, WingOutput]:
    """Those that `analyze` gives."""
    return {name: output for name, output in _every_output(wing).items() if all(n.is_met(wing) for n in output.needs)}


def output_named(wing: PlainDesign, name: str) -> WingOutput:
    """One number that can be an objective or a constraint. `frequency_1` and so on are the entries of `frequencies`."""
    outputs = _every_output(wing)
    for index in range(model_of(wing).n_modes):
        entry = _reduced(outputs["frequencies"], itemgetter(index), jnp.all)
        outputs[f"frequency_{index + 1}"] = dataclasses.replace(entry, scale=1.0)
    if name not in outputs:
        if name in _OF_EACH_CASE:
            case = next(iter(wing.cases), "cruise")
            raise InputError(f"{name} belongs to a flight case. Put the case's name first, as in {case}_{name}.")
        raise unknown_name("output", name, outputs, "`diffaero analyze` lists them all.")
    for need in outputs[name].needs:
        if not need.is_met(wing):
            raise InputError(f"This wing has no output {name}. {need.remedy}")
    if not outputs[name].scale:
        raise InputError(f"{name} is not one number. Use an output such as frequency_1 or critical_speed.")
    return outputs[name]


def is_worst_case(name: str) -> bool:
    """Whether the output of this name is the worst over the flight cases."""
    return name in _OF_EACH_CASE and _OF_EACH_CASE[name].worst is not None


def _every_output(wing: PlainDesign) -> dict[str, WingOutput]:
    """Whether or not the wing meets their needs."""
    outputs = dict(_OF_THE_WING)
    for name, output in _OF_EACH_CASE.items():
        if output.worst is not None:
            worst = _reduced(output, output.worst, jnp.all)
            outputs[name] = dataclasses.replace(worst, needs=(NEEDS_CASES, *output.needs))
    for index, case in enumerate(wing.cases):
        for name, output in _OF_EACH_CASE.items():
            if f"{case}_{name}" in outputs:
                raise InputError(f"cases.{case} would give two outputs the name {case}_{name}. Rename the case.")
            outputs[f"{case}_{name}"] = _reduced(output, itemgetter(index), itemgetter(index))
    return outputs


def _reduced(output: WingOutput, of_value: Callable[[Array], Array], of_valid: Callable[[Array], Array]) -> WingOutput:
    """An output of one entry, or of the worst entry, of another."""
    is_valid = output.is_valid
    return dataclasses.replace(
        output,
        value=lambda wing: of_value(output.value(wing)),
        is_valid=None if is_valid is None else lambda wing: of_valid(is_valid(wing)),
    )
