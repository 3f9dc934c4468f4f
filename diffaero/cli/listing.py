"""`diffaero list`."""

from typing import Any

from diffaero.optimizers.registry import OPTIMIZERS, default_settings
from diffaero.problems.registry import PROBLEMS, default_options


def list_all() -> None:
    """Show the problems and optimisers, with their options."""
    print("Problems")
    for name, builder in PROBLEMS.items():
        _print_entry(name, builder, default_options(builder))
    print("\nOptimisers (auto, the default, is moha)")
    for name, kind in OPTIMIZERS.items():
        _print_entry(name, kind, default_settings(kind))


def _print_entry(name: str, documented: object, defaults: dict[str, Any]) -> None:
    def show(option: str, value: Any) -> str:
        if isinstance(value, tuple):
            value = ",".join(map(str, value))
        return f"{option}=N" if value is None else f"{option}={str(value).lower()}"

    summary = (documented.__doc__ or "").partition("\n")[0]
    print(f"  {name:<8}{summary}\n  {'':<8}  {'  '.join(show(*item) for item in defaults.items())}")
