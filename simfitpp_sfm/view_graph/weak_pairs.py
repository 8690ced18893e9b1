"""Keep topped-up pairs only where the scene needs them.

A true pair just short of the mappers' minimum is topped up with its next-best matches, which lie beyond the threshold
and are sometimes wrong. That is worth it to hold a scene together, and nowhere else.
"""

from collections.abc import Collection

import numpy as np

from ..scene import ImagePair, Scene, image_numbers
from ..two_view.records import FEW_INLIERS
from ..two_view.table import Verdicts
from .edges import joining

WELL_CONNECTED = 3  # pairs; the global mapper places an image by tracks of three views


def drop_spare_top_ups(scene: Scene, verdicts: Verdicts, unstored: Collection[ImagePair]) -> None:
    """Reject the topped-up pairs whose images are connected, and well, without them.

    The mapper will not see the `unstored` pairs, so they connect nothing.
    """
    rows = verdicts.strength_order
    rows = rows[~np.isin(rows, verdicts.rows(pair for pair in unstored if pair in verdicts))] if unstored else rows
    topped_up = verdicts.facts["topped_up"][rows]
    if not topped_up.any():
        return
    rows, sound = np.concatenate([rows[~topped_up], rows[topped_up]]), np.count_nonzero(~topped_up)
    ends = image_numbers(scene, verdicts.at(rows))
    joins, degree = joining(ends, len(scene.images))[0], np.bincount(ends[:sound].ravel(), minlength=len(scene.images))
    for at in range(sound, len(rows)):
        if joins[at] or degree[ends[at]].min() < WELL_CONNECTED:
            degree[ends[at]] += 1
        else:
            verdicts.reject(rows[at], FEW_INLIERS)
