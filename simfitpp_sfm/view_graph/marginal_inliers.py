"""Which of the matches beyond the threshold to store.

A wrong match harms a model where it joins an established track. So that takes a match that is surely true. One that is
only likely must be confirmed by a third view: either it closes a track, or it merely starts one, which a mapper uses
only if all three views agree on a point.
"""

import numpy as np

from ..geometry.tracks import Tracks
from ..kernels.geometry.match_blocks import count_grades
from ..kernels.geometry.union_find import admit
from ..scene import Scene, has_known_poses, spans
from ..two_view.quantised_residuals import FAR, REACH, STEPS, Bounds
from ..two_view.table import Verdicts
from .edges import Links

FLOOR_FROM = 4  # thresholds, or ten sigma. What is true out there only raises the floor, which errs on the safe side
SURE = 0.99
MOST_PX = 4.0  # COLMAP's mappers drop observations that are further off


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
