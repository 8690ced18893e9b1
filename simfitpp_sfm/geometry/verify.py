"""Verify and classify one pair: a pure function of its data, its threshold and the options."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..options import Options
from ..scene import Array, Pair
from . import overlay
from .cameras import Views, is_spherical, lacks_focal, view
from .essential import Pose, estimate_poses, known_pose, plane_poses
from .estimators import fit_matrix, gives_essential
from .kernels import chance, epipolar, fit, homography
from .verdict import Config, Geometry, Verdict

OFF_PLANE = 1.5  # in homography thresholds: noise alone goes this far once in 30,000 matches
TOP_UP = 2.0  # in thresholds; see `_inliers`


@dataclass(frozen=True)
class _Job:
    pair: Pair
    views: Views
    threshold: float
    options: Options

    @property
    def plane_threshold(self) -> float:
        return self.threshold * self.options.plane_factor


@dataclass(frozen=True)
class _Model:
    matrix: Array  # between rays
    errors: Array  # squared, in pixels
    pose: Pose | None = None  # where the matrix is essential


def verify_pair(pair: Pair, threshold_px: float, options: Options, use_calibration: bool = True) -> Verdict:
    verdict = Verdict(len(pair.pixels), threshold_px)
    if lacks_focal(pair.camera1) or lacks_focal(pair.camera2):
        return verdict.rejected("no_focal_length")
    if len(pair.pixels) < options.min_inliers:
        return verdict.rejected("few_matches")
    job = _Job(pair, view(pair, use_calibration), threshold_px, options)
    if is_spherical(pair.camera1) or is_spherical(pair.camera2):  # COLMAP has no F for a sphere
        job = replace(job, views=replace(job.views, calibrated=True))
    if pair.cam2_from_cam1 is not None:
        return _under_known_pose(job, verdict, known_pose(pair.cam2_from_cam1))
    job, screen = _screen(job)
    if screen is None:
        return verdict.rejected("few_inliers")
    rays = job.views.rays
    plane, plane_errors = fit.find_plane(rays, screen.errors, threshold_px, job.plane_threshold, pair.seed)
    models = [screen]
    if job.views.calibrated and np.count_nonzero(screen.errors < (TOP_UP * threshold_px) ** 2) >= options.min_inliers:
        models = _calibrated_models(job, screen, plane)
        verdict = replace(verdict, calibrated=True, support=_calibration_support(job, screen, models[0]))
    verdict = _judge(job, verdict, models[0], 5 if verdict.calibrated else 7)
    if verdict.reason:
        return verdict
    near_plane = plane_errors < (OFF_PLANE * job.plane_threshold) ** 2
    if np.count_nonzero(near_plane) >= options.min_inliers and fit.is_planar(
        models[0].errors, plane_errors, threshold_px, OFF_PLANE * job.plane_threshold, verdict.calibrated
    ):
        inliers = (plane_errors < job.plane_threshold**2) | near_plane & (models[0].errors < threshold_px**2)
        inliers = inliers if np.count_nonzero(inliers) >= options.min_inliers else near_plane
        if overlay.is_watermark(pair, job.views.pixels[inliers], job.plane_threshold):
            return verdict.rejected("watermark")
        return _planar(job, verdict, plane, inliers, plane_poses(job.views, plane, inliers, threshold_px))
    if verdict.calibrated:
        return _calibrated(job, verdict, models)
    return _uncalibrated(job, verdict, screen, plane, near_plane)


def _screen(job: _Job) -> tuple[_Job, _Model | None]:
    """The best rank-2 matrix. Motionless matches fit every pure translation, so they may not choose it."""
    still, number = overlay.motionless(job.views.pixels, job.plane_threshold)
    if number >= job.options.min_inliers:
        moving = job.views.take(np.flatnonzero(~still))
        found = _fit_rank_two(job, moving)
        if found and not _judge(replace(job, views=moving), Verdict(0, 0), found, 7).reason:
            outnumbered = np.count_nonzero(found.errors < job.threshold**2) > number
            if outnumbered or overlay.is_overlay(job.pair, job.views.pixels[still]):
                errors = epipolar.squared_errors(job.views.rays, found.matrix)
                if np.mean(errors[still] < job.threshold**2) < 0.5:  # else they are distant points of the scene
                    job, errors[still] = replace(job, views=job.views.without(still)), np.inf
                return job, _Model(found.matrix, errors)
    found = _fit_rank_two(job, job.views)
    if found is None and number >= job.options.min_inliers:  # exact copies leave every sample without a solution
        shift = np.array([[0, 0, 0], [0, 0, -1.0], [0, 1.0, 0]])
        matrix = job.views.lens2.matrix.T @ shift @ job.views.lens1.matrix
        return job, _Model(matrix, epipolar.squared_errors(job.views.rays, matrix))
    return job, found


def _fit_rank_two(job: _Job, views: Views) -> _Model | None:
    estimator, seed = job.options.chosen_estimator, job.pair.seed
    matrix = fit_matrix(estimator, views, job.threshold, job.options.max_iterations, seed, rank_two=True)
    if matrix is None:
        return None
    if estimator == "fast" or views.wide:
        matrix = fit.improve(views.rays, matrix, job.threshold, job.plane_threshold, seed + 1)
    return _Model(matrix, epipolar.squared_errors(views.rays, matrix))


def _calibrated_models(job: _Job, screen: _Model, plane: Array) -> list[_Model]:
    estimator, views = job.options.chosen_estimator, job.views
    if gives_essential(estimator, views):
        matrix = fit_matrix(estimator, views, job.threshold, job.options.max_iterations, job.pair.seed)
        poses = [Pose.from_matrix(views, screen.matrix if matrix is None else matrix, job.threshold)]
    else:
        poses = estimate_poses(views, screen.matrix, plane, job.threshold, job.pair.seed)
    return [_Model(pose.essential, pose.squared_errors(views, job.threshold), pose) for pose in poses]


def _calibration_support(job: _Job, screen: _Model, model: _Model) -> tuple[float, float]:
    """How much of a clearly overlapping pair's support survives the calibration; `focal.py` weighs it."""
    free, bound = (float(np.fmax(1 - each.errors / job.threshold**2, 0).sum()) for each in (screen, model))
    return (min(bound + 2, free), free) if free > max(30, 0.25 * len(screen.errors)) else (0.0, 0.0)


