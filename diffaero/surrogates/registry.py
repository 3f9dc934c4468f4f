"""Surrogates by name."""

from diffaero.surrogates.interface import Surrogate
from diffaero.surrogates.kinds import GEK, GEKPLS, KPLS, IndirectGEK, Kriging

SURROGATES: dict[str, type[Surrogate]] = {
    "kriging": Kriging,
    "kpls": KPLS,
    "gekpls": GEKPLS,
    "indirect-gek": IndirectGEK,
    "gek": GEK,
}
