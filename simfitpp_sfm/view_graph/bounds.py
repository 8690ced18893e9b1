"""How far beyond the threshold the scene's matches are still true.

Real noise has a heavier tail than a Gaussian. Wrong matches, near misses among them, lie about evenly at every small
residual, so their density can be read off far out. Nearer in, whatever exceeds that floor is true.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.geometry.match_blocks import count_grades
from ..two_view.records import FAR, REACH, STEPS
from ..two_view.table import Verdicts

FLOOR_FROM = 4  # thresholds, or ten sigma. What is true out there only raises the floor, which errs on the safe side
SURE = 0.99
MOST_PX = 4.0  # COLMAP's mappers drop observations that are further off


class Bounds(NamedTuple):
    """In thresholds: up to where a match is all but surely true, and up to where it is likelier true than false."""

    sure: float
    likely: float


def learn_bounds(verdicts: Verdicts, threshold_px: float) -> Bounds:
    """Under a guessed lens a residual also holds errors that the mapper will remove, so its own limit decides."""
    accepted, counts = verdicts.accepted, np.zeros(FAR + 1, np.int64)
    guessed = 2 * np.count_nonzero(verdicts.facts["calibrated"][accepted]) < np.count_nonzero(accepted)
    count_grades(
        verdicts.grades, verdicts.facts["grades_at"][accepted, 0], verdicts.facts["num_matches"][accepted], counts
    )
    near = counts[STEPS : int(min(FLOOR_FROM, MOST_PX / threshold_px) * STEPS)]
    far = counts[FLOOR_FROM * STEPS : REACH * STEPS]
    floor = (far.sum() + 1) / len(far)

    def bound(share_true: float) -> float:
        """Summing what each step gains needs no smoothing, however few the matches."""
        gains = np.cumsum([0, *(near - floor / (1 - share_true))])
        return 1 + int(gains.argmax()) / STEPS

    return Bounds(
        sure=bound(SURE), likely=max(min(MOST_PX / threshold_px, float(REACH)), 1.0) if guessed else bound(0.5)
    )