def _judge(job: _Job, verdict: Verdict, model: _Model, freedom: int) -> Verdict:
    """Reject a model with too little support, or with no more than chance would give at the threshold."""
    inliers = np.flatnonzero(model.errors < job.threshold**2)
    fewest = job.options.min_inliers
    if len(inliers) < fewest and np.count_nonzero(model.errors < (TOP_UP * job.threshold) ** 2) < fewest:
        return verdict.rejected("few_inliers")
    alarms = chance.false_alarms(job.views.rays, job.views.pixels, model.matrix, inliers, job.threshold, freedom)
    verdict = replace(verdict, log_false_alarms=alarms if math.isfinite(alarms) else None)
    return verdict.rejected("chance") if alarms >= 0 and job.options.chance_test else verdict


def _inliers(job: _Job, errors: Array) -> Array:
    """Matches within the threshold. A true pair just short of the mappers' minimum gets its next-best matches."""
    inliers = errors < job.threshold**2
    if np.count_nonzero(inliers) < job.options.min_inliers:
        inliers[np.argsort(errors, kind="stable")[: job.options.min_inliers]] = True
        inliers &= errors < (TOP_UP * job.threshold) ** 2
    return inliers


def _geometries(inliers: Array, poses: list[Pose], **matrices: Array | None) -> tuple[Geometry, ...]:
    mask, number = np.packbits(inliers).tobytes(), int(np.count_nonzero(inliers))
    return tuple(Geometry(mask, number, pose.matrix, **matrices) for pose in poses)


def _planar(job: _Job, verdict: Verdict, plane: Array, inliers: Array, poses: list[Pose]) -> Verdict:
    if not (is_spherical(job.pair.camera1) or is_spherical(job.pair.camera2)):  # those keep H between rays
        plane = job.views.lens2.matrix @ plane @ job.views.lens1.inverse
    return replace(verdict, config=Config.PLANAR_OR_PANORAMIC, geometries=_geometries(inliers, poses, H=plane))


def _calibrated(job: _Job, verdict: Verdict, models: list[_Model]) -> Verdict:
    geometries: tuple[Geometry, ...] = ()
    for model in models:
        inliers = _inliers(job, model.errors)
        if model.pose and np.count_nonzero(inliers) >= job.options.min_inliers:
            geometries += _geometries(inliers, [model.pose], E=model.matrix, F=_pixel_matrix(job, model, inliers))
    return replace(verdict, config=Config.CALIBRATED, geometries=geometries)


def _pixel_matrix(job: _Job, model: _Model, inliers: Array) -> Array | None:
    """The F beside an E. COLMAP's F is between raw pixels, so under distortion it is fitted again."""
    if is_spherical(job.pair.camera1) or is_spherical(job.pair.camera2):
        return None
    if job.views.wide or job.views.lens1.full_model is job.views.lens2.full_model is None:
        return job.views.fundamental(model.matrix)
    raw = view(replace(job.pair, pixels=job.views.pixels[inliers]), use_calibration=False)
    return raw.fundamental(epipolar.refine(raw.rays, model.matrix, 4 * job.threshold, 100 * job.threshold, 10))


def _uncalibrated(job: _Job, verdict: Verdict, screen: _Model, plane: Array, near_plane: Array) -> Verdict:
    inliers = _inliers(job, screen.errors)
    poses = [Pose.from_inliers(job.views, screen.matrix, inliers)]
    if np.count_nonzero(near_plane) > 0.6 * np.count_nonzero(inliers):  # then F says little about the rotation
        poses += plane_poses(job.views, plane, near_plane, job.threshold)
    geometries = _geometries(inliers, poses, F=job.views.fundamental(screen.matrix))
    return replace(verdict, config=Config.UNCALIBRATED, geometries=geometries)


def _under_known_pose(job: _Job, verdict: Verdict, pose: Pose) -> Verdict:
    verdict = replace(verdict, calibrated=True)
    if not pose.translation.any():  # one centre, as in a rig: the rotation is the homography
        inliers = homography.squared_errors(job.views.rays, pose.rotation) < job.plane_threshold**2
        if np.count_nonzero(inliers) < job.options.min_inliers:
            return verdict.rejected("few_inliers")
        return _planar(job, verdict, pose.rotation, inliers, [pose])
    model = _Model(pose.essential, pose.squared_errors(job.views, job.threshold), pose)
    verdict = _judge(job, verdict, model, 0)
    return verdict if verdict.reason else _calibrated(job, verdict, [model])
