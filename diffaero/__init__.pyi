from . import flutter, metrics, optimizers, surrogates
from .core.problem import Evaluation, Problem
from .core.variables import Variable
from .errors import InputError
from .physics.flow.analysis import solve_flow
from .problems.airfoil.coordinate_file import read_airfoil, write_airfoil
from .problems.registry import get_problem
from .runs.api import load, minimize, resume
from .runs.result import Designs, Result
from .studies.api import study

__all__ = [
    "Designs",
    "Evaluation",
    "InputError",
    "Problem",
    "Result",
    "Variable",
    "flutter",
    "get_problem",
    "load",
    "metrics",
    "minimize",
    "optimizers",
    "read_airfoil",
    "resume",
    "solve_flow",
    "study",
    "surrogates",
    "write_airfoil",
]
