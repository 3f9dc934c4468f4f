"""`diffaero list`."""

import textwrap
from typing import Any

from diffaero.cli.arguments import folder_options
from diffaero.optimizers.goals import follows_goals
from diffaero.optimizers.registry import OPTIMIZERS, default_settings
from diffaero.problems.hpa.catalogue import GOALS, KINDS, LIMITS
from diffaero.problems.hpa.problem import HPA
from diffaero.problems.registry import FAMILIES, PROBLEMS, default_options

_INDENT = " " * 17


def list_all() -> None:
    """Show the problems and optimisers, with their options."""
    print("Problems")
    families = {family: [kind.__name__.lower() for kind in kinds] for family, kinds in FAMILIES.items()}
    grouped = set(KINDS).union(*families.values())
    for name, builder in PROBLEMS.items():
        if name not in grouped:
            options = {option: value for option, value in default_options(builder).items() if option != "checksum"}
            _print_entry(name, builder, options)
    _print_entry("hpaNNN", HPA, default_options(HPA))
    _print_hpa_types()
    print("\nTest problems")
    for family, names in families.items():
        _print_entry(" ".join(names), family, default_options(family))
    print("\nOptimisers (auto, the default, chooses among them and says why; as a rule it is tandem)")
    for name, kind in OPTIMIZERS.items():
        settings = {setting: value for setting, value in default_settings(kind).items() if setting != "goals"}
        _print_entry(name, kind, settings)
    able = ", ".join(name for name, kind in OPTIMIZERS.items() if follows_goals(kind))
    print("", textwrap.fill(f"These follow --goal: {able}", 100, break_on_hyphens=False), sep="\n")


def _print_entry(name: str, documented: object, defaults: dict[str, Any]) -> None:
    def show(option: str, value: Any) -> str:
        if isinstance(value, tuple):
            value = ",".join(map(str, value))
        if value is None:
            return f"{option}={'DIR' if option in folder_options(documented) else 'N'}"
        return f"{option}={str(value).lower()}"

    summary = (documented.__doc__ or "").partition("\n")[0]
    label = textwrap.fill(name, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    print((label.ljust(len(_INDENT)) if len(label) < len(_INDENT) else f"{label}\n{_INDENT}") + summary)
    if defaults:
        print(f"{_INDENT}  {'  '.join(show(*item) for item in defaults.items())}")


def _print_hpa_types() -> None:
    indent = f"{_INDENT}  "
    print(f"{indent}A twin has its type's constraints as a penalty. + marks an objective that is maximised.")
    print(f"{indent}type    twin    {'constraints':<34}objectives")
    twins = {(kind.goals, kind.limits): kind.name for kind in KINDS.values() if kind.penalized}
    for kind in (kind for kind in KINDS.values() if not kind.penalized):
        limits = " ".join(LIMITS[number][0].removeprefix("g_") for number in kind.limits)
        goals = " ".join("+" * goal.maximize + goal.name for goal, _ in map(GOALS.__getitem__, kind.goals))
        print(f"{indent}{kind.name}  {twins[kind.goals, kind.limits]}  {limits:<34}{goals}")
