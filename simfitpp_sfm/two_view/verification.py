"""Verify a batch of pairs: hand it to the kernels, with what another estimator has found if one is chosen."""

import numpy as np

from ..geometry.rays import motionless, view
from ..options import Options
from ..scene import Array, MatchedPair
from .batch import PairBatch, are_blind
from .classification import classify_batch
from .estimators import fit_matrix, gives_essential
from .quantised_residuals import FAR
from .records import ESSENTIAL, FEW_MATCHES, NO_FOCAL_LENGTH, OF_ALL, OF_MOVING
from .two_view_geometry import Verdict, VerdictBlock


def verify_batch(
    batch: PairBatch,
    thresholds_px: Array | float,
    options: Options,
    *,
    use_calibration: Array | bool = True,
    watermark_test: bool = True,
    kept: Array | None = None,
) -> VerdictBlock:
    """`use_calibration=False` treats trusted intrinsics as a guess. `kept` masks the matches that are to be used."""
    if kept is not None:
        part = verify_batch(
            batch.only(kept), thresholds_px, options, use_calibration=use_calibration, watermark_test=watermark_test
        )
        return _widened(part, kept, batch.starts)
    cases = batch.cases(thresholds_px, options, use_calibration=use_calibration)
    cases["watermark_test"] = watermark_test
    facts = unseen(np.diff(batch.starts), are_blind(cases), thresholds_px, options).facts
    supplied = np.full((batch.size, 3, 3, 3), np.nan)
    if options.chosen_estimator != "fast":
        for index in np.flatnonzero(facts["reason"] == 0).tolist():
            _supply(batch.pair(index), cases[index], supplied[index], options)
    grades = np.empty(2 * len(batch.pixels), np.uint8)
    used = classify_batch(cases, *batch.kernel_input(), supplied, facts, grades)
    return VerdictBlock(facts, grades[:used])


def unseen(num_matches: Array, blind: Array, thresholds_px: Array | float, options: Options) -> VerdictBlock:
    """With a reason for the pairs that are not worth loading, as most are in an exhaustively matched scene.

    The `blind` ones have a fisheye without a focal length.
    """
    block = VerdictBlock.blank(len(num_matches))
    block.facts["num_matches"], block.facts["threshold_px"] = num_matches, thresholds_px
    block.facts["reason"] = np.where(blind, NO_FOCAL_LENGTH, FEW_MATCHES * (num_matches < options.min_inliers))
    return block


def verify_pair(
    pair: MatchedPair, threshold_px: float, options: Options, *, use_calibration: bool = True, kept: Array | None = None
) -> Verdict:
    return verify_batch(PairBatch.of(pair), threshold_px, options, use_calibration=use_calibration, kept=kept).verdict(
        0
    )


def _supply(pair: MatchedPair, case: np.void, matrices: Array, options: Options) -> None:
    """Wide cameras have no image-plane coordinates for another estimator, and a known pose needs none."""
    views = view(pair, use_calibration=bool(case["calibrated"]))
    if views.wide or pair.cam2_from_cam1 is not None:
        return
    estimator, still = options.chosen_estimator, motionless(views.pixels, case["plane_threshold"])
    case["searches"], case["solves"] = False, not gives_essential(estimator, views)
    wanted = {OF_ALL: views} | ({} if case["solves"] else {ESSENTIAL: views})
    if options.min_inliers <= np.count_nonzero(still) <= len(still) - options.min_inliers:
        wanted[OF_MOVING] = views.take(np.flatnonzero(~still))
    for slot, part in wanted.items():
        threshold_px, samples = float(case["threshold"]), options.max_iterations
        found = fit_matrix(estimator, part, threshold_px, samples, pair.seed, rank_two=slot != ESSENTIAL)
        matrices[slot] = np.nan if found is None else found


def _widened(part: VerdictBlock, kept: Array, starts: Array) -> VerdictBlock:
    """With grades for all matches."""
    grades = np.full((2, len(kept)), FAR, np.uint8)
    for facts, start, stop in zip(part.facts, starts, starts[1:], strict=False):
        for slot, at in enumerate(facts["grades_at"] if facts["num_poses"] else ()):
            grades[slot, start:stop][kept[start:stop]] = part.grades[at : at + facts["num_matches"]]
        facts["num_matches"], facts["grades_at"] = stop - start, (2 * start, start + stop)
    by_pair = (grades[:, start:stop].ravel() for start, stop in zip(starts, starts[1:], strict=False))
    return VerdictBlock(part.facts, np.concatenate(list(by_pair)))
