"""Which of the matches beyond the threshold to store.

A wrong match harms a model where it joins an established track. So that takes a match that is surely true. One that is
only likely must be confirmed by a third view: either it closes a track, or it merely starts one, which a mapper uses
only if all three views agree on a point.
"""

import numpy as np

from ..geometry.tracks import Tracks
from ..kernels.geometry.union_find import admit
from ..scene import Scene, has_known_poses, spans
from ..two_view.records import STEPS
from ..two_view.table import Verdicts
from .bounds import Bounds
from .edges import Links


def admit_tails(scene: Scene, verdicts: Verdicts, bounds: Bounds) -> None:
    """Under known poses no match can bend the model, so all likely ones are stored."""
    links, limits, facts = Links(scene, verdicts), (bounds.sure * STEPS, bounds.likely * STEPS), verdicts.facts
    tracks = Tracks.of_scene(links)
    guard = tracks.of_node[: 0 if has_known_poses(scene) else None], tracks.sizes
    for span in spans(facts["num_matches"][links.rows]):
        rows, nodes = links.rows[span], links.offsets[links.ends[span, :, None] + np.arange(2)]
        block, admitted = scene.match_block(links.pairs[span]), np.zeros(len(rows), np.int64)
        admit(*block, nodes, verdicts.grades, facts["grades_at"][rows, 0], limits, *guard, admitted)
        facts["num_inliers"][rows, 0] += admitted
    facts["num_poses"][links.rows] = 1  # the scene has chosen
