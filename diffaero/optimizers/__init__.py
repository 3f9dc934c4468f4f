"""The optimisers, and the ask/tell interface that they share."""

from diffaero.optimizers.interface import Merit, Optimizer, Population, Query, Reply
from diffaero.optimizers.mogba import MOGBA
from diffaero.optimizers.moha import MOHA
from diffaero.optimizers.nsga2 import NSGA2
from diffaero.optimizers.nsga3 import NSGA3

__all__ = ["MOGBA", "MOHA", "NSGA2", "NSGA3", "Merit", "Optimizer", "Population", "Query", "Reply"]
