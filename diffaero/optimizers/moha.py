"""MOHA, the multi-objective hybrid algorithm of Cao, Tang, Zhu and Zhao (2023)."""

from functools import partial
from typing import Any

import equinox as eqx

from diffaero.errors import real_number, whole_number
from diffaero.optimizers.hybrid import Hybrid


class MOHA(Hybrid):
    """NSGA-III whose best members also take L-BFGS-B steps under random weights. The default.

    Attributes:
        local_share: P. In generation t, the best ⌊(P + Pᵗ) N⌋ of N members take gradient steps.
        local_iterations: the L-BFGS-B iterations that each of them takes.
        local_trials: the most evaluations in one line search.
    """

    local_share: float = eqx.field(
        default=0.1, static=True, converter=partial(real_number, "local_share", lowest=0, highest=1)
    )
    local_iterations: int = eqx.field(
        default=1, static=True, converter=partial(whole_number, "local_iterations", lowest=1, highest=1000)
    )
    local_trials: int = eqx.field(
        default=2, static=True, converter=partial(whole_number, "local_trials", lowest=1, highest=100)
    )

    def _n_local(self, size: int, generation: Any) -> Any:
        # The small term keeps a product that should be whole from being rounded down.
        return ((self.local_share + self.local_share**generation) * size + 1e-9) // 1
