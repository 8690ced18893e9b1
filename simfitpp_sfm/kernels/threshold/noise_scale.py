"""Sigma from the median of squared residuals that a threshold has truncated, as in SIMFIT++ (Edstedt, 2025)."""

import math

import numpy as np

from .. import arrays
from ..algebra import Array
from ..compiling import inline, kernel

FEWEST_RATIO = 5.0  # of threshold^2 to median: the correction has no fixed point up to 4, and is wild just above
STEPS = 5  # towards the fixed point, as in the author's code


@inline
def _chi2_quantile(q: float) -> float:
    """For one degree of freedom and q up to 0.5, by Newton's method on erf."""
    x = q
    for _ in range(5):
        x -= (math.erf(x) - q) * math.exp(x * x) * math.sqrt(math.pi) / 2
    return 2 * x * x


@kernel
def median_sigma(squared: Array, threshold: float, corrected: bool) -> float:
    """Sigma from the squared residuals below `threshold`; NaN if there are none.

    Truncation turns their median into a lower quantile q of the whole distribution. `corrected` finds q as the
    paper's fixed point; otherwise q is 0.5, as in SIMFIT.
    """
    kept, found = np.empty(len(squared)), 0
    for value in squared:
        kept[found] = value
        found += value < threshold**2
    if found == 0:
        return math.nan
    median, q = arrays.median(kept[:found]), 0.5
    if corrected and 0 < FEWEST_RATIO * median <= threshold**2:
        for _ in range(STEPS):
            q = math.erf(threshold * math.sqrt(_chi2_quantile(q) / median / 2)) / 2
    return math.sqrt(median / _chi2_quantile(q))
