"""The human-powered-aircraft benchmark, called as its author's program is (github.com/Nobuo-Namura/hpa).

This package stands in for `hpa.problem`, with the classes `HPA101` to `HPA941`, and for `hpa.adapter`, with `PymooHPA`.
"""

from typing import Any

from diffaero.interop.hpa.benchmark import CLASSES

globals().update(CLASSES)
__all__ = list(CLASSES)


def __getattr__(name: str) -> Any:
    # pymoo is an extra, so it is imported only for those who ask for the adapter.
    if name != "PymooHPA":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from diffaero.interop.hpa.adapter import PymooHPA

    return PymooHPA
