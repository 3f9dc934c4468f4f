"""The optimisers, and the ask/tell interface that they share."""

from diffaero.optimizers.evolutionary.age_moea2 import AGEMOEA2
from diffaero.optimizers.evolutionary.mm_ipde import MMIPDE
from diffaero.optimizers.evolutionary.moead import MOEAD
from diffaero.optimizers.evolutionary.nsga import NSGA2, NSGA3
from diffaero.optimizers.evolutionary.rvea import RVEA
from diffaero.optimizers.evolutionary.sms_emoa import SMSEMOA
from diffaero.optimizers.evolutionary.swarm import MOGWO, MSSA
from diffaero.optimizers.hybrid.gs_moha import GSMOHA
from diffaero.optimizers.hybrid.mogba import MOGBA
from diffaero.optimizers.hybrid.moha import MOHA
from diffaero.optimizers.hybrid.tandem.method import TANDEM
from diffaero.optimizers.interface import Merit, Optimizer, Population, Query, Reply
from diffaero.optimizers.preference.haga import CMAPAESHAGA, WZHAGA
from diffaero.optimizers.preference.nsga import GNSGA2, RNSGA2
from diffaero.optimizers.preference.theta_dea import THETADEA
from diffaero.optimizers.preference.wv_moea_p import WVMOEAP
from diffaero.optimizers.single.cma_es import CMAES
from diffaero.optimizers.single.de import DE
from diffaero.optimizers.single.lbfgsb import LBFGSB
from diffaero.optimizers.single.optax import OPTAX
from diffaero.optimizers.single.pbil import PBIL
from diffaero.optimizers.single.pso import PSO
from diffaero.optimizers.surrogate.bayesian import EGO, TURBO

__all__ = [
    "AGEMOEA2",
    "CMAES",
    "CMAPAESHAGA",
    "DE",
    "EGO",
    "GNSGA2",
    "GSMOHA",
    "LBFGSB",
    "MMIPDE",
    "MOEAD",
    "MOGBA",
    "MOGWO",
    "MOHA",
    "MSSA",
    "NSGA2",
    "NSGA3",
    "OPTAX",
    "PBIL",
    "PSO",
    "RNSGA2",
    "RVEA",
    "SMSEMOA",
    "TANDEM",
    "THETADEA",
    "TURBO",
    "WVMOEAP",
    "WZHAGA",
    "Merit",
    "Optimizer",
    "Population",
    "Query",
    "Reply",
]
