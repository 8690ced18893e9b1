"""Verify and classify one pair: a pure function of its data, its threshold and the options."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels import chance, epipolar, homography, parallax, pose
from ..options import Options
from ..scene import Array, Camera, Pair
from . import degenerate
from .essential import estimate_poses, from_matrix, plane_poses, with_unit_baseline
from .estimators import fit_matrix, gives_essential
from .rays import lacks_focal, view
from .screen import Job, Screen, enough, objection, screen_pair
from .verdict import Config, Geometry, Verdict

FEWEST_ON_PLANE = 15  # with fewer matches, parallax could never be shown and would be thrown away
# E has two parameters fewer than F, so support that falls short for F by up to this many powers of ten may do for E.
NEARLY_SIGNIFICANT = 5.0


class _Model(NamedTuple):
    pose: Array
    essential: Array
    errors: Array


def refuse_unseen(
    matches: int, camera1: Camera, camera2: Camera, threshold_px: float, options: Options
) -> Verdict | None:
    """The verdict on a pair that is not worth loading, as most are in an exhaustively matched scene."""
    if lacks_focal(camera1) or lacks_focal(camera2):
        return Verdict(matches, threshold_px, reason="no_focal_length")
    return Verdict(matches, threshold_px, reason="few_matches") if matches < options.min_inliers else None


def verify_pair(pair: Pair, threshold_px: float, options: Options, use_calibration: bool = True) -> Verdict:
    """`use_calibration=False` treats trusted intrinsics as a guess."""
    if refusal := refuse_unseen(len(pair.pixels), pair.camera1, pair.camera2, threshold_px, options):
        return refusal
    job = Job(pair, view(pair, use_calibration), threshold_px, threshold_px * options.plane_factor, options)
    if pair.cam2_from_cam1 is not None:
        return _under_known_pose(job, with_unit_baseline(pair.cam2_from_cam1))
    job, screen = screen_pair(job)
    hopeless = screen.log_false_alarms > NEARLY_SIGNIFICANT and options.chance_test
    worth_solving = job.views.calibrated and not hopeless and enough(job, screen.errors)
    if worth_solving or gives_essential(options.chosen_estimator, job.views):
        return _classify_calibrated(job, screen)
    return _classify_uncalibrated(job, screen)


def _verdict(job: Job, errors: Array, alarms: float, support: tuple[float, float] = (0.0, 0.0)) -> Verdict:
    """A verdict without geometry yet: rejected, or ready for `Verdict.accepted`."""
    reason, pixels = objection(job, errors, alarms), job.views.pixels
    if not reason and job.pair.cam2_from_cam1 is None and degenerate.is_collinear(pixels, errors, job.threshold):
        text_line = degenerate.is_watermark(job.pair, pixels[errors < job.threshold**2], job.plane_threshold)
        reason = "watermark" if text_line else "collinear"
    return Verdict(
        len(errors),
        job.threshold,
        Config.WATERMARK if reason == "watermark" else Config.DEGENERATE,
        reason,
        calibrated=job.views.calibrated,
        log_false_alarms=alarms if math.isfinite(alarms) else None,
        support=support,
        topped_up=bool(np.count_nonzero(errors < job.threshold**2) < job.options.min_inliers),
    )


def _classify_uncalibrated(job: Job, screen: Screen) -> Verdict:
    verdict = _verdict(job, screen.errors, screen.log_false_alarms)
    if verdict.reason:
        return verdict
    if planar := _as_planar(job, verdict, screen, screen.errors):
        return planar
    inliers = _inliers(job, screen.errors)
    poses = [pose.decompose(job.views.rays, screen.matrix, inliers)]
    near_plane = screen.plane_errors < (parallax.OFF_PLANE * job.plane_threshold) ** 2
    if np.count_nonzero(near_plane) > 0.6 * np.count_nonzero(inliers):  # then F says little about the rotation
        poses += plane_poses(job.views, screen.plane, near_plane, job.threshold)
    return verdict.accepted(Config.UNCALIBRATED, _geometries(inliers, poses, F=job.views.fundamental(screen.matrix)))


def _classify_calibrated(job: Job, screen: Screen) -> Verdict:
    estimator, views, seed = job.options.chosen_estimator, job.views, job.pair.seed
    if gives_essential(estimator, views):
        matrix = fit_matrix(estimator, views, job.threshold, job.options.max_iterations, seed)
        poses = [from_matrix(views, screen.matrix if matrix is None else matrix, job.threshold)]
    else:
        poses = estimate_poses(views, screen.matrix, screen.errors, screen.plane, job.threshold, seed)
    models = [_model(job, each) for each in poses]
    best = models[0]
    alarms = chance.false_alarms(views.rays, views.pixels, best.essential, best.errors, job.threshold, 5)
    # How much of a clearly overlapping pair's support survives the calibration; `focal.py` weighs it.
    free, bound = (epipolar.total_support(errors, job.threshold) for errors in (screen.errors, best.errors))
    support = (min(bound + 2, free), free) if free > max(30, 0.25 * len(best.errors)) else (0.0, 0.0)
    verdict = _verdict(job, best.errors, alarms, support)
    if verdict.reason:
        return verdict
    return _as_planar(job, verdict, screen, best.errors) or _calibrated(job, verdict, models)


def _model(job: Job, cam2_from_cam1: Array) -> _Model:
    errors = pose.squared_errors(job.views.rays, cam2_from_cam1, job.threshold)
    return _Model(cam2_from_cam1, pose.essential_of(cam2_from_cam1), errors)


def _as_planar(job: Job, verdict: Verdict, screen: Screen, errors: Array) -> Verdict | None:
    """The verdict for a plane, a pure rotation or a watermark; None where the epipolar model explains more."""
    plane_errors, fewest = screen.plane_errors, max(job.options.min_inliers, FEWEST_ON_PLANE)
    if not parallax.is_planar(errors, plane_errors, job.threshold, job.plane_threshold, fewest):
        return None
    near_plane = plane_errors < (parallax.OFF_PLANE * job.plane_threshold) ** 2
    inliers = (plane_errors < job.plane_threshold**2) | near_plane & (errors < job.threshold**2)
    inliers = inliers if np.count_nonzero(inliers) >= fewest else near_plane
    if degenerate.is_watermark(job.pair, job.views.pixels[inliers], job.plane_threshold):
        return verdict.rejected("watermark")
    poses = plane_poses(job.views, screen.plane, inliers, job.threshold)
    depth = parallax.shows_depth(errors, plane_errors, job.threshold, job.plane_threshold, job.options.alpha)
    if depth and verdict.calibrated and poses[0][:, 3].any():
        return None  # with a trusted lens and a baseline, even slight depth is real
    return _planar(job, verdict, screen.plane, inliers, poses)


def _inliers(job: Job, errors: Array) -> Array:
    """Matches within the threshold. A true pair just short of the mappers' minimum gets its next-best matches."""
    inliers = errors < job.threshold**2
    if np.count_nonzero(inliers) < job.options.min_inliers:
        inliers[np.argsort(errors, kind="stable")[: job.options.min_inliers]] = True
    return inliers


