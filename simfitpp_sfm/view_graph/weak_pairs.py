"""Keep topped-up pairs only where the scene needs them.

A true pair just short of the mappers' minimum is topped up with its next-best matches, which lie beyond the threshold
and are sometimes wrong. That is worth it to hold a scene together, and nowhere else.
"""

from collections import Counter
from collections.abc import Mapping

from scipy.cluster.hierarchy import DisjointSet

from ..scene import Array
from ..two_view.verdict import Verdict

WELL_CONNECTED = 3  # pairs; the global mapper places an image by tracks of three views


def drop_spare_top_ups(pairs: Array, num_images: int, verdicts: Mapping[int, Verdict]) -> dict[int, Verdict]:
    """The rejections of topped-up pairs whose images are connected, and well, without them."""
    accepted = [index for index, verdict in verdicts.items() if verdict.geometries]
    if not any(verdicts[index].topped_up for index in accepted):
        return {}
    accepted.sort(key=lambda index: (verdicts[index].topped_up, verdicts[index].log_false_alarms or 0.0, index))
    components, degree, dropped = DisjointSet(range(num_images)), Counter[int](), {}
    for index, (a, b) in zip(accepted, pairs[accepted].tolist(), strict=True):
        needed = components.merge(a, b) or min(degree[a], degree[b]) < WELL_CONNECTED
        if needed or not verdicts[index].topped_up:
            degree.update((a, b))
        else:
            dropped[index] = verdicts[index].rejected("few_inliers")
    return dropped
