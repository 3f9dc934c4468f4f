"""The analyses of a wing. Each is one module, with its checks, outputs, constraints, warnings and verification.

To add one, give it a table in the schema, an `Analysis` here, and a place in `ANALYSES`.
"""

from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import Analysis
from diffaero.wing.analyses.performance import Performance
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.analyses.statics import Statics
from diffaero.wing.analyses.strength import Strength

ANALYSES: tuple[type[Analysis], ...] = (Airframe, Performance, Stability, Strength, Statics)
"""Outputs and constraints come in this order. Stored runs hold the constraints by it, so a new one goes last."""
