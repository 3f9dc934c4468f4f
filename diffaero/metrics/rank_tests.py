"""Non-parametric statistical tests, which use only the order of results.

Lower is better, and infinities are allowed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # It loads `stats` at first use, which keeps that out of every import of diffaero.
from numpy.typing import ArrayLike

_EXACT_BELOW = 50


class RankSum(NamedTuple):
    """How one sample compares with another."""

    superiority: float
    """The fraction of all pairs that the first sample wins, a tie counting half (Vargha and Delaney's A)."""
    p: float


class Friedman(NamedTuple):
    """How treatments compare over blocks. Without two of each there is no test, and its figures are NaN."""

    mean_ranks: np.ndarray
    statistic: float
    p: float


def rank_sum(first: ArrayLike, second: ArrayLike) -> RankSum:
    """The two-sided Wilcoxon rank-sum (Mann-Whitney) test of two independent samples.

    It is exact for samples of under 50 without ties, and otherwise normal, corrected for ties and continuity.
    """
    sizes = (np.size(first), np.size(second))
    ranks = scipy.stats.rankdata(np.append(first, second))
    distinct = len(np.unique(ranks))
    if distinct == 1:
        return RankSum(0.5, 1.0)
    method = "exact" if distinct == len(ranks) and max(sizes) < _EXACT_BELOW else "asymptotic"
    losses, p = scipy.stats.mannwhitneyu(ranks[: sizes[0]], ranks[sizes[0] :], method=method)
    return RankSum(1 - float(losses) / math.prod(sizes), float(p))


def holm(p: ArrayLike) -> np.ndarray:
    """A family of p-values, adjusted to control the family-wise error rate (Holm 1979)."""
    p = np.asarray(p, float)
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def friedman(values: ArrayLike) -> Friedman:
    """Friedman's test of shape (blocks, treatments): chi-squared, corrected for ties. SciPy's needs three columns."""
    ranks = scipy.stats.rankdata(values, axis=1)
    if min(ranks.shape) < 2:
        return Friedman(ranks.mean(axis=0), math.nan, math.nan)
    degrees_of_freedom = ranks.shape[1] - 1
    deviations = ranks - ranks.mean()
    statistic = degrees_of_freedom * np.sum(deviations.sum(axis=0) ** 2) / (np.sum(deviations**2) or 1)
    return Friedman(ranks.mean(axis=0), float(statistic), float(scipy.stats.chi2.sf(statistic, degrees_of_freedom)))


def quartiles(values: ArrayLike) -> np.ndarray:
    """The lower quartile, median and upper quartile along the first axis. One that touches +infinity is infinite."""
    levels = [0.25, 0.5, 0.75]
    upper = np.quantile(np.asarray(values, float), levels, axis=0, method="higher")
    return np.where(upper == np.inf, np.inf, np.quantile(np.nan_to_num(values, posinf=1e300), levels, axis=0))
