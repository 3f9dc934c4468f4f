"""The public interface, as interface.txt and problems.txt list it.

The listings have no annotations and nothing of another library's, as those differ between its versions.
"""

import enum
import hashlib
import importlib
import inspect
import json
from pathlib import Path

import jax
import msgspec
import pytest
import typer
from msgspec import inspect as schema
from pymoo.core.problem import Problem as PymooBase

import diffaero as da
from diffaero.cli.app import app
from diffaero.core.description import Description, Objective
from diffaero.core.problem import HostProblem
from diffaero.core.variables import Space
from diffaero.core.verification import Recheck
from diffaero.interop import hpa
from diffaero.interop.openmdao import ProblemComponent
from diffaero.interop.pymoo import PymooProblem
from diffaero.optimizers import Optimizer, Population
from diffaero.optimizers.goals import Steerable, follows_goals
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.physics.flow.result import Flow
from diffaero.physics.geometry.section import Section
from diffaero.problems import solver_file
from diffaero.problems.airfoil.problem import NACA0012
from diffaero.problems.registry import PROBLEMS, default_options
from diffaero.problems.synthetic.base import Synthetic
from diffaero.runs.result import Failure
from diffaero.studies import study_file
from diffaero.surrogates.model import CrossValidation, Model, Surrogate
from diffaero.wing import WingProblem
from diffaero.wing.recovery import Laid, Recovery
from diffaero.wing.schema import GivenWing

# Each public module, with the classes that users meet through it though its `__all__` does not name them.
MODULES = {
    "diffaero": [Description, Objective, Space, HostProblem, NACA0012, Synthetic, Failure, Recheck, Section, Flow],
    "diffaero.metrics": [],
    "diffaero.optimizers": [Steerable],
    "diffaero.surrogates": [Surrogate, Model, CrossValidation],
    "diffaero.flutter": [],
    "diffaero.wing": [Recovery, Laid],
    "diffaero.interop.pymoo": [],
    "diffaero.interop.scipy": [],
    "diffaero.interop.openmdao": [],
}
BASES = (da.Problem, HostProblem, da.Designs, Optimizer, Steerable, Surrogate, ValueError)
# Users do not call these classes, so their constructors may change.
NOT_CALLED = {da.InputError, da.Problem, da.Result, da.flutter.Stability, da.flutter.Wing, Optimizer}
NOT_CALLED |= {Description, Objective, Space, HostProblem, NACA0012, Synthetic, Steerable, Surrogate, Model}
# These members serve other modules or libraries, and lack an underscore only for that reason.
INTERNAL = {
    da.Problem: "batching compute compute_for_search described_as is_costly outputs recheck suits_descent "
    "default_design find_warnings unused_outputs",
    da.Variable: "allows legal_values",
    da.flutter.Planform: "at locate normals points station_normals trapezoid widths",
    da.flutter.Wing: "arguments discretized held_twist",
    HostProblem: "solver",
    Model: "lower n_samples outputs padded widths",
    NACA0012: "model rechecked",
    Optimizer: "one_objective favours_converged",
    Population: "best_first blanked join take violations",
    ProblemComponent: "compute compute_partials setup setup_partials",
    PymooProblem: "name",
    Space: "has_discrete is_legal levels lower ordered relaxed_bounds to_unit upper values",
    Surrogate: "condition train tune uses_gradients",
    Synthetic: "shift",
    WingProblem: "analysis parametrization precomputed",
}


class Written(str):
    """A default, which prints as it is written in Python."""

    def __new__(cls, value):
        if isinstance(value, msgspec.Struct) and value == type(value)():
            return super().__new__(cls, f"{type(value).__name__}()")
        return super().__new__(cls, repr(value).replace("'", '"').replace("<factory>", "{}"))

    __repr__ = str.__str__


def signature(function):
    if isinstance(function, type) and inspect.isfunction(function.__init__):
        function = function.__init__
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else Written(p.default))
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return inspect.Signature(bare)


