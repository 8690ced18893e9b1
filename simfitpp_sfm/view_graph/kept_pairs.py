"""Give a geometry to each pair that the user has called true, if it has any at all."""

import numpy as np

from ..errors import count
from ..step import Changes, State
from ..two_view.quantised_residuals import FAR, INLIER
from ..two_view.verify_pairs import verify_pairs
from .marginal_inliers import MOST_PX


def accept_kept_pairs(state: State) -> Changes:
    """One that failed is verified again as widely as the mappers allow, and with no test for chance or a watermark."""
    geometries, stored = state.geometries, state.plan.kept
    named = sorted(pair for pair in state.plan.overrules.keep if not (pair in stored and stored[pair].num_inliers))
    failed = [pair for pair in named if pair in geometries and not geometries[pair].solutions]
    records = geometries.records[geometries.rows(failed)]
    bounds_px = np.maximum(records.threshold_px, MOST_PX)
    calibrated = np.array([not set(pair) & set(state.misfits) for pair in failed], bool)
    again = verify_pairs(
        state, failed, thresholds_px=bounds_px, use_calibration=calibrated, chance_test=False, watermark_test=False
    )
    accepted = again.part(again.where(again.accepted))
    accepted.residuals[accepted.residuals != INLIER] = FAR  # the bound has taken the marginal inliers in
    faults = {
        "no raw matches in this run": [pair for pair in named if not state.scene.num_matches.get(pair)],
        f"no geometry that {state.options.min_inliers} matches fit": [
            pair for pair in failed if pair not in accepted and state.scene.num_matches[pair]
        ],
    }
    warnings = [
        f"Could not keep {count(len(pairs), 'pair')} of --keep-pairs with {fault}, such as {pairs[0]}. "
        "Match these images with more keypoints, or name another pair."
        for fault, pairs in faults.items()
        if pairs
    ]
    return Changes(geometries=accepted, warnings=warnings)
