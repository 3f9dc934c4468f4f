"""Kriging surrogates, with and without gradients. docs/surrogates.md says which to choose."""

from diffaero.surrogates.kinds import GEK, GEKPLS, KPLS, IndirectGEK, Kriging, load

__all__ = ["GEK", "GEKPLS", "KPLS", "IndirectGEK", "Kriging", "load"]
