"""The synthetic problems, by family."""

from collections.abc import Sequence

from diffaero.core.problem import Problem
from diffaero.problems.synthetic import dtlz, uf, wfg, zdt
from diffaero.problems.synthetic.minus import MinusDTLZ, MinusWFG, minus

_DTLZ = dtlz.DTLZ1, dtlz.DTLZ2, dtlz.DTLZ3, dtlz.DTLZ4, dtlz.DTLZ5, dtlz.DTLZ6, dtlz.DTLZ7
_WFG = wfg.WFG1, wfg.WFG2, wfg.WFG3, wfg.WFG4, wfg.WFG5, wfg.WFG6, wfg.WFG7, wfg.WFG8, wfg.WFG9

SYNTHETIC_FAMILIES: dict[type, Sequence[type[Problem]]] = {
    zdt.ZDT: (zdt.ZDT1, zdt.ZDT2, zdt.ZDT3, zdt.ZDT4, zdt.ZDT6),
    dtlz.DTLZ: _DTLZ,
    wfg.WFG: _WFG,
    uf.UF: (uf.UF1, uf.UF2, uf.UF3, uf.UF4, uf.UF5, uf.UF6, uf.UF7, uf.UF8, uf.UF9, uf.UF10),
    MinusDTLZ: [minus(kind) for kind in _DTLZ],
    MinusWFG: [minus(kind) for kind in _WFG],
}
