"""Verify a batch of pairs: hand it to the kernels, with what another estimator has found if one is chosen."""

import numpy as np

from ..geometry.rays import are_stationary, view
from ..options import Options
from ..scene import Array, MatchedPair
from .batch import PairBatch, lack_focal_length
from .classification import classify_batch
from .estimators import fit_matrix, gives_essential
from .quantised_residuals import FAR
from .records import ESSENTIAL, FEW_MATCHES, NO_FOCAL_LENGTH, OF_ALL, OF_MOVING, Problems
from .two_view_geometry import GeometryBlock, TwoViewGeometry


def verify_batch(
    batch: PairBatch,
    thresholds_px: Array | float,
    options: Options,
    *,
    use_calibration: Array | bool = True,
    watermark_test: bool = True,
    kept: Array | None = None,
) -> GeometryBlock:
    """`use_calibration=False` treats trusted intrinsics as a guess. `kept` masks the matches that are to be used."""
    if kept is not None:
        part = verify_batch(
            batch.only(kept), thresholds_px, options, use_calibration=use_calibration, watermark_test=watermark_test
        )
        return _widened(part, kept, batch.starts)
    problems = batch.problems(thresholds_px, options, use_calibration=use_calibration)
    problems.watermark_test = watermark_test
    records = initial_geometries(np.diff(batch.starts), lack_focal_length(problems), thresholds_px, options).records
    supplied = np.full((batch.size, 3, 3, 3), np.nan)
    if options.chosen_estimator != "fast":
        for index in np.flatnonzero(records.reason == 0).tolist():
            _supply(batch.pair(index), problems, index, supplied[index], options)
    residuals = np.empty(2 * len(batch.pixels), np.uint8)
    used = classify_batch(problems.array, *batch.kernel_input(), supplied, records.array, residuals)
    return GeometryBlock(records, residuals[:used])


def initial_geometries(
    num_matches: Array, without_focal: Array, thresholds_px: Array | float, options: Options
) -> GeometryBlock:
    """Blank geometries, in which the pairs that are not worth loading already have a reason.

    Those have too few matches, as most do in an exhaustively matched scene, or a fisheye without a focal length.
    """
    block = GeometryBlock.blank(len(num_matches))
    block.records.num_matches, block.records.threshold_px = num_matches, thresholds_px
    block.records.reason = np.where(without_focal, NO_FOCAL_LENGTH, FEW_MATCHES * (num_matches < options.min_inliers))
    return block


def verify_pair(
    pair: MatchedPair, threshold_px: float, options: Options, *, use_calibration: bool = True, kept: Array | None = None
) -> TwoViewGeometry:
    block = verify_batch(PairBatch.of(pair), threshold_px, options, use_calibration=use_calibration, kept=kept)
    return block.geometry(0)


def _supply(pair: MatchedPair, problems: Problems, index: int, matrices: Array, options: Options) -> None:
    """Wide cameras have no image-plane coordinates for another estimator, and a known pose needs none."""
    views = view(pair, use_calibration=bool(problems.calibrated[index]))
    if views.wide or pair.cam2_from_cam1 is not None:
        return
    estimator, stationary = options.chosen_estimator, are_stationary(views.pixels, problems.homography_threshold[index])
    problems.searches[index], problems.estimates_essential[index] = False, not gives_essential(estimator, views)
    wanted = {OF_ALL: views} | ({} if problems.estimates_essential[index] else {ESSENTIAL: views})
    if options.min_inliers <= np.count_nonzero(stationary) <= len(stationary) - options.min_inliers:
        wanted[OF_MOVING] = views.take(np.flatnonzero(~stationary))
    for slot, part in wanted.items():
        threshold_px, samples = float(problems.threshold[index]), options.max_iterations
        found = fit_matrix(estimator, part, threshold_px, samples, pair.seed, rank_two=slot != ESSENTIAL)
        matrices[slot] = np.nan if found is None else found


def _widened(part: GeometryBlock, kept: Array, starts: Array) -> GeometryBlock:
    """Extend the quantised residuals of the kept matches to all matches."""
    residuals, records = np.full((2, len(kept)), FAR, np.uint8), part.records
    for row, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        for slot, at in enumerate(records.residuals_at[row] if records.num_poses[row] else ()):
            residuals[slot, start:stop][kept[start:stop]] = part.residuals[at : at + records.num_matches[row]]
        records.num_matches[row], records.residuals_at[row] = stop - start, (2 * start, start + stop)
    by_pair = (residuals[:, start:stop].ravel() for start, stop in zip(starts, starts[1:], strict=False))
    return GeometryBlock(part.records, np.concatenate(list(by_pair)))
