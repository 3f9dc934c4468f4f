"""MOHA, the multi-objective hybrid algorithm of Cao, Tang, Zhu and Zhao (2023)."""

from functools import partial
from typing import Any

import equinox as eqx

from diffaero.errors import real_number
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

    def _n_local(self, size: int, generation: Any) -> Any:
        # The small term keeps a product that should be whole from being rounded down.
        return ((self.local_share + self.local_share**generation) * size + 1e-9) // 1