def members(kind):
    """The public attributes of a class, and its methods with their arguments."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("diffaero")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    names -= {name for base in ours for name in INTERNAL.get(base, "").split()}
    public = {name: getattr(kind, name, None) for name in names if not name.startswith("_") or name == "__call__"}
    return {f"{name}{signature(value)}" if callable(value) else name for name, value in public.items()}


def entries(name, thing, attributes=()):
    """A line for a public name, and one for each of its members that neither its base nor its arguments give."""
    if inspect.ismodule(thing) or not thing.__module__.startswith("diffaero"):
        return [name]
    if not isinstance(thing, type):
        return [f"{name}{signature(thing)}"]
    if issubclass(thing, enum.Enum):
        return [name, *(f"{name}.{item.name} = {item.value}" for item in thing)]
    head, own = name, members(thing).union(attributes)
    if thing not in NOT_CALLED:
        head, own = f"{name}{signature(thing)}", own - set(signature(thing).parameters)
    if base := next((base for base in thing.__mro__[1:] if base in BASES), None):
        head, own = f"{head} < {base.__name__}", own - members(base)
    return [head, *(f"{name}.{member}" for member in sorted(own))]


def names_in(path):
    module = importlib.import_module(path)
    things = {name: getattr(module, name) for name in sorted(module.__all__)}
    things |= {kind.__name__: kind for kind in MODULES[path]}
    return [line for name, thing in things.items() for line in entries(name, thing)]


def aircraft_entries(name, instance):
    """These classes set their attributes on the instance."""
    attributes = [key for key in vars(instance).keys() - vars(PymooBase()).keys() if not key.startswith("_")]
    return entries(name, type(instance), attributes)


def aircraft():
    first = aircraft_entries("HPA101", hpa.HPA101())
    alike = [name for name in hpa.__all__ if aircraft_entries("HPA101", getattr(hpa, name)()) == first]
    return {
        "diffaero.interop.hpa": first + aircraft_entries("PymooHPA", hpa.PymooHPA("HPA101")),
        "classes like HPA101": alike,
    }


def problem_names():
    for name, builder in sorted(PROBLEMS.items()):
        yield " ".join([name, *(f"{option}={Written(value)}" for option, value in default_options(builder).items())])


def optimizer_names():
    for name, kind in sorted(OPTIMIZERS.items()):
        yield f"{name} is {kind.__name__}" + ", and follows goals" * follows_goals(kind)


def commands():
    program = typer.main.get_command(app)
    for name, command in [("diffaero", program), *sorted(program.commands.items())]:
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield " ".join(
            [name, *(p.metavar.strip("[]") if p.required else f"[{p.metavar.strip('[]')}]" for p in arguments)]
        )
        for option in sorted((p for p in command.params if p not in arguments), key=lambda p: p.opts):
            notes = ["required"] * option.required + ["repeats"] * option.multiple + ["switch"] * option.is_flag
            notes += [f"by default {option.default}"] * (option.default is not None)
            yield ", ".join([f"{name} {' '.join(option.opts + option.secondary_opts)}", *notes])


def keys(kind, path=""):
    """The keys below a node of msgspec's description of a file, and the words that a key may have."""
    match kind:
        case schema.UnionType():
            for member in kind.types:
                yield from keys(member, path)
        case schema.Metadata():
            yield from keys(kind.type, path)
        case schema.ListType() | schema.VarTupleType():
            yield from keys(kind.item_type, path)
        case schema.DictType():
            yield from keys(kind.value_type, f"{path}.NAME")
        case schema.LiteralType():
            yield f"{path[1:]} is one of {', '.join(sorted(kind.values))}"
        # A variable may stand for any number, and its keys are listed once, under `variables`.
        case schema.StructType() if kind.cls.__name__ != "Free" or path == ".variables.NAME":
            tag = [f'{kind.tag_field} = "{kind.tag}"'] if kind.tag else []
            names = (field.encode_name + "*" * field.required for field in kind.fields)
            yield f"{path[1:] or 'top level'}: {', '.join([*tag, *names])}"
            for field in kind.fields:
                yield from keys(field.type, f"{path}.{field.encode_name}")


def test_the_interface_is_as_listed(assert_listed):
    sections = {path: names_in(path) for path in MODULES} | aircraft()
    sections |= {"problems": problem_names(), "optimizers": optimizer_names(), "commands": commands()}
    sections["keys of a wing file, with * if required"] = keys(schema.type_info(GivenWing))
    sections["keys of a solver file, with * if required"] = keys(schema.type_info(solver_file._File))
    sections["keys of a study file"] = [
        f"top level: {', '.join(study_file._KEYS)}",
        f"problems: {', '.join([*study_file._ENTRY_KEYS, *study_file._TERMS])}, and the problem's options",
        f"optimizers: {', '.join(study_file._ENTRY_KEYS)}, and the optimiser's settings",
        f"indicator is one of {', '.join(sorted(study_file.INDICATORS))}",
    ]
    assert_listed("interface.txt", sections, only_grows=True)


def test_only_a_last_argument_a_key_or_a_word_may_be_added_to_a_line(extends):
    old = "Case(mach=None, speed=None, *, fuel=1.0) < Table"
    assert extends(old, "Case(mach=None, speed=None, gust=0, *, height=0, fuel=1.0) < Table")
    assert not extends(old, "Case(mach=None, gust=0, speed=None, *, fuel=1.0) < Table")
    assert not extends(old, "Case(mach=None, speed=None, *, fuel=0.5) < Table")
    assert not extends(old, "Case(mach=None, speed=None) < Table")
    assert not extends("load(folder)", "load(folder, version)")
    assert not extends("fuel: mass, range", "fuel: mass, range, kind*")
    assert extends("aero is one of a, c", "aero is one of a, b, c")
    assert not extends("aero is one of a, c", "aero is one of a, b")


def columns(description):
    """A stored run resumes only while its problem has these. The digest covers every field of every variable."""
    digest = hashlib.sha256(json.dumps(msgspec.to_builtins(description.variables)).encode()).hexdigest()[:8]
    objectives = (f"{'+' * o.maximize}{o.name}" + f" [{o.unit}]" * bool(o.unit) for o in description.objectives)
    parts = [
        f"{len(description.variables)} variables {digest}",
        ", ".join(objectives),
        " ".join(description.constraints),
    ]
    return "; ".join(filter(None, parts))


@pytest.mark.slow
def test_the_problems_have_the_listed_variables_and_outputs(assert_listed):
    problems = {name: da.get_problem(name) for name in sorted(PROBLEMS)}
    sections = {"columns, with + if maximised": [f"{name}: {columns(p.description)}" for name, p in problems.items()]}
    analysed = {name: problems[name] for name in ("goland", "hpa201", "latcon")}
    analysed["wing-format-1.toml"] = da.get_problem(Path(__file__).parents[1] / "data" / "wing-format-1.toml")
    for name, problem in analysed.items():
        outputs, units = jax.eval_shape(problem.analyze, problem.lower), problem.output_units
        lines = [f"{key} {outputs[key].shape} {units.get(key, '')}".rstrip() for key in sorted(outputs)]
        sections[f"outputs of {name}"] = lines
    assert_listed("problems.txt", sections)
