"""Win back the weak pairs that the coarse reconstruction confirms.

Blur and wide baselines leave a true pair with a dozen right matches, which are noisier than most. By itself it cannot
be told from chance. But such pairs are what ties a long capture together, across its weak stretches and its loops.
"""

import numpy as np

from ..coarse_sfm.claims import claims_of
from ..coarse_sfm.coarse_reconstruction import Agreement, CoarseReconstruction
from ..coarse_sfm.loop_closure import DRIFT, Paths
from ..scene import Array, image_numbers
from ..step import Changes, State
from ..two_view.classification import NEARLY_SIGNIFICANT
from ..two_view.quantised_residuals import FAR, INLIER
from ..two_view.verify_pairs import verify_pairs
from .edges import Edges
from .marginal_inliers import MOST_PX
from .relative_poses import poses_fit
from .weak_pairs import weak_rows


def recover_confirmed_pairs(state: State) -> Changes:
    """They are verified again as widely as the mappers allow, and kept if it confirms their pose and most inliers."""
    geometries, records = state.geometries, state.geometries.records
    if not (state.coarse and state.coarse_is_sound and state.inlier_bounds):
        return Changes()
    rows = weak_rows(state)
    short = records.topped_up[rows] | ~geometries.accepted[rows]
    rows = rows[short & (records.log_false_alarms[rows] < NEARLY_SIGNIFICANT)]
    bounds_px, calibrated = np.maximum(records.threshold_px[rows], MOST_PX), records.calibrated[rows]
    again = verify_pairs(
        state, geometries.at(rows), thresholds_px=bounds_px, use_calibration=calibrated, chance_test=False
    )
    if not again.accepted.any():
        return Changes()
    edges, accepted = Edges(state.scene, again), image_numbers(state.scene, geometries.where(geometries.accepted))
    confirmed = _are_confirmed(state.coarse, edges, accepted) & poses_fit(state.coarse, state.scene, again, edges.rows)
    recovered = again.part(again.at(edges.rows[confirmed]))
    recovered.records.topped_up = False  # they are wanted even where the scene holds together without them
    recovered.residuals[recovered.residuals != INLIER] = FAR  # the bound has taken the marginal inliers in
    return Changes(geometries=recovered)


def _are_confirmed(model: CoarseReconstruction, edges: Edges, accepted: Array) -> Array:
    """Where their images stand, or where drift along the `accepted` pairs (P, 2) may have taken them from."""
    joined = np.equal(*model.part[edges.endpoints.T])
    confirmed = joined & _hold(model, edges, np.arange(len(edges)), model.arrays.views[edges.endpoints])
    claims = claims_of(model, edges, np.flatnonzero(joined & ~confirmed))
    claims = claims.only(_hold(model, edges, claims.edges, claims.posed(model, edges)))
    if len(claims.edges):
        lengths = Paths(model, accepted).between(claims.anchors, claims.images)
        confirmed[claims.edges] = claims.moves(model) < DRIFT * lengths
    return np.asarray(confirmed)


def _hold(model: CoarseReconstruction, edges: Edges, chosen: Array, posed: Array) -> Array:
    confirmed = np.zeros(len(chosen), np.int64)
    for span, block, inliers in edges.raw_blocks(chosen):
        verdicts = model.judge(block, edges.endpoints[chosen[span]], posed[span])
        confirmed[span] = Agreement.of(verdicts * inliers, block.starts).confirmed
    return np.asarray(2 * confirmed > edges.num_inliers[chosen])
