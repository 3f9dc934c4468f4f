"""Optimisers by name."""

import dataclasses
from typing import Any

from diffaero import optimizers
from diffaero.errors import unknown_name
from diffaero.optimizers import Optimizer

OPTIMIZERS: dict[str, type[Optimizer]] = {
    "tandem": optimizers.TANDEM,
    "moha": optimizers.MOHA,
    "mogba": optimizers.MOGBA,
    "nsga2": optimizers.NSGA2,
    "nsga3": optimizers.NSGA3,
    "moead": optimizers.MOEAD,
    "rvea": optimizers.RVEA,
    "sms-emoa": optimizers.SMSEMOA,
    "age-moea2": optimizers.AGEMOEA2,
    "mm-ipde": optimizers.MMIPDE,
    "mogwo": optimizers.MOGWO,
    "mssa": optimizers.MSSA,
    "wz-haga": optimizers.WZHAGA,
    "cma-paes-haga": optimizers.CMAPAESHAGA,
    "theta-dea": optimizers.THETADEA,
    "g-nsga2": optimizers.GNSGA2,
    "r-nsga2": optimizers.RNSGA2,
    "wv-moea-p": optimizers.WVMOEAP,
    "lbfgsb": optimizers.LBFGSB,
    "optax": optimizers.OPTAX,
    "cma-es": optimizers.CMAES,
    "de": optimizers.DE,
    "pso": optimizers.PSO,
    "pbil": optimizers.PBIL,
    "gs-moha": optimizers.GSMOHA,
    "ego": optimizers.EGO,
    "turbo": optimizers.TURBO,
}


def optimizer_class(name: str) -> type[Optimizer]:
    """The optimiser of this name, in any letter case. Until a problem is known, `auto` stands for MOHA."""
    known = {"auto": optimizers.MOHA} | OPTIMIZERS
    if str(name).lower() not in known:
        raise unknown_name("optimizer", name, known)
    return known[name.lower()]


def default_settings(kind: type[Optimizer]) -> dict[str, Any]:
    """The settings of an optimiser, with their defaults."""
    return {field.name: field.default for field in dataclasses.fields(kind)}


def get_optimizer(name: str, /, **settings: Any) -> Optimizer:
    """The optimiser of this name with these settings."""
    kind = optimizer_class(name)
    unknown = settings.keys() - default_settings(kind)
    if unknown:
        raise unknown_name(f"{name} setting", next(iter(unknown)), default_settings(kind))
    return kind(**settings)


def name_of(optimizer: Optimizer) -> str:
    """The name of a built-in optimiser, or the qualified name of another's class."""
    kind = type(optimizer)
    for name, known in OPTIMIZERS.items():
        if known is kind:
            return name
    return f"{kind.__module__}.{kind.__name__}"
