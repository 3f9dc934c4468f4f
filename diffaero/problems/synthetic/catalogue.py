"""The synthetic problems by family, with the Minus forms of Ishibuchi, Setoguchi, Masuda and Nojima (2017)."""

from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.problem import Problem
from diffaero.problems.synthetic import dtlz, uf, wfg, zdt
from diffaero.problems.synthetic.base import Stretched
from diffaero.problems.synthetic.dtlz import DTLZ
from diffaero.problems.synthetic.wfg import WFG

_DTLZ = dtlz.DTLZ1, dtlz.DTLZ2, dtlz.DTLZ3, dtlz.DTLZ4, dtlz.DTLZ5, dtlz.DTLZ6, dtlz.DTLZ7
_WFG = wfg.WFG1, wfg.WFG2, wfg.WFG3, wfg.WFG4, wfg.WFG5, wfg.WFG6, wfg.WFG7, wfg.WFG8, wfg.WFG9


class Minus(Stretched):
    """A problem with every objective negated. Its optimum is where the original is worst."""

    original: DTLZ | WFG

    def __init__(self, original: DTLZ | WFG, shift: bool) -> None:
        self.original = original
        options = dict(original.description.options or (), shift=shift)
        del options["n_var"]
        super().__init__(np.column_stack([original.lower, original.upper]), original.worst_fractions(), **options)

    def _objectives(self, position: Array, fraction: Array) -> Array:
        return -self.original.compute(jnp.concatenate([position, fraction * self.upper[len(position) :]]))[0]

    def _front(self, n_points: int) -> np.ndarray:
        return -self.original.far_front(n_points)


class MinusDTLZ(Minus):
    """The DTLZ problems with every objective negated, which turns their fronts over."""

    negates: ClassVar[type[DTLZ]]

    def __init__(self, *, n_var: int | None = None, n_obj: int = 3, shift: bool = False) -> None:
        super().__init__(self.negates(n_var=n_var, n_obj=n_obj), shift)


class MinusWFG(Minus):
    """The WFG problems with every objective negated."""

    negates: ClassVar[type[WFG]]

    def __init__(self, *, n_var: int | None = None, n_obj: int = 3, k: int | None = None, shift: bool = False) -> None:
        super().__init__(self.negates(n_var=n_var, n_obj=n_obj, k=k), shift)


def _minus(original: type[DTLZ | WFG]) -> type[Minus]:
    """The Minus form of a kind of problem."""
    family = MinusDTLZ if issubclass(original, DTLZ) else MinusWFG
    return type(f"Minus-{original.__name__}", (family,), {"negates": original, "__module__": __name__})


SYNTHETIC_FAMILIES: dict[type, Sequence[type[Problem]]] = {
    zdt.ZDT: (zdt.ZDT1, zdt.ZDT2, zdt.ZDT3, zdt.ZDT4, zdt.ZDT6),
    DTLZ: _DTLZ,
    WFG: _WFG,
    uf.UF: (uf.UF1, uf.UF2, uf.UF3, uf.UF4, uf.UF5, uf.UF6, uf.UF7, uf.UF8, uf.UF9, uf.UF10),
    MinusDTLZ: [_minus(kind) for kind in _DTLZ],
    MinusWFG: [_minus(kind) for kind in _WFG],
}
