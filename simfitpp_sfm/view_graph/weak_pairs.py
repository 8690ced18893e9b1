"""Keep topped-up pairs only where the scene needs them.

A true pair just short of the mappers' minimum is topped up with its next-best matches, which lie beyond the threshold
and are sometimes wrong. That is worth it to hold a scene together, and nowhere else.
"""

from collections import Counter
from collections.abc import Collection

from scipy.cluster.hierarchy import DisjointSet

from ..scene import ImagePair
from ..two_view.verdict import Verdicts

WELL_CONNECTED = 3  # pairs; the global mapper places an image by tracks of three views


def drop_spare_top_ups(verdicts: Verdicts, unstored: Collection[ImagePair]) -> Verdicts:
    """The rejections of topped-up pairs whose images are connected, and well, without them.

    The mapper will not see the `unstored` pairs, so they connect nothing.
    """
    accepted = [pair for pair, verdict in verdicts.items() if verdict.geometries and pair not in unstored]
    if not any(verdicts[pair].topped_up for pair in accepted):
        return {}
    accepted.sort(key=lambda pair: (verdicts[pair].topped_up, verdicts[pair].log_false_alarms or 0.0, pair))
    components = DisjointSet(name for pair in accepted for name in pair)
    degree, dropped = Counter[str](), {}
    for pair in accepted:
        needed = components.merge(*pair) or min(degree[pair.name1], degree[pair.name2]) < WELL_CONNECTED
        if needed or not verdicts[pair].topped_up:
            degree.update(pair)
        else:
            dropped[pair] = verdicts[pair].rejected("few_inliers")
    return dropped
