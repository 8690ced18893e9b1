"""Marginal inliers: which of the matches beyond the threshold to store.

Real noise has a heavier tail than a Gaussian. Wrong matches, near misses among them, lie about evenly at every small
residual, so their density can be read off far out. Nearer in, whatever exceeds that floor is true.

A wrong match harms a model where it joins an established track. So that takes a match that is surely true. One that is
only likely must be confirmed by a third view: either it closes a track, or it merely starts one, which a mapper uses
only if all three views agree on a point.
"""

import numpy as np

from ..kernels.geometry.match_blocks import count_residuals
from ..kernels.geometry.union_find import admit
from ..scene import has_known_poses, spans
from ..step import Changes, State
from ..two_view.quantised_residuals import FAR, REACH, STEPS, InlierBounds
from ..two_view.table import GeometryTable
from .edges import Edges

FLOOR_FROM = 4  # thresholds, or ten sigma. What is true out there only raises the floor, which errs on the safe side
SURE = 0.99  # the share of true matches at a residual from which a match may join an established track
MOST_PX = 4.0  # COLMAP's mappers drop observations that are further off


def learn_inlier_bounds(state: State) -> Changes:
    """Only our own learned threshold leaves true matches out by design. Any other is meant as a limit."""
    if state.options.strict_inliers or state.options.method != "default" or state.threshold.source != "learned":
        return Changes()
    return Changes(inlier_bounds=bounds_of(state.geometries, state.threshold.threshold_px))


def bounds_of(geometries: GeometryTable, threshold_px: float) -> InlierBounds:
    """Find the bounds from the histogram of all residuals.

    Under guessed intrinsics a residual also holds errors that the mapper will remove, so the mapper's own limit
    decides.
    """
    accepted, counts = geometries.accepted, np.zeros(FAR + 1, np.int64)
    guessed = 2 * np.count_nonzero(geometries.records.calibrated[accepted]) < np.count_nonzero(accepted)
    count_residuals(
        geometries.residuals,
        geometries.records.residuals_at[accepted, 0],
        geometries.records.num_matches[accepted],
        counts,
    )
    near = counts[STEPS : int(min(FLOOR_FROM, MOST_PX / threshold_px) * STEPS)]
    far = counts[FLOOR_FROM * STEPS : REACH * STEPS]
    floor = (far.sum() + 1) / len(far)

    def bound(share_true: float) -> float:
        """Summing what each step gains needs no smoothing, however few the matches."""
        gains = np.cumsum([0, *(near - floor / (1 - share_true))])
        return 1 + int(gains.argmax()) / STEPS

    return InlierBounds(
        sure=bound(SURE), likely=max(min(MOST_PX / threshold_px, float(REACH)), 1.0) if guessed else bound(0.5)
    )


def admit_marginal_inliers(state: State) -> Changes:
    """Under known poses no match can distort the model, so all likely ones are stored."""
    if not (bounds := state.inlier_bounds):
        return Changes()
    scene, geometries = state.scene, state.geometries.copy(residuals=True)
    edges, limits, records = Edges(scene, geometries), (bounds.sure * STEPS, bounds.likely * STEPS), geometries.records
    tracks = edges.tracks()
    guard = tracks.of_node[: 0 if has_known_poses(scene) else None], tracks.sizes
    for span in spans(records.num_matches[edges.rows]):
        rows, nodes = edges.rows[span], edges.offsets[edges.endpoints[span, :, None] + np.arange(2)]
        block, admitted = scene.match_block(edges.pairs[span]), np.zeros(len(rows), np.int64)
        admit(*block, nodes, geometries.residuals, records.residuals_at[rows, 0], limits, *guard, admitted)
        records.num_inliers[rows, 0] += admitted
    records.num_poses[edges.rows] = 1  # `relative_poses.py` has put the right pose first
    return Changes(geometries=geometries)