def _geometries(inliers: Array, poses: list[Array], **matrices: Array | None) -> tuple[Geometry, ...]:
    mask, number = np.packbits(inliers).tobytes(), int(np.count_nonzero(inliers))
    return tuple(Geometry(mask, number, each, **matrices) for each in poses)


def _planar(job: Job, verdict: Verdict, plane: Array, inliers: Array, poses: list[Array]) -> Verdict:
    if not job.views.spherical:  # COLMAP keeps a sphere's H between rays
        plane = job.views.lens2.matrix @ plane @ job.views.lens1.inverse
    return verdict.accepted(Config.PLANAR_OR_PANORAMIC, _geometries(inliers, poses, H=plane))


def _calibrated(job: Job, verdict: Verdict, models: list[_Model]) -> Verdict:
    geometries: tuple[Geometry, ...] = ()
    for model in models:
        if enough(job, model.errors):
            inliers = _inliers(job, model.errors)
            geometries += _geometries(inliers, [model.pose], E=model.essential, F=_pixel_matrix(job, model, inliers))
    return verdict.accepted(Config.CALIBRATED, geometries)


def _pixel_matrix(job: Job, model: _Model, inliers: Array) -> Array | None:
    """The F beside an E. COLMAP's F is between raw pixels, so under distortion it is fitted again."""
    if job.views.spherical:
        return None
    if job.views.wide or job.views.lens1.full_model is job.views.lens2.full_model is None:
        return job.views.fundamental(model.essential)
    raw = view(replace(job.pair, pixels=job.views.pixels[inliers]), use_calibration=False)
    return raw.fundamental(epipolar.refine(raw.rays, model.essential, 4 * job.threshold, 100 * job.threshold, 10))


def _under_known_pose(job: Job, cam2_from_cam1: Array) -> Verdict:
    rays, rotation = job.views.rays, np.ascontiguousarray(cam2_from_cam1[:, :3])
    if not cam2_from_cam1[:, 3].any():  # one centre, as in a rig: the rotation is the homography
        errors = homography.squared_errors(rays, rotation) / job.options.plane_factor**2
        verdict = _verdict(job, errors, -math.inf)
        return verdict if verdict.reason else _planar(job, verdict, rotation, _inliers(job, errors), [cam2_from_cam1])
    model = _model(job, cam2_from_cam1)
    alarms = chance.false_alarms(rays, job.views.pixels, model.essential, model.errors, job.threshold, 0)
    verdict = _verdict(job, model.errors, alarms)
    return verdict if verdict.reason else _calibrated(job, verdict, [model])
